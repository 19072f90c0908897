"""Precision weights: a row's noise variance is in proportion to one over its weight."""

from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, unknown, warn
from dprob_mcmc.support.arrays import Floats

_WIDEST_RATIO = 1e8


def checked(name: Any, data: pd.DataFrame) -> Floats:
    """Check the column of weights, and return its values. Some may be missing."""
    if not isinstance(name, str):
        raise InputError(f"weights must be the name of a column, not {type(name).__name__}.")
    if name not in data:
        raise unknown("column", name, data.columns)
    values = columns.as_numbers(data[name])
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"The weight {name!r} is {values.iloc[bad[0]]:g} in "
            f"{columns.row_name(data.index, bad[0])}, and must be above zero. Drop any row that is "
            "to have no weight."
        )
    return values.to_numpy()


def roots(name: str, frame: pd.DataFrame) -> Floats:
    """The square roots of the weights over their mean."""
    values = frame[name].to_numpy()
    if values.max() > _WIDEST_RATIO * values.min():
        raise InputError(
            f"The largest weight in {name!r} is over {_WIDEST_RATIO:g} times the smallest. Check "
            "them."
        )
    return np.sqrt(values / values.mean())


def noise_at(name: str | None, fitted: pd.DataFrame, data: Any) -> Floats:
    """Each new row's noise variance, over that of a row of the mean weight."""
    data = columns.as_frame(data)
    if name is None:
        return np.ones(len(data))
    mean = fitted[name].mean()
    values = checked(name, data) if name in data else np.full(len(data), np.nan)
    if np.isnan(values).any():
        warn(
            f"{np.isnan(values).sum()} of {len(data)} new rows have no weight in {name!r}, so "
            f"their intervals are for the mean weight, {mean:.3g}."
        )
    return mean / np.nan_to_num(values, nan=mean)
