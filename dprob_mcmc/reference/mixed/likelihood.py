"""The latent process beside a structure's effects, with both integrated out by Laplace's method.

The process is written as columns with standard normal coefficients, from a root of K. A point has
the family's auxiliary parameters, then the structure's logs, and then the kernel's own point.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from dprob_mcmc.dependence.covariance import Covariance, by_row
from dprob_mcmc.dependence.laplace import MixedMode, MixedRegression
from dprob_mcmc.dependence.layout import Loadings
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.support.arrays import Floats, Ints

_NEGLIGIBLE = 1e-8
"""The variance in a coordinate that the root of K may leave out, over that of its noise."""


class Solved(NamedTuple):
    """The mode at one point, and the root of K that its coefficients belong to."""

    mode: MixedMode
    root: Floats
    pivots: Ints
    """The rows in which the root is a triangle."""


@dataclass(frozen=True)
class MixedLaplace(Laplace):
    """The `Likelihood` of related events or counts."""

    structure: Structure = field(kw_only=True)

    def logs(self, point: Floats) -> Floats:
        return point[len(self.family.auxiliary) :][: len(self.structure.priors)]

    def split(self, point: Floats) -> tuple[Discrete, Floats]:
        family, rest = super().split(point)
        return family, rest[len(self.structure.priors) :]

    def _of_effects(self, logs: Floats) -> Covariance:
        return self.structure.covariance(logs, np.ones(len(self.near)))

    @cached_property
    def _span(self) -> Floats:
        return self.process.at_rows(np.eye(len(self.process.trend)))

    @cached_property
    def _tolerance(self) -> float:
        return _NEGLIGIBLE / (1 + float(self.counts.values.mean()))

    def solved(self, point: Floats) -> Solved:
        family, kernel_point = self.split(point)
        matrix, counts = self.covariance(kernel_point), self.counts
        tolerance = max(self._tolerance, 1e-13 * matrix.diagonal().max())
        factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance, lower=1)
        root = np.tril(factor[:, :rank])[np.argsort(order)]
        given = counts.offset + self.level, self.process.at_rows(root), np.eye(rank)
        effects = self._of_effects(self.logs(point))
        regression = MixedRegression(family, counts.values, counts.trials, *given, effects)
        return Solved(regression.mode(self.near), root, order[:rank] - 1)

    def value_and_mode(self, point: Floats) -> tuple[float, Floats]:
        mode = self.solved(point).mode
        return mode.evidence, mode.eta

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        mode, root, _ = self.solved(point)
        of_noise, knock = mode.gradient(self.logs(point), self._of_effects)
        covariance = mode.curvature.covariance
        information = covariance.products(by_row(covariance.root, self._span))
        half = solve_triangular(mode.curvature.factor, root.T @ information, lower=True)
        slopes, knock = (self.process.to_coordinates(values) for values in (mode.slopes, knock))
        outer = np.outer(slopes, slopes / 2 + knock)
        weights = np.asfortranarray(outer + outer.T - information + half.T @ half)
        of_kernel = self._link_variance * self.kernel.gradient(self.split(point)[1], weights)
        return mode.evidence, np.append(of_noise, of_kernel)

    def surface(self, point: Floats) -> Surface:
        mode, root, pivots = self.solved(point)
        triangle, alpha = root[pivots], np.zeros(len(root))
        alpha[pivots] = solve_triangular(triangle.T, mode.marginal.position.coefficients)

        def learnt(cross: Floats) -> Floats:
            before = solve_triangular(triangle, cross[pivots], lower=True)
            after = solve_triangular(mode.curvature.factor, before, lower=True)
            return (before**2).sum(axis=0) - (after**2).sum(axis=0)

        return self.surface_from(point, alpha, learnt, mode.eta, np.zeros(len(mode.eta)))

    def at_new_rows(
        self, point: Floats, places: Floats, loadings: Loadings
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of the linear predictor at new rows, with no offset."""
        data, kernel_point = self.process.data, self.split(point)[1]
        mode, root, pivots = self.solved(point)
        trend, inputs = data.trend_at(places) * self.trend_sds, data.warped(places)
        cross = self.kernel.cross_covariance(kernel_point, inputs)
        cross = self._link_variance * (cross + (self.process.trend * self.trend_sds) @ trend.T)
        columns = solve_triangular(root[pivots], cross[pivots], lower=True).T
        prior = self.kernel.variance(kernel_point, inputs) + (trend**2).sum(axis=1)
        variance = (self._link_variance * prior - (columns**2).sum(axis=1)).clip(0)
        variance += mode.curvature.from_coefficients(columns, loadings)
        variance += mode.curvature.covariance.effect_variances_at(loadings)
        coefficients, effects, _ = mode.marginal.position
        return self.level + columns @ coefficients + loadings.matrix(
            len(effects)
        ) @ effects, variance
