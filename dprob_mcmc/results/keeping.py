"""The `candidates` group: the arrays of those that have no closed form."""

from typing import Any

import xarray as xr

from dprob_mcmc.problem.mixing import Kept

LIVE = "live_models"


class _Carrier(str):
    """Text that carries the sampled models for as long as the result is in memory. Copies share
    them, and anything that writes it out gets the text alone."""

    live: dict[int, Any]

    def __deepcopy__(self, memo: object) -> "_Carrier":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def to_group(kept: Kept) -> xr.Dataset:
    variables = {
        f"{name}_{model}": ([f"{name}_{model}_dim_{i}" for i in range(values.ndim)], values)
        for model, arrays in kept.arrays.items()
        for name, values in arrays.items()
    }
    carrier = _Carrier("in memory only")
    carrier.live = kept.live
    return xr.Dataset(variables, attrs={LIVE: carrier} if kept.live else {})


def from_group(group: xr.Dataset) -> Kept:
    kept = Kept(live=getattr(group.attrs.get(LIVE), "live", {}))
    for key, variable in group.data_vars.items():
        name, model = str(key).rsplit("_", 1)
        values = variable.transpose(*sorted(variable.dims, key=str)).to_numpy()
        kept.arrays.setdefault(int(model), {})[name] = values
    return kept
