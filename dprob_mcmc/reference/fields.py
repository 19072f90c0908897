"""Gaussian processes of a few dozen coefficients, for how the noise changes with the predictors.

Such a field is a sum of groups: a line and a curve in each number, the levels of each factor, and
the products of pairs. Each group has a size of its own, which is zero for most.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Bools, Floats, Ints

SIZES = np.append(0.0, np.geomspace(0.05, 3.0, 11))
"""The standard deviations that a group may have."""
_WAVES, _DECAY, _MOST_PRODUCTS = 8, 1.5, 70


class Fields:
    """The basis of a field. Group g has the columns from `edges[g]` to `edges[g + 1]`."""

    def __init__(self, data: Data) -> None:
        self.data = data
        groups, curves = zip(*self._raw(data.inputs), strict=True)
        widths = [columns.shape[1] for columns in groups]
        self.edges: Ints = np.cumsum([0, *widths])
        self.owners: Ints = np.repeat(np.arange(len(groups)), widths)
        self.is_curve: Bools = np.array(curves)
        raw = np.hstack(groups)
        self._centres = raw.mean(axis=0)
        self._loadings = self._to_basis(raw - self._centres)

    def _position(self, axis: int, inputs: Floats) -> Floats:
        """A place halfway between value and rank, so that a crowd and a tail both get waves."""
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

    def _to_basis(self, centred: Floats) -> Floats:
        """The map from the centred raw columns to the basis."""
        loadings = np.eye(centred.shape[1])
        for is_curve, start, stop in zip(self.is_curve, self.edges, self.edges[1:], strict=False):
            group = slice(start, stop)
            if is_curve:
                line = centred[:, start - 1]
                loadings[start - 1, group] = -line @ centred[:, group] / (line @ line)
            variance = ((centred @ loadings[:, group]) ** 2).sum() / len(centred)
            loadings[:, group] *= variance**-0.5 if variance > 1e-12 else 0.0
        return loadings

    @property
    def groups(self) -> list[Floats]:
        return np.split(self.basis, self.edges[1:-1], axis=1)

    def at(self, unit: Floats) -> Floats:
        """The basis at these rows. A standard normal group has mean 0, variance 1 over the data."""
        raw = np.hstack([columns for columns, _ in self._raw(self.data.warped(unit))])
        return (raw - self._centres) @ self._loadings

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
    effects = np.zeros((len(penalty), squares.shape[1]))
    effects[0] = np.log(squares.mean(axis=0)) / 2
    for _ in range(60):
        excess = squares * np.exp(-2 * design @ effects) - 1
        step = inverse @ (design.T @ excess - penalty[:, None] * effects)
        reach = np.abs(design @ step).max(axis=0)
        effects += 0.8 * step / np.maximum(reach / 0.5, 1)
        if reach.max() < 0.005:
            break
    return effects


def likely_sizes(fields: Fields, squares: Floats) -> Floats:
    """The groups' sizes by empirical Bayes, for one vector of squared residuals."""
    sizes = np.full(len(fields.edges) - 1, 0.3)
    gram = 2 * fields.basis.T @ fields.basis
    for _ in range(6):
        effects = fit_log_scale(fields, squares[:, None], sizes)[1:, 0]
        penalty = sizes[fields.owners] ** -2.0
        learnt = 1 - penalty * np.linalg.inv(gram + np.diag(penalty)).diagonal()
        totals = np.bincount(fields.owners, effects**2), np.bincount(fields.owners, learnt)
        sizes = np.sqrt(totals[0] / totals[1].clip(1e-9)).clip(0.01, SIZES[-1])
    return sizes
