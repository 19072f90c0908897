"""Gaussian processes of a few dozen coefficients, for how the noise changes with the predictors.

Such a field is a sum of groups: a line and a curve in each number, the levels of each factor, and
the products of pairs. Each group has a size of its own, which is zero for most.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Bools, Floats, Ints

SIZES = np.append(0.0, np.geomspace(0.05, 3.0, 11))
"""The standard deviations that a group may have."""
_WAVES, _DECAY, _MOST_PRODUCTS = 8, 1.5, 70


@dataclass(frozen=True)
class Fields:
    data: Data

    def _position(self, axis: int, inputs: Floats) -> Floats:
        """Halfway between value and rank, so that both a crowd and a tail get their waves."""
        marks = np.unique(np.quantile(self.data.inputs[:, axis], np.linspace(0, 1, 21)))
        return np.interp(inputs[:, axis], marks, (marks + np.linspace(0, 1, len(marks))) / 2)

    def _raw(self, inputs: Floats) -> list[tuple[Floats, bool]]:
        """Each group's columns, and whether they are a curve around the line before them."""
        groups, leading = [], []
        for axis, is_factor in enumerate(self.data.is_factor):
            values = np.unique(self.data.inputs[:, axis])
            if is_factor and len(values) > 2:
                levels = np.equal.outer(inputs[:, axis], values) - 1 / len(values)
                groups.append((levels, False))
                leading.append(levels)
                continue
            groups.append((inputs[:, [axis]].clip(0, 1), False))
            waves = np.arange(1, min(_WAVES, len(values) - 1) + 1)
            cosines = np.cos(np.pi * np.outer(self._position(axis, inputs), waves)) * waves**-_DECAY
            if len(waves) > 1:
                groups.append((cosines, True))
            leading.append(cosines[:, : 3 if len(self.data.is_factor) <= 3 else 1])
        pairs = list(combinations(leading, 2))
        if 0 < sum(a.shape[1] * b.shape[1] for a, b in pairs) <= _MOST_PRODUCTS:
            products = [(a[:, :, None] * b[:, None]).reshape(len(inputs), -1) for a, b in pairs]
            groups.append((np.hstack(products), False))
        return groups

    @cached_property
    def _layout(self) -> tuple[Floats, Floats, Ints, Bools]:
        """The raw columns' means, the map from the centred ones to the basis, and the groups."""
        groups = self._raw(self.data.inputs)
        raw = np.hstack([columns for columns, _ in groups])
        edges = np.cumsum([0, *(columns.shape[1] for columns, _ in groups)])
        centred, loadings = raw - raw.mean(axis=0), np.eye(raw.shape[1])
        for (_, is_curve), start, stop in zip(groups, edges, edges[1:], strict=False):
            own = slice(start, stop)
            if is_curve:
                line = centred[:, start - 1]
                loadings[start - 1, own] = -line @ centred[:, own] / (line @ line)
            variance = ((centred @ loadings[:, own]) ** 2).sum() / len(raw)
            loadings[:, own] *= variance**-0.5 if variance > 1e-12 else 0.0
        return raw.mean(axis=0), loadings, edges, np.array([curve for _, curve in groups])

    @property
    def edges(self) -> Ints:
        """Group g has the columns from edges[g] to edges[g + 1]."""
        return self._layout[2]

    @property
    def is_curve(self) -> Bools:
        return self._layout[3]

    @property
    def groups(self) -> list[Floats]:
        return np.split(self.basis, self.edges[1:-1], axis=1)

    @property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def at(self, unit: Floats) -> Floats:
        """With standard normal coefficients, a group has mean 0 and variance 1 over the data."""
        centres, loadings, *_ = self._layout
        raw = np.hstack([columns for columns, _ in self._raw(self.data.warped(unit))])
        return (raw - centres) @ loadings

    @cached_property
    def basis(self) -> Floats:
        return self.at(self.data.unit)

    def chances(self, expected: float) -> Floats:
        """The prior of a group's size, if about this many groups are expected to be in use."""
        in_use = min(expected / (len(self.edges) - 1), 0.5)
        return np.append(1 - in_use, np.full(len(SIZES) - 1, in_use / (len(SIZES) - 1)))

    def coefficients(self, sizes: Ints, standard: Floats) -> Floats:
        return SIZES[sizes][..., self.owners] * standard


def fit_log_scale(fields: Fields, squares: Floats, sizes: Floats) -> Floats:
    """For each column of squared normal residuals, the most likely level and coefficients of
    their log standard deviation. `sizes` are the groups' prior standard deviations."""
    design = np.column_stack([np.ones(len(squares)), fields.basis])
    penalty = np.append(0.0, sizes[fields.owners] ** -2.0)
    inverse = np.linalg.inv(2 * design.T @ design + np.diag(penalty))
    found = np.zeros((len(penalty), squares.shape[1]))
    found[0] = np.log(squares.mean(axis=0)) / 2
    for _ in range(60):
        excess = squares * np.exp(-2 * design @ found) - 1
        step = inverse @ (design.T @ excess - penalty[:, None] * found)
        reach = np.abs(design @ step).max(axis=0)
        found += 0.8 * step / np.maximum(reach / 0.5, 1)
        if reach.max() < 0.005:
            break
    return found


def likely_sizes(fields: Fields, squares: Floats) -> Floats:
    """The groups' sizes by empirical Bayes, for one vector of squared residuals."""
    sizes, gram = np.full(len(fields.edges) - 1, 0.3), 2 * fields.basis.T @ fields.basis
    for _ in range(6):
        found = fit_log_scale(fields, squares[:, None], sizes)[1:, 0]
        penalty = sizes[fields.owners] ** -2.0
        learnt = 1 - penalty * np.linalg.inv(gram + np.diag(penalty)).diagonal()
        totals = np.bincount(fields.owners, found**2), np.bincount(fields.owners, learnt)
        sizes = np.sqrt(totals[0] / totals[1].clip(1e-9)).clip(0.01, SIZES[-1])
    return sizes
