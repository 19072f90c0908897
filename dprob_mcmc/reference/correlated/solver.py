"""The Gaussian reference's linear algebra when the noise has a covariance V of its own.

It works in the kernel's coordinates: the rows, or an orthonormal basis U that spans the response
too. There the noise has the covariance N = (U'V^-1 U)^-1, and C = K + N takes the place of K + I
in `gp/solver.py`. A point begins with the logarithms of the structure's parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.dependence.covariance import Covariance, by_row
from dprob_mcmc.dependence.layout import Loadings
from dprob_mcmc.dependence.least_squares import left_out_by_fold, log_evidence
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.reference.kernels.kernel import Kernel, build_kernel
from dprob_mcmc.reference.kernels.linalg import Solution
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.support.arrays import Floats, Ints

_NUDGE, _RIDGE = 1e-4, 1e-10


def symmetric(lower: Floats) -> Floats:
    """The whole of a matrix whose lower triangle is given."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


class Noise(NamedTuple):
    """The noise at one value of the structure's parameters."""

    covariance: Covariance
    matrix: Floats
    """N"""
    outside: float
    """log|V| - log|N|"""


@dataclass(frozen=True)
class Smoothed:
    """The posterior of the mean at one point, in the kernel's coordinates."""

    noise: Noise
    precision: Floats
    """C^-1, less what the trend's flat prior takes from it."""
    residual: Floats
    rss: float

    @cached_property
    def covariance(self) -> Floats:
        """The mean's covariance, over the noise variance."""
        noise = self.noise.matrix
        return noise - noise @ self.precision @ noise

    @property
    def parameters(self) -> float:
        """The trace of the hat matrix."""
        return len(self.precision) - float(np.vdot(self.precision, self.noise.matrix))


@dataclass(frozen=True)
class CorrelatedSolver:
    """The `Likelihood` of related rows, for one set of data and any point."""

    data: Data
    kernel: Kernel
    columns: Floats
    """In the kernel's coordinates: the trend, the response less its offset, and any basis."""
    span: Floats | None

    @classmethod
    def build(cls, data: Data, basis: Floats | None = None, degrees: Ints | None = None) -> Self:
        parts = [data.trend, data.y - data.level]
        columns = np.column_stack(parts if basis is None else [*parts, basis])
        return cls(data, *build_kernel(data, degrees, columns, keep_span=True))

    @property
    def structure(self) -> Structure:
        return cast(Structure, self.data.structure)

    @property
    def largest_scale(self) -> float:
        return self.data.largest_scale

    @property
    def _fitted_columns(self) -> Floats:
        return self.columns[:, : self.data.trend.shape[1] + 1]

    @property
    def response(self) -> Floats:
        return self._fitted_columns[:, -1]

    @property
    def basis(self) -> Floats:
        return self.columns[:, self.data.trend.shape[1] + 1 :]

    @property
    def degrees_of_freedom(self) -> int:
        return self.data.rows - self.data.trend.shape[1]

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """The structure's logs, and the kernel's own point."""
        count = len(self.structure.priors)
        return point[:count], point[count:]

    def at_rows(self, coordinates: Floats) -> Floats:
        return coordinates if self.span is None else self.span @ coordinates

    def information(self, covariance: Covariance) -> Floats:
        """U'V^-1 U, for any covariance of these rows."""
        return covariance.products(np.eye(self.data.rows) if self.span is None else self.span)

    @cached_property
    def _gathered(self) -> Floats:
        return self.structure.layout.from_rows @ by_row(self.data.root, cast(Floats, self.span))

    def _inverted(self, covariance: Covariance, information: Floats) -> Noise:
        factor = linalg.cholesky(np.asfortranarray(information))
        outside = covariance.log_det + 2 * float(np.log(factor.diagonal()).sum())
        return Noise(covariance, symmetric(linalg.invert_from_cholesky(factor)), outside)

    def noise_at(self, logs: Floats) -> Noise:
        covariance = self.structure.covariance(logs, self.data.root)
        if self.span is None:
            return Noise(covariance, covariance.dense(), 0.0)
        return self._inverted(
            covariance, covariance.gram(np.eye(len(self.columns)), self._gathered)
        )

    def _total(self, kernel_point: Floats, noise: Noise) -> Floats:
        """C, which the caller may overwrite but not keep."""
        matrix = self.kernel.covariance(kernel_point)
        np.einsum("ii->i", matrix)[:] -= 1
        matrix += noise.matrix.T
        return matrix

    def _solve(self, point: Floats) -> tuple[Noise, Solution]:
        logs, kernel_point = self.split(point)
        noise = self.noise_at(logs)
        return noise, Solution.of(self._total(kernel_point, noise), self._fitted_columns)

    def _value(self, noise: Noise, solution: Solution) -> float:
        return log_evidence(solution.log_det + noise.outside, solution.rss, self.degrees_of_freedom)

    def log_likelihood(self, point: Floats) -> float:
        return self._value(*self._solve(point))

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        """The value and its gradient. The noise's own derivatives are by differences."""
        (logs, kernel_point), (noise, solution) = self.split(point), self._solve(point)
        value = self._value(noise, solution)
        weights = solution.gradient_weights(np.sqrt(self.degrees_of_freedom))
        whole = symmetric(weights)

        def height(moved: Floats) -> float:
            other = self.noise_at(moved)
            return (float(np.vdot(whole, other.matrix - noise.matrix)) - other.outside) / 2

        nudges = _NUDGE * np.eye(len(logs))
        slopes = [(height(logs + step) - height(logs - step)) / (2 * _NUDGE) for step in nudges]
        return value, np.append(slopes, self.kernel.gradient(kernel_point, weights))

    def noise(self, point: Floats) -> float:
        """An estimate of the noise's standard deviation."""
        return float(np.sqrt(self._solve(point)[1].rss / self.degrees_of_freedom))

    def smoothed(self, point: Floats) -> Smoothed:
        noise, solution = self._solve(point)
        weights, trend = solution.unwhiten()
        precision = symmetric(linalg.invert_from_cholesky(solution.factor)) - trend @ trend.T
        return Smoothed(noise, precision, noise.matrix @ weights, solution.rss)

    def surface(self, point: Floats) -> Surface:
        """The population's mean."""
        solution = self._solve(point)[1]
        variance = solution.rss / (self.degrees_of_freedom - 2)
        return Surface.of(
            self.kernel, self.split(point)[1], solution, self.data.offset, 1, variance
        )

    def left_out_log_density(self, point: Floats) -> Floats:
        """See `left_out_by_fold`."""
        (logs, kernel_point), trend = self.split(point), self.data.trend
        whole = self.noise_at(logs)

        def evidence(kept: Floats) -> float:
            rows, columns = np.flatnonzero(kept), self._fitted_columns
            if np.linalg.matrix_rank(trend[rows]) < trend.shape[1] or len(rows) <= trend.shape[1]:
                return np.nan
            if self.span is None:
                noise, total = whole, self._total(kernel_point, whole)[np.ix_(rows, rows)]
                solution = Solution.of(np.asfortranarray(total), columns[rows])
            else:
                covariance = whole.covariance.reweighted(self.data.root * kept)
                information = covariance.products(by_row(kept, self.span))
                noise = self._inverted(covariance, information + _RIDGE * np.eye(len(columns)))
                solution = Solution.of(self._total(kernel_point, noise), columns)
            freedom = len(rows) - trend.shape[1]
            return log_evidence(solution.log_det + noise.outside, solution.rss, freedom)

        return left_out_by_fold(self.structure.folds, evidence)

    def predict(
        self, point: Floats, places: Floats, loadings: Loadings
    ) -> tuple[Floats, Floats, float]:
        """The posterior mean of f + Au at new rows, its variance over the noise's, and R0.

        Given f, the effects u are linear in y - f. So the target is one more linear function of f.
        """
        kernel_point, data = self.split(point)[1], self.data
        prior = symmetric(self.kernel.covariance(kernel_point)) - np.eye(len(self.columns))
        (noise, solution), inputs = self._solve(point), data.warped(places)
        span = np.eye(data.rows) if self.span is None else self.span
        pull = loadings.matrix(self.structure.layout.size) @ noise.covariance.effects(span)
        plain = self.kernel.cross_covariance(kernel_point, inputs)
        cross = plain - prior @ pull.T
        variance = self.kernel.variance(kernel_point, inputs) - np.einsum(
            "ij,ji->i", pull, plain + cross
        )
        white, triangle = blas.dtrsm(1.0, solution.factor, cross, lower=1), solution.triangle
        along = white.T @ solution.white
        trend = data.trend_at(places) - pull @ self._fitted_columns[:, :-1]
        trend = trend @ np.linalg.inv(triangle[:-1, :-1])
        mean = pull @ self.response + along[:, -1] * triangle[-1, -1] + trend @ triangle[:-1, -1]
        variance += ((trend - along[:, :-1]) ** 2).sum(axis=1) - (white**2).sum(axis=0)
        variance = variance.clip(0) + noise.covariance.effect_variances_at(loadings)
        return mean + data.offset, variance, solution.rss
