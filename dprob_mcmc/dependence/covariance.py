"""The covariance of related rows, in time that is in proportion to their number.

    V = d I + B (F'F)^-1 B'

d is the share of the noise that is independent. B is a layout's A, with each row times the root of
its weight, as all the values here are. Everything comes from the sparse factor of the effects'
posterior precision, H = F'F + B'B / d.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprob_mcmc.dependence.layout import Layout, Loadings, joined_steps
from dprob_mcmc.dependence.sparse import SparseFactor
from dprob_mcmc.support.arrays import Floats, blocks

_NUDGE = 3e-7
_TAIL, _STEP = 12.0, 0.8
"""They leave the root an error of about 1e-5."""
_CELLS_AT_ONCE = 2**22


def by_row(factors: Floats, values: Floats) -> Floats:
    """Multiply each row of a vector or a matrix by its own factor."""
    return (factors * values.T).T


@dataclass(frozen=True)
class Covariance:
    """V, at one value of the parameters. Its methods take a vector, or a column of each."""

    layout: Layout
    steps: Floats
    independent: float
    """d"""
    root: Floats
    """The roots of the weights. A row with none is left out."""

    @cached_property
    def factor(self) -> SparseFactor:
        weighted = by_row(self.root / np.sqrt(self.independent), self.layout.loadings.values)
        return self.layout.pattern.factorised([weighted, self.steps])

    @cached_property
    def log_det(self) -> float:
        of_noise = np.count_nonzero(self.root) * np.log(self.independent)
        return float(of_noise + self.factor.log_det - 2 * np.log(self.steps[:, 0]).sum())

    def reweighted(self, root: Floats) -> "Covariance":
        return replace(self, root=root)

    def gathered(self, values: Floats) -> Floats:
        """B' values"""
        return self.layout.from_rows @ by_row(self.root, values)

    def spread(self, effects: Floats) -> Floats:
        """B effects"""
        return by_row(self.root, self.layout.to_rows @ effects)

    def effects(self, values: Floats) -> Floats:
        """The effects' posterior mean, were the values their sum with the noise."""
        return self.factor.solve(self.gathered(values)) / self.independent

    def solve(self, values: Floats) -> Floats:
        return (values - self.spread(self.effects(values))) / self.independent

    def gram(self, plain: Floats, gathered: Floats) -> Floats:
        """X' V^-1 X, from X'X and B'X, neither of which changes with the parameters."""
        half = self.factor.half_solve(gathered)
        return (plain - half.T @ half / self.independent) / self.independent

    def products(self, columns: Floats) -> Floats:
        """columns' V^-1 columns"""
        return self.gram(columns.T @ columns, self.gathered(columns))

    def colour(self, white: Floats) -> Floats:
        """M white, where V = MM'. `white` has an entry for each row, and then for each effect."""
        rows = len(self.root)
        effects = self.layout.coloured(self.steps, white[rows:])
        return np.sqrt(self.independent) * white[:rows] + self.spread(effects)

    def colour_transposed(self, values: Floats) -> Floats:
        """M' values"""
        effects = self.layout.coloured(self.steps, self.gathered(values), transposed=True)
        return np.concatenate([np.sqrt(self.independent) * values, effects])

    def times(self, values: Floats) -> Floats:
        return self.colour(self.colour_transposed(values))

    @property
    def innovation_variance(self) -> float:
        """A row's variance given the rows before it, in geometric mean."""
        return float(np.exp(self.log_det / len(self.root)))

    def whitened(self, values: Floats) -> Floats:
        """The symmetric root of V^-1 times the values, which keeps each row nearest to itself.

        That root is 2 / pi times the integral of (V + t^2)^-1, here by trapezoids in log t.
        """
        ends = np.log([self.independent, self.diagonal.sum()]) / 2
        nodes = np.exp(np.arange(ends[0] - _TAIL, ends[1] + _TAIL, _STEP))
        parts = (
            t * replace(self, independent=self.independent + t**2).solve(values) for t in nodes
        )
        return 2 / np.pi * _STEP * sum(parts, np.zeros(values.shape))

    def dense(self) -> Floats:
        """V itself."""
        layout, rows = self.layout, len(self.root)
        matrix = np.empty((rows, rows))
        for part in blocks(rows, _CELLS_AT_ONCE // max(layout.size, 1)):
            loadings = layout.loadings.take(part).dense(layout.size)
            half = layout.coloured(self.steps, loadings * self.root[part], transposed=True)
            matrix[:, part] = self.spread(layout.coloured(self.steps, half))
        np.einsum("ii->i", matrix)[:] += self.independent
        return matrix

    @cached_property
    def effect_variances(self) -> Floats:
        """By row, the posterior variance of A u, were the mean known."""
        return self.factor.quadratic_forms(0, self.layout.loadings.values)

    def effect_variances_at(self, loadings: Loadings) -> Floats:
        """The same at other rows."""
        size = self.layout.size
        parts = blocks(len(loadings.places), _CELLS_AT_ONCE // max(size, 1))
        halves = (self.factor.half_solve(loadings.take(part).dense(size)) for part in parts)
        return np.concatenate([np.einsum("ij,ij->j", half, half) for half in halves])

    @property
    def diagonal(self) -> Floats:
        return self.independent + self.root**2 * self.reweighted(0 * self.root).effect_variances

    @property
    def inverse_diagonal(self) -> Floats:
        explained = self.root**2 * self.effect_variances / self.independent
        return (1 - explained).clip(1e-14) / self.independent


@dataclass(frozen=True)
class Yardstick:
    """One covariance of some rows, against which others of one layout are measured."""

    covariance: Covariance
    joint: Layout

    @classmethod
    def of(cls, covariance: Covariance, others: Layout) -> "Yardstick":
        return cls(covariance, Layout.joined([covariance.layout, others], len(covariance.root)))

    def trace(self, other: Covariance) -> float:
        """tr(V^-1 other), which is the slope of log|V + t other|. That sum is sparse too."""
        ours = self.covariance
        steps = joined_steps([ours.steps, other.steps / np.sqrt(_NUDGE)])
        both = Covariance(
            self.joint, steps, ours.independent + _NUDGE * other.independent, ours.root
        )
        return (both.log_det - ours.log_det) / _NUDGE

    def divergence(self, truth: Covariance) -> float:
        """The KL divergence from normal rows of that covariance, to the nearest multiple of V."""
        rows = len(truth.root)
        spread = rows * np.log(self.trace(truth) / rows)
        return max(float(spread + self.covariance.log_det - truth.log_det) / 2, 0.0)
