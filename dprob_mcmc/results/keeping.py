"""The `candidates` group: the arrays of those that have no closed form."""

from typing import Any

import numpy as np
import xarray as xr

from dprob_mcmc.problem.mixing import CandidateStates

LIVE = "live_models"


class _Carrier(np.ndarray):
    """The sampled models' places in the list. It carries their adapters for as long as the result
    is in memory. Copies share them, and anything that writes it out gets the numbers alone."""

    adapters: dict[int, Any]

    def __deepcopy__(self, memo: object) -> "_Carrier":
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return np.array, (self.tolist(),)


def to_group(states: CandidateStates) -> xr.Dataset:
    """Store the candidates' arrays, with their adapters in an attribute that is never saved."""
    variables = {
        f"{name}_{model}": ([f"{name}_{model}_dim_{i}" for i in range(values.ndim)], values)
        for model, arrays in states.arrays.items()
        for name, values in arrays.items()
    }
    carrier = np.array(list(states.adapters)).view(_Carrier)
    carrier.adapters = states.adapters
    return xr.Dataset(variables, attrs={LIVE: carrier} if states.adapters else {})


def from_group(group: xr.Dataset) -> CandidateStates:
    """Read back what `to_group` stored."""
    states = CandidateStates(adapters=getattr(group.attrs.get(LIVE), "adapters", {}))
    for key, variable in group.data_vars.items():
        name, model = str(key).rsplit("_", 1)
        values = variable.transpose(*sorted(variable.dims, key=str)).to_numpy()
        states.arrays.setdefault(int(model), {})[name] = values
    return states
