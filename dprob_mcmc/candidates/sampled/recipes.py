"""Which of the data's columns an array in a PyMC model was made from, and how."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats

_FUNCTIONS = (np.positive, np.log, np.log1p, np.sqrt, np.square, np.reciprocal)
_LONGEST_LAG = 24
Make = Callable[[pd.Series], Floats]


@dataclass(frozen=True)
class ColumnRecipe:
    """A column of the data, and the function that makes a model's array from it."""

    column: str
    make: Make


def _line(x: Floats, y: Floats) -> tuple[float, float] | None:
    """The intercept and slope, if y is a line in x to single precision."""
    if not (np.isfinite(x).all() and np.ptp(x) and np.ptp(y)):
        return None
    slope = float((x - x.mean()) @ (y - y.mean()) / ((x - x.mean()) ** 2).sum())
    intercept = float(y.mean() - slope * x.mean())
    tolerance = min(1e-6 * np.abs(y).max(), 1e-3 * y.std())
    return (intercept, slope) if np.abs(intercept + slope * x - y).max() <= tolerance else None


@np.errstate(all="ignore")
def _from_numbers(column: Floats, values: Floats) -> Make | None:
    for function in _FUNCTIONS:
        if line := _line(function(column), values):
            return lambda new: line[0] + line[1] * function(new.to_numpy(float))
    return None


def _for_two_values(column: pd.Series, make: Make) -> Make:
    """Refuse new values of a two-valued column: every function of two values looks like a line."""

    def checked(new: pd.Series) -> Floats:
        if not new.isin(column).all():
            raise InputError(
                f"Column {column.name!r} had only two values, so how the model transformed it "
                "cannot be told. To predict at others, put the column itself in pm.Data, and "
                "transform it in the model."
            )
        return make(new)

    return checked


def recipe(values: Floats, data: pd.DataFrame, *, is_index: bool) -> ColumnRecipe | None:
    """Find the first column that makes these values. An index into group effects may recode any."""
    numeric = [name for name in data if pd.api.types.is_numeric_dtype(data[name])]
    for name in [] if is_index else numeric:
        if make := _from_numbers(data[name].to_numpy(float, na_value=np.nan), values):
            if data[name].nunique() == 2 and not np.allclose(data[name].to_numpy(float), values):
                make = _for_two_values(data[name], make)
            return ColumnRecipe(name, make)
    labelled = [name for name in data if is_index or name not in numeric]
    sizes = {n: data[n].astype(str).nunique() for n in labelled if data[n].notna().all()}
    for name in sorted(sizes, key=sizes.__getitem__):
        pairs = set(zip(data[name].astype(str), values, strict=True))
        if len(pairs) == sizes[name] <= max(len(values) / 2, 2):
            return ColumnRecipe(name, lambda new: new.astype(str).map(dict(pairs)).to_numpy(float))  # noqa: B023
    return None


def vectors(array: Floats, rows: int) -> Iterable[Floats]:
    """The array itself or its columns, if they have a value for each row."""
    return array.reshape(rows, -1).T.astype(float) if array.ndim and len(array) == rows else []


def echoes(values: Floats, response: Floats) -> bool:
    """Whether these are the responses, or a simple function of them, perhaps some rows earlier."""
    rows, reach = len(response), min(_LONGEST_LAG, len(response) // 5)
    for shift in range(-reach, reach + 1) if abs(len(values) - rows) <= reach else []:
        left, right = response[max(shift, 0) :], values[max(-shift, 0) :]
        size = min(len(left), len(right))
        if _from_numbers(left[:size], right[:size]):
            return True
    return False
