"""Group effects: an intercept and slopes for each level of a grouping, from one normal."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from dprob_mcmc.data import columns
from dprob_mcmc.dependence.component import FOLDS, Component, Extension, Profile, variable_name
from dprob_mcmc.dependence.layout import Layout, Loadings
from dprob_mcmc.errors import quoted
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.support.arrays import Bools, Floats, Ints

INTERCEPT = "Intercept"
_INTERCEPT_PRIOR, _SLOPE_PRIOR = LogNormal(np.log(0.6), 1.5), LogNormal(np.log(0.3), 1.5)
"""Of the standard deviations. A slope is for one standard deviation of its column."""
_ODDS_PRIOR = LogNormal(0.0, 1.3)
"""Of (1 + r) / (1 - r), for a partial correlation r. It is close to LKJ(1.5)."""


class Grouping:
    """The groups that some columns form together, in the order of their labels."""

    def __init__(self, frame: pd.DataFrame, by: Sequence[str]) -> None:
        self.by = tuple(by)
        factors = [
            frame[n] if columns.is_factor(frame[n]) else columns.as_factor(frame[n]) for n in by
        ]
        self._levels = [factor.cat.categories for factor in factors]
        table = np.column_stack([np.zeros(len(frame), int), *(f.cat.codes for f in factors)])
        cells, codes = np.unique(table, axis=0, return_inverse=True)
        self._cells = pd.MultiIndex.from_arrays(list(cells.T))
        self.codes: Ints = codes.ravel()
        self.count = len(cells)

    @property
    def label(self) -> str:
        return ":".join(self.by)

    def locate(self, rows: pd.DataFrame) -> tuple[Ints, Bools]:
        """Each new row's group, or -1 if it is not a fitted one, and whether the row names any."""
        table, is_named = [np.zeros(len(rows), int)], np.ones(len(rows), dtype=bool)
        for name, levels in zip(self.by, self._levels, strict=True):
            if name not in rows:
                return np.full(len(rows), -1), ~np.ones(len(rows), dtype=bool)
            columns.require_spelling(rows[name], levels)
            labels = columns.as_factor(rows[name])
            table.append(labels.cat.set_categories(levels).cat.codes.to_numpy())
            is_named &= labels.notna().to_numpy()
        return self._cells.get_indexer(pd.MultiIndex.from_arrays(table)), is_named

    def unfamiliar(self, rows: pd.DataFrame) -> list[str]:
        """A warning about new rows whose groups are not among the fitted ones."""
        codes, is_named = self.locate(rows)
        if not (is_new := is_named & (codes < 0)).any():
            return []
        cells = rows.loc[is_new, list(self.by)].itertuples(index=False)
        labels = dict.fromkeys(":".join(map(columns.level_text, cell)) for cell in cells)
        return [
            f"{is_new.sum()} of {len(rows)} new rows are in groups of {self.label!r} that "
            f"the fitted data do not have: {quoted(labels)}. They are predicted as new groups."
        ]


def _ones(rows: pd.DataFrame) -> Floats:
    return np.ones((len(rows), 1))


class GroupEffects(Component):
    """The effects of one term such as (x | g).

    Its columns are standardised. Beside an intercept they are centred too, so the intercept's
    parameters are those at the columns' means.
    """

    def __init__(
        self,
        grouping: Grouping,
        frame: pd.DataFrame,
        names: Sequence[str] = (INTERCEPT,),
        design_at: Callable[[pd.DataFrame], Floats] = _ones,
    ) -> None:
        self.grouping, self.columns = grouping, grouping.by
        self.names, self._design_at = list(names), design_at
        design, width = design_at(frame), len(names)
        turn, self._pairs_of_names = np.eye(width), np.triu_indices(width, 1)
        if names[0] == INTERCEPT:
            turn[0, 1:] = -design[:, 1:].mean(axis=0)
        self._standardiser = turn / np.sqrt(np.mean((design @ turn) ** 2, axis=0)).clip(1e-300)
        within = (np.arange(width)[:, None] - np.arange(width)).clip(0)
        places = (width * np.arange(grouping.count)[:, None, None] + within).reshape(-1, width)
        self.layout = Layout(self._loadings(grouping.codes, design @ self._standardiser), places)
        self.priors = {
            self._name("sd", name): _INTERCEPT_PRIOR if name == INTERCEPT else _SLOPE_PRIOR
            for name in self._distinct_names
        } | {
            self._name("odds", *pair): _ODDS_PRIOR for pair in combinations(self._distinct_names, 2)
        }

    def __getstate__(self) -> dict[str, object]:
        """Leave out the compiled formula, which cannot be pickled. A chain has no new rows."""
        return {name: value for name, value in vars(self).items() if name != "_design_at"}

    @property
    def _distinct_names(self) -> list[str]:
        """The columns' names, numbered if they would be alike as the names of variables."""
        are_distinct = len({self._name("sd", name) for name in self.names}) == len(self.names)
        return [name if are_distinct else f"{name} {i}" for i, name in enumerate(self.names)]

    def _name(self, what: str, *names: str) -> str:
        return variable_name(*self.columns, *(name for name in names if name != INTERCEPT), what)

    def _loadings(self, codes: Ints, values: Floats) -> Loadings:
        width = len(self.names)
        return Loadings(width * codes[:, None] + np.arange(width), values)

    def _root(self, logs: Floats) -> Floats:
        """The Cholesky factor of one group's covariance."""
        width = len(self.names)
        partial = np.eye(width)
        partial.T[self._pairs_of_names] = np.tanh(logs[width:] / 2)
        left = np.cumprod(np.sqrt((1 - partial**2).clip(1e-12)), axis=1)
        return np.exp(logs[:width, None]) * partial * np.hstack([np.ones((width, 1)), left[:, :-1]])

    def steps(self, logs: Floats) -> Floats:
        if (width := len(self.names)) == 1:
            return np.full((self.grouping.count, 1), np.exp(-logs[0]))
        inverse = lapack.dtrtri(self._root(logs), lower=1)[0]
        earlier = np.arange(width)[:, None] - np.arange(width)
        table = np.take_along_axis(inverse, earlier.clip(0), axis=1) * (earlier >= 0)
        return np.tile(table, (self.grouping.count, 1))

    def extend(self, rows: pd.DataFrame, logs: Floats) -> Extension:
        codes, is_named = self.grouping.locate(rows)
        values = self._design_at(rows) @ self._standardiser
        variance = ((values @ self._root(logs)) ** 2).sum(axis=1) * (codes < 0)
        return Extension(
            self._loadings(codes.clip(0), values * (codes >= 0)[:, None]), variance, is_named
        )

    def _pairs(self, root: Floats) -> list[float]:
        rows = root / np.linalg.norm(root, axis=1, keepdims=True)
        return (rows @ rows.T)[self._pairs_of_names].tolist()

    def estimates(self, logs: Floats, unit: float) -> dict[str, float]:
        root, label = unit * self._standardiser @ self._root(logs), self.grouping.label
        names = [f"sd({name} | {label})" for name in self.names]
        names += [f"cor({a}, {b} | {label})" for a, b in combinations(self.names, 2)]
        values = [*np.linalg.norm(root, axis=1).tolist(), *self._pairs(root)]
        return dict(zip(names, values, strict=True))

    def correlations(self, logs: Floats) -> dict[str, float]:
        names = [self._name("correlation", *pair) for pair in combinations(self._distinct_names, 2)]
        return dict(zip(names, self._pairs(self._root(logs)), strict=True))

    def profile(self, residuals: Floats) -> Profile:
        """Each group's first effect, over the standard error that independent rows give it."""
        loadings = self.layout.from_rows[:: len(self.names)]
        sizes = np.sqrt(loadings.power(2).sum(axis=1)).clip(1e-300)
        scores = np.sort(loadings @ residuals / sizes[:, None], axis=0)
        what = "mean residual" if self.names[0] == INTERCEPT else f"slope in {self.names[0]}"
        along = f"the groups of {self.grouping.label}, from lowest to highest"
        return Profile(
            np.arange(1, len(scores) + 1, dtype=float), scores, along, f"{what}, in standard errors"
        )

    def folds(self) -> Ints:
        return self.grouping.codes % FOLDS

    @property
    def left_out(self) -> str:
        return f"whole groups of {self.grouping.label}"
