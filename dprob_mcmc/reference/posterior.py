"""The reference at given hyperparameters: likelihood, statistics and predictions.

With C = K + I, and a flat intercept that adds b = C^-1 1 / sqrt(1'C^-1 1) (b = 0 without it):

    I - H = C^-1 - bb'
    log p(y | point) = -log|C| / 2 - log(1'C^-1 1) / 2 - (degrees of freedom / 2) log R0
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.arrays import Floats, Ints, blocks
from dprob_mcmc.reference import linalg
from dprob_mcmc.reference.exact import ExactKernel
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.low_rank import LowRankKernel
from dprob_mcmc.statistics import Statistics


class Kernel(Protocol):
    """K in some orthonormal coordinates, outside which it is zero."""

    rank: int | None

    def covariance(self, point: Floats) -> Floats:
        """K + I, in the lower triangle. The caller may overwrite it, but not keep it."""

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        """Half the sum of weights * dK/dpoint, at the point last given to `covariance`."""

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        """The covariance of the coordinates (rows) with f at new inputs (columns)."""

    def error(self, point: Floats) -> float:
        """The variance that the kernel leaves out, over all rows, in units of the noise's."""


@dataclass(frozen=True)
class _Solution:
    """With C = LL'. A `white` vector has been multiplied by L^-1."""

    factor: Floats
    white_residual: Floats
    white_intercept: Floats
    intercept: float
    intercept_precision: float
    rss: float
    log_det: float

    def unwhiten(self) -> tuple[Floats, Floats]:
        """The residual e = (I - H)y, and b."""
        white = np.column_stack([self.white_residual, self.white_intercept])
        residual, intercept = linalg.solve(self.factor, white, transposed=True).T
        return residual, intercept


@dataclass(frozen=True)
class Reference:
    sample: Sample
    kernel: Kernel
    columns: Floats
    """In the kernel's coordinates: a column of ones, the response less its offset, the basis Q."""

    @classmethod
    def build(
        cls, sample: Sample, basis: Floats | None = None, degrees: Ints | None = None
    ) -> "Reference":
        """The exact reference, or the low-rank one on the given polynomial degrees."""
        parts = [np.ones(sample.rows), sample.response - sample.offset]
        columns = np.column_stack(parts if basis is None else [*parts, basis])
        if degrees is None:
            return cls(sample, ExactKernel(sample), columns)
        kernel = LowRankKernel(sample, degrees, columns)
        return cls(sample, kernel, kernel.columns)

    @property
    def degrees_of_freedom(self) -> int:
        return self.sample.rows - self.sample.constant_mean

    def _solve(self, covariance: Floats) -> _Solution:
        factor = linalg.cholesky(covariance)
        ones, response = linalg.solve(factor, self.columns[:, :2]).T
        log_det = 2 * np.log(factor.diagonal()).sum()
        if not self.sample.constant_mean:
            return _Solution(factor, response, 0 * ones, 0.0, np.inf, response @ response, log_det)
        precision = ones @ ones
        intercept = ones @ response / precision
        residual = response - intercept * ones
        return _Solution(
            factor,
            residual,
            ones / np.sqrt(precision),
            intercept,
            precision,
            residual @ residual,
            log_det + np.log(precision),
        )

    def _log_likelihood(self, solution: _Solution) -> float:
        return -0.5 * (solution.log_det + self.degrees_of_freedom * float(np.log(solution.rss)))

    def log_likelihood(self, point: Floats) -> float:
        return self._log_likelihood(self._solve(self.kernel.covariance(point)))

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        """The log likelihood and its gradient by the point, from one factorisation.

        `rough` lets the gradient use a single-precision inverse, where that is good to about 0.01
        and cannot underflow. The value is always in double precision.
        """
        rough = rough and self.kernel.rank is None and point[:-1].min() > np.log(0.1)
        rough = rough and self.sample.rows * np.exp(2 * point[-1]) < 1e5
        solution = self._solve(self.kernel.covariance(point))
        residual, intercept = solution.unwhiten()
        outer = np.column_stack(
            [residual * np.sqrt(self.degrees_of_freedom / solution.rss), intercept]
        )
        inverse = linalg.invert_from_cholesky(solution.factor, single_precision=rough)
        weights = blas.dsyrk(1.0, outer, beta=-1.0, c=inverse, lower=1, overwrite_c=1)
        return self._log_likelihood(solution), self.kernel.gradient(point, weights)

    def value_and_gradient_anywhere(
        self, point: Floats, *, rough: bool = False
    ) -> tuple[float, Floats]:
        """For samplers: minus infinity where double precision fails, which is a divergence."""
        if np.all(np.abs(point) < 230) and point[-1] <= np.log(self.sample.breakdown_scale):
            with suppress(np.linalg.LinAlgError):
                return self.value_and_gradient(point, rough=rough)
        return -np.inf, np.zeros(len(point))

    def noise(self, point: Floats) -> float:
        """An estimate of the noise's standard deviation."""
        rss = self._solve(self.kernel.covariance(point)).rss
        return float(np.sqrt(rss / self.degrees_of_freedom))

    def _project(self, solution: _Solution) -> Floats:
        """Q'HQ"""
        basis = self.columns[:, 2:]
        white = linalg.solve(solution.factor, basis)
        along = solution.white_intercept @ white
        return basis.T @ basis - white.T @ white + np.outer(along, along)

    def projection(self, point: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and covariance of Q'(f - offset), for any columns Q."""
        solution = self._solve(self.kernel.covariance(point))
        mean = self.columns[:, 2:].T @ (self.columns[:, 1] - solution.unwhiten()[0])
        return mean, self._project(solution) * solution.rss / (self.degrees_of_freedom - 2)

    def statistics(self, point: Floats) -> Statistics:
        """All that the candidates need. Q must be orthonormal, and span the constant."""
        covariance = self.kernel.covariance(point)
        doubled = 2 * covariance
        doubled[np.diag_indices_from(doubled)] -= 1
        log_det_doubled = self._solve(doubled).log_det + self.sample.constant_mean * np.log(2)
        solution = self._solve(covariance)
        residual, intercept = solution.unwhiten()
        basis, mean = self.columns[:, 2:], self.columns[:, 1] - residual
        outside = mean - basis @ (basis.T @ mean)
        projected_hat = self._project(solution)
        return Statistics.from_moments(
            rows=self.sample.rows,
            gap=np.array([outside @ outside]),
            residual=(basis.T @ residual)[None],
            rss=np.array([solution.rss]),
            trace=np.array([(1 - _residual_diagonal(solution, intercept)).sum()]),
            projected_hat=projected_hat[None],
            log_det=np.array([log_det_doubled - solution.log_det]),
        )

    def predict(self, point: Floats, inputs: Floats) -> tuple[Floats, Floats, float]:
        """At new inputs: f's posterior mean, its variance over the noise variance, and R0."""
        solution = self._solve(self.kernel.covariance(point))
        inverse = linalg.invert_triangle(solution.factor)
        mean, variance = np.empty((2, len(inputs)))
        for rows in blocks(len(inputs), 2**21 // len(inverse)):
            cross = self.kernel.cross_covariance(point, inputs[rows])
            white = blas.dtrmm(1.0, inverse, cross, lower=1)
            mean[rows] = solution.white_residual @ white
            intercept = solution.intercept_precision**-0.5 - solution.white_intercept @ white
            variance[rows] = np.exp(2 * point[-1]) - np.einsum("ij,ij->j", white, white)
            variance[rows] += intercept**2
        return mean + solution.intercept + self.sample.offset, variance.clip(0), solution.rss

    def residuals(self, point: Floats) -> tuple[Floats, Floats, float]:
        """At the rows of the data: e, the diagonal of I - H, and R0."""
        if self.kernel.rank is not None:
            mean, leverage, rss = self.predict(point, self.sample.inputs)
            return self.sample.response - mean, (1 - leverage).clip(1e-6), rss
        solution = self._solve(self.kernel.covariance(point))
        residual, intercept = solution.unwhiten()
        return residual, _residual_diagonal(solution, intercept), solution.rss


def _residual_diagonal(solution: _Solution, intercept: Floats) -> Floats:
    """The diagonal of I - H. This overwrites the solution's factor."""
    inverse = linalg.invert_triangle(solution.factor)
    return np.einsum("ij,ij->j", inverse, inverse) - intercept**2
