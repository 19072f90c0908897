"""The differences between ArviZ 0.x and ArviZ 1. ArviZ is imported only when it is needed."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from dprob_mcmc.support.arrays import Floats

InferenceData = Any
"""`arviz.InferenceData` under ArviZ 0.x, and `xarray.DataTree` under ArviZ 1."""


@cache
def _is_arviz_1() -> bool:
    return not version("arviz").startswith("0.")


def quiet_import(name: str) -> ModuleType:
    """Import ArviZ or PyMC without ArviZ 0.x's announcement of its successor."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return import_module(name)


def container_class() -> Any:
    """The container that the installed ArviZ uses."""
    return xr.DataTree if _is_arviz_1() else quiet_import("arviz").InferenceData


def to_container(groups: Mapping[str, xr.Dataset], kind: Any = None) -> InferenceData:
    """Put the groups into that container, or into this `kind` of it."""
    kind = kind or container_class()
    return kind.from_dict(dict(groups)) if _is_arviz_1() else kind(**groups)


def to_groups(container: InferenceData) -> dict[str, xr.Dataset]:
    """The groups of either container, and none for anything else."""
    if isinstance(container, xr.DataTree):
        return {name: child.to_dataset() for name, child in container.children.items()}
    if isinstance(container, Mapping):
        return {name: group for name, group in container.items() if isinstance(group, xr.Dataset)}
    return {}


def set_group(container: InferenceData, name: str, group: xr.Dataset) -> None:
    """Add a group to either container, in place of any of that name."""
    if isinstance(container, xr.DataTree):
        container[name] = xr.DataTree(group)
        return
    if name in container:
        delattr(container, name)
    container.add_groups({name: group})


def diagnose(function: str, traces: Floats, method: str) -> Floats:
    """ArviZ's `rhat`, `ess` or `mcse`, for each column of traces by chain, draw and column."""
    chains, draws, columns = traces.shape
    if draws < 4 or not columns or (function == "rhat" and chains < 2):
        return np.full(columns, np.nan)
    dataset = xr.Dataset({"x": (("chain", "draw", "column"), traces)})
    library = quiet_import("arviz_stats" if _is_arviz_1() else "arviz")  # its plots load slowly
    with np.errstate(divide="ignore", invalid="ignore"):
        return getattr(library, function)(dataset, method=method)["x"].to_numpy()


def smooth_weights(log_ratios: Floats, relative_ess: float) -> tuple[Floats, float]:
    """Pareto-smoothed importance weights that sum to one, and Pareto's k."""
    if _is_arviz_1():
        # This one is written for leave-one-out, and so negates its argument.
        psislw = import_module("arviz_stats.base").array_stats.psislw
        log_weights, shape = psislw(-log_ratios, r_eff=relative_ess)
    else:
        log_weights, shape = quiet_import("arviz").psislw(log_ratios.copy(), reff=relative_ess)
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(shape)
