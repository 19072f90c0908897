"""The fitted rows with one predictor changed, and the weights that average over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from dprob_mcmc.candidates.sets import NewRows, Sums
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats, Ints

_REACH = 0.02
"""A slope is a secant over this share of the rows on each side, or to the next different value."""


@dataclass(frozen=True)
class Change:
    """One average: of the mean at some fitted rows, with a predictor set to other values."""

    label: str
    predictor: str
    origins: Ints
    values: Any
    """The predictor's new values, or for a factor their codes, as one array or as two whose
    difference is wanted."""
    weights: Floats
    """They have the shape of the values."""

    def extent(self, frame: pd.DataFrame) -> float:
        """The change in a number that is like one between two levels: two standard deviations."""
        return 1.0 if is_factor(column := frame[self.predictor]) else 2 * float(column.std())

    def rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        rows, column = frame.iloc[np.tile(self.origins, len(self.values))], frame[self.predictor]
        values = np.ravel(self.values)
        if is_factor(column):
            values = pd.Categorical.from_codes(values.astype(int), dtype=column.dtype)
        return rows.assign(**{self.predictor: values})


def changeable(problem: Problem) -> list[str]:
    """The predictors that have an effect to average. A grouping's levels have none."""
    return [name for name in problem.predictors if name not in problem.specification.groups]


def _slope(name: str, column: Floats, origins: Ints) -> Change:
    """Secants within the observed range, and so within every term's domain. They are derivatives
    where the values are dense, and the contrast where there are only two. Each is centred on its
    row, except at an end of the range, where it is shorter the fewer rows lie there."""
    ordered, here, step = np.sort(column), column[origins], int(_REACH * len(column))
    near = 1e-6 * np.ptp(ordered)
    first, last = ordered.searchsorted(here - near), ordered.searchsorted(here + near, "right")
    low = np.minimum((first + last) // 2 - step, first - 1)
    high = np.maximum((first + last) // 2 + step, last)
    gaps = np.abs(ordered[np.clip([high, low], 0, len(ordered) - 1)] - here)
    share = 1.0 if len(np.unique(ordered)) == 2 else np.minimum((last - first) / (2 * step + 1), 1)
    gaps = np.where(gaps.min(axis=0) > near, gaps.min(axis=0), gaps * share)
    ends = (here + [[1], [-1]] * gaps).clip(ordered[0], ordered[-1])
    return Change(name, name, origins, ends, [[1], [-1]] / (ends[0] - ends[1]) / len(origins))


def contrasts(frame: pd.DataFrame, name: str, origins: Ints) -> list[Change]:
    """A number's average slope, or each level's average difference from a factor's first."""
    column, ones = frame[name], np.ones(len(origins))
    if not is_factor(column):
        return [_slope(name, column.to_numpy(), origins)]
    weights = np.outer([1, -1], ones / len(ones))
    return [
        Change(f"{name}[T.{level}]", name, origins, np.outer([code, 0], ones), weights)
        for code, level in enumerate(column.cat.categories)
        if code
    ]


def settings(name: str, values: Floats, origins: Ints) -> list[Change]:
    """The average response when every row has the same value of a predictor, for each value."""
    ones = np.ones((1, len(origins)))
    return [Change(name, name, origins, value * ones, ones / len(origins)) for value in values]


@dataclass(frozen=True)
class ChangedRows:
    """The rows of several changes, end to end."""

    problem: Problem
    changes: list[Change]
    frame: pd.DataFrame
    ends: Ints
    """Where each change's rows begin, and last where they all end."""

    @classmethod
    def of(cls, problem: Problem, changes: list[Change]) -> Self:
        frame = pd.concat([change.rows(problem.frame) for change in changes], ignore_index=True)
        return cls(problem, changes, frame, np.cumsum([0, *(c.weights.size for c in changes)]))

    @cached_property
    def places(self) -> Floats:
        """The rows as the reference takes them."""
        return self.problem.places_at(self.frame)

    @cached_property
    def sums(self) -> Sums:
        problem, count = self.problem, len(self.frame)
        every = np.arange(len(problem.columns.products))
        design = problem.columns.standardised(problem.geometry, self.frame, every)
        rows = NewRows(self.frame, design, problem.offset_at(self.frame), np.zeros(count))
        origins = np.concatenate([np.tile(c.origins, len(c.values)) for c in self.changes])
        weights = np.concatenate([change.weights.ravel() for change in self.changes])
        return Sums(rows, origins, sparse.csr_array((weights, np.arange(count), self.ends)))
