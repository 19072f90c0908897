"""The reference at given hyperparameters: likelihood, statistics and predictions.

With C = K + I, and a trend T whose coefficients have a flat prior:

    I - H = C^-1 - BB',  where BB' = C^-1 T (T'C^-1 T)^-1 T'C^-1
    log p(y | point) = -log|C| / 2 - log|T'C^-1 T| / 2 - (degrees of freedom / 2) log R0
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.reference.kernels.kernel import Kernel, build_kernel, is_mild
from dprob_mcmc.reference.kernels.linalg import Solution
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.sampling.hyperparameters import SCALE
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats, Ints, blocks


class Residuals(NamedTuple):
    """At the rows of the data: the residual e = (I - H)y, the diagonal of I - H, and R0."""

    residual: Floats
    diagonal: Floats
    rss: float


@dataclass(frozen=True)
class Solver:
    """The Gaussian reference's linear algebra, for one set of data and any hyperparameters."""

    data: Data
    kernel: Kernel
    columns: Floats
    """In the kernel's coordinates: the trend T, the response less its offset, the basis Q."""

    @classmethod
    def build(cls, data: Data, basis: Floats | None = None, degrees: Ints | None = None) -> Self:
        """The exact solver, or the low-rank one on the given polynomial degrees."""
        parts = [data.trend, data.y - data.level]
        columns = np.column_stack(parts if basis is None else [*parts, basis])
        kernel, columns, _ = build_kernel(data, degrees, columns)
        return cls(data, kernel, columns)

    @property
    def largest_scale(self) -> float:
        return self.data.largest_scale

    @property
    def trend_size(self) -> int:
        return self.data.trend.shape[1]

    @property
    def response(self) -> Floats:
        return self.columns[:, self.trend_size]

    @property
    def basis(self) -> Floats:
        return self.columns[:, self.trend_size + 1 :]

    @property
    def degrees_of_freedom(self) -> int:
        return self.data.rows - self.trend_size

    def _solve(self, covariance: Floats) -> Solution:
        return Solution.of(covariance, self.columns[:, : self.trend_size + 1])

    def _log_likelihood(self, solution: Solution) -> float:
        return -0.5 * (solution.log_det + self.degrees_of_freedom * float(np.log(solution.rss)))

    def log_likelihood(self, point: Floats) -> float:
        return self._log_likelihood(self._solve(self.kernel.covariance(point)))

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        """The log likelihood and its gradient by the point, from one factorisation.

        `rough` lets the gradient use a single-precision inverse. The value is always in double.
        """
        signal = self.data.rows * float(np.exp(2 * point[SCALE])) + self.data.held_variance
        rough = rough and self.kernel.rank is None and is_mild(point, signal)
        solution = self._solve(self.kernel.covariance(point))
        value = self._log_likelihood(solution)
        length = np.sqrt(self.degrees_of_freedom)
        weights = solution.gradient_weights(length, single_precision=rough)
        return value, self.kernel.gradient(point, weights)

    def noise(self, point: Floats) -> float:
        """An estimate of the noise's standard deviation."""
        rss = self._solve(self.kernel.covariance(point)).rss
        return float(np.sqrt(rss / self.degrees_of_freedom))

    def _project(self, solution: Solution) -> Floats:
        """Q'HQ"""
        white = linalg.solve(solution.factor, self.basis)
        along = solution.white[:, :-1].T @ white
        return self.basis.T @ self.basis - white.T @ white + along.T @ along

    def projection(self, point: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and covariance of Q'(f - offset), for any columns Q."""
        solution = self._solve(self.kernel.covariance(point))
        mean = self.basis.T @ (self.response - solution.unwhiten()[0])
        return mean, self._project(solution) * solution.rss / (self.degrees_of_freedom - 2)

    def statistics(self, point: Floats) -> Statistics:
        """All that the candidates need. Q must be orthonormal, and span the constant."""
        return self._statistics(point)[0]

    def statistics_and_residuals(self, point: Floats) -> tuple[Statistics, Residuals]:
        statistics, residuals = self._statistics(point)
        return statistics, residuals if self.kernel.rank is None else self.residuals(point)

    def _statistics(self, point: Floats) -> tuple[Statistics, Residuals]:
        """The statistics, and the residuals in the kernel's coordinates."""
        covariance = self.kernel.covariance(point)
        halved = covariance.copy("F")  # of I + 2K
        np.einsum("ii->i", halved)[:] -= 0.5
        log_det_doubled = self._solve(halved).log_det + len(halved) * np.log(2)
        solution = self._solve(covariance)
        log_det = log_det_doubled - solution.log_det
        projected_hat = self._project(solution)
        residuals = _residuals(solution)
        mean = self.response - residuals.residual
        outside = mean - self.basis @ (self.basis.T @ mean)
        statistics = Statistics.from_moments(
            rows=self.data.rows,
            gap=np.array([outside @ outside]),
            residual=(self.basis.T @ residuals.residual)[None],
            rss=np.array([solution.rss]),
            trace=np.array([(1 - residuals.diagonal).sum()]),
            projected_hat=projected_hat[None],
            log_det=np.array([log_det]),
        )
        return statistics, residuals

    def predict(self, point: Floats, places: Floats) -> tuple[Floats, Floats, float]:
        """f's posterior mean, its variance over the noise's, and R0, at rows like `Data.places`."""
        solution = self._solve(self.kernel.covariance(point))
        inverse, triangle = linalg.invert_triangle(solution.factor), solution.triangle
        inputs = self.data.warped(places)
        to_white = np.linalg.inv(triangle[:-1, :-1])
        mean, variance = np.empty((2, len(inputs)))
        for rows in blocks(len(inputs), 2**21 // len(inverse)):
            cross = self.kernel.cross_covariance(point, inputs[rows])
            white = blas.dtrmm(1.0, inverse, cross, lower=1)
            along = white.T @ solution.white
            trend = self.data.trend_at(places[rows]) @ to_white
            mean[rows] = along[:, -1] * triangle[-1, -1] + trend @ triangle[:-1, -1]
            prior = self.kernel.variance(point, inputs[rows])
            variance[rows] = prior - np.einsum("ij,ij->j", white, white)
            variance[rows] += ((trend - along[:, :-1]) ** 2).sum(axis=1)
        return mean + self.data.offset, variance.clip(0), solution.rss

    def surface(self, point: Floats) -> Surface:
        solution = self._solve(self.kernel.covariance(point))
        variance = solution.rss / (self.degrees_of_freedom - 2)
        return Surface.of(self.kernel, point, solution, self.data.offset, 1.0, variance)

    def residuals(self, point: Floats) -> Residuals:
        if self.kernel.rank is None:
            return _residuals(self._solve(self.kernel.covariance(point)))
        mean, leverage, rss = self.predict(point, self.data.places)
        root = self.data.root
        return Residuals(self.data.y - root * mean, (1 - root**2 * leverage).clip(1e-6), rss)


def _residuals(solution: Solution) -> Residuals:
    """The residuals in the kernel's coordinates. This overwrites the solution's factor."""
    residual, trend = solution.unwhiten()
    inverse = linalg.invert_triangle(solution.factor)
    diagonal = np.einsum("ij,ij->j", inverse, inverse) - (trend**2).sum(axis=1)
    return Residuals(residual, diagonal, solution.rss)
