"""Whether a trace is a PyMC model's own, by what the sampler recorded beside the draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph import ancestors, clone_replace

from dprob_mcmc.candidates.sampled.adapter import ANOTHER_MODEL, by_draw
from dprob_mcmc.candidates.sampled.graph import computed, uncompiled
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats, spaced

_CHECKED_DRAWS = 12
_OTHER_STEPS = ("accept", "accepted", "nstep_in", "p_jump")
"""With these statistics, NUTS did not record the whole of a draw."""


def few_draws(posterior: xr.Dataset) -> xr.Dataset:
    """The draws at which the records are checked."""
    each = -(-_CHECKED_DRAWS // posterior.sizes["chain"])
    return posterior.isel(draw=spaced(posterior.sizes["draw"], each))


def arrays(model: Any, posterior: xr.Dataset) -> dict[str, Any]:
    """The model's variables by draw, with their other axes in the model's order."""
    draws = {}
    for name, values in posterior.data_vars.items():
        if name in model.named_vars and {"chain", "draw"} <= set(values.dims):
            dims = model.named_vars_to_dims.get(name, ())
            ordered = values.transpose(..., *dims) if set(dims) <= set(values.dims) else values
            draws[str(name)] = by_draw(ordered)
    return draws


def _recorded_density(model: Any, trace: Mapping[str, xr.Dataset]) -> Floats | None:
    """The log posterior at the checked draws, if the sampler's record is of the whole of it."""
    stats, posterior = trace.get("sample_stats", xr.Dataset()), trace["posterior"]
    recorded = stats.get("lp", stats.get("logp"))
    if recorded is None or set(recorded.dims) != {"chain", "draw"}:
        return None
    if any(name in stats for name in _OTHER_STEPS):
        return None
    if any(np.dtype(free.dtype).kind != "f" for free in model.free_RVs):
        return None
    try:  # the posterior may have been thinned without its statistics
        recorded = recorded.reindex_like(posterior)
    except ValueError:
        return None
    logs = by_draw(few_draws(recorded.to_dataset(name="lp"))["lp"])
    return logs if np.isfinite(logs).all() else None


def _has_density(model: Any, draws: Mapping[str, Any], recorded: Floats) -> bool:
    """Whether the model's log density is the recorded one up to a constant, at three draws in four:
    a value may have been rounded to its bound."""
    stand_ins = {v: v.type() for v in model.free_RVs}
    transforms = [(v, model.rvs_to_transforms[v]) for v in model.free_RVs]
    values = [t.forward(v, *v.owner.inputs) if t else v for v, t in transforms]
    forward = uncompiled(list(stand_ins.values()), clone_replace(values, stand_ins))
    density = uncompiled([model.rvs_to_values[v] for v in model.free_RVs], model.logp())
    points = zip(*(draws[v.name] for v in stand_ins), strict=True)
    logs = np.array([density(*forward(*point)) for point in points])
    tolerance = 0.01 + 1e-5 * np.abs(recorded).max()
    return any(
        (np.abs(gaps - gaps[:, None]) < tolerance).mean(axis=1).max() >= 0.75
        for gaps in (logs - recorded, logs + recorded)  # NumPyro negates it
    )


def _require_same_means(model: Any, variable: Any, draws: Mapping[str, Any]) -> bool:
    """Check the deterministic variables that the response depends on, and say if any could be."""
    above, is_checked = set(ancestors([variable])), False
    for node in model.deterministics:
        if node not in above or node.name not in draws:
            continue
        others = {name: values for name, values in draws.items() if name != node.name}
        again = computed(model, node, others)
        if again is None or again.shape != draws[node.name].shape:
            continue
        tolerance = 1e-3 * again.std(axis=0) + 1e-5 * np.abs(again).max()
        if (np.abs(again - draws[node.name]) > tolerance).any():
            raise InputError(
                f"{ANOTHER_MODEL}: the {node.name!r} that it holds is not what this model computes "
                "from its draws. If the model's data have changed since it was sampled, or a "
                "prediction has overwritten that variable, restore them."
            )
        is_checked = True
    return is_checked


@np.errstate(all="ignore")
def confirm(
    model: Any, variable: Any, draws: Mapping[str, Any], trace: Mapping[str, xr.Dataset]
) -> bool:
    """Refuse draws that the trace's records contradict, and say if any record confirms them.

    The sampler's log density settles it. Failing that, the draws must reproduce the means and the
    other deterministic variables that were kept with them. `draws` are the `few_draws`.
    """
    recorded = _recorded_density(model, trace)
    if recorded is None or any(free.name not in draws for free in model.free_RVs):
        return _require_same_means(model, variable, draws)
    if not _has_density(model, draws, recorded):
        raise InputError(
            f"{ANOTHER_MODEL}: the log density that it records is not this model's. Does it have "
            "another link, family, prior or data? If pm.set_data has changed the model since it "
            "was sampled, set its data back."
        )
    return True
