"""The mean's Gaussian process when each row has a known noise variance of its own.

It works in the kernel's coordinates: the rows themselves, or an orthonormal basis U.
There the data are the weighted least-squares estimates, with noise covariance N, and C = K + N.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.reference.kernels.kernel import Kernel, build_kernel, is_mild
from dprob_mcmc.reference.merging import Merging
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.sampling.hyperparameters import SCALE
from dprob_mcmc.support.arrays import Floats, blocks

_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Process:
    """The process's prior, in the kernel's coordinates."""

    data: Data
    kernel: Kernel
    trend: Floats
    """The trend's columns, in those coordinates."""
    span: Floats | None
    """U if it is of low rank."""
    merging: Merging | None = None
    """U if it merges rows. `Weighted` takes no such process."""
    degrees: list[list[int]] | None = None

    @classmethod
    def build(cls, data: Data, degrees: list[list[int]] | None) -> Self:
        chosen = None if degrees is None else np.array(degrees)
        return cls(data, *build_kernel(data, chosen, data.trend, keep_span=True), degrees=degrees)

    @classmethod
    def exact(cls, data: Data, merging: Merging | None) -> Self:
        """The exact process, with one coordinate for each row or for each of the merged places."""
        if merging is None:
            return cls.build(data, None)
        trend = merging.to_coordinates(data.trend)
        return cls(data, *build_kernel(merging.merged(data), None, trend), merging)

    def freed(self, columns: Floats) -> Self:
        """The same process with these `Data.free_columns`."""
        data = replace(self.data, free_columns=columns)
        return (
            self.exact(data, self.merging) if self.span is None else self.build(data, self.degrees)
        )

    def at_rows(self, coordinates: Floats) -> Floats:
        if self.span is not None:
            return self.span @ coordinates
        return self.merging.at_rows(coordinates) if self.merging else coordinates

    def information(self, weights: Floats) -> Floats:
        """U'WU, for a process that has a span U. It is summed in blocks that stay in the cache."""
        span, roots = cast(Floats, self.span), np.sqrt(weights)[:, None]
        parts = (span[rows] * roots[rows] for rows in blocks(len(span), _ROWS_AT_ONCE))
        return np.asfortranarray(sum(part.T @ part for part in parts))

    def variances_at_rows(self, covariance: Floats) -> Floats:
        """The diagonal of U C U', in the same blocks."""
        span = cast(Floats, self.span)
        parts = (span[rows] for rows in blocks(len(span), _ROWS_AT_ONCE))
        return np.hstack([np.vecdot(part @ covariance, part) for part in parts]).clip(0)

    def to_coordinates(self, by_row: Floats) -> Floats:
        if self.span is not None:
            return self.span.T @ by_row
        return self.merging.to_coordinates(by_row) if self.merging else by_row

    def covariance(self, point: Floats) -> Floats:
        """K, with just enough on its diagonal to be factorised. See `Kernel.covariance`."""
        matrix = self.kernel.covariance(point)
        total = self.data.rows * np.exp(2 * point[SCALE]) + self.data.held_variance
        nugget = 1e-14 * total + 1e-13
        np.einsum("ii->i", matrix)[:] += nugget - 1
        return matrix

    def root(self, point: Floats) -> Floats:
        """The Cholesky factor of K, which the caller may keep."""
        return linalg.cholesky(self.covariance(point)).copy("F")

    def extend(self, point: Floats, values: Floats, places: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the process at new rows, given its coordinates."""
        root = self.root(point)
        inputs = self.data.warped(places)
        white = linalg.solve(root, self.kernel.cross_covariance(point, inputs))
        variance = self.kernel.variance(point, inputs) - np.einsum("ij,ij->j", white, white)
        return linalg.solve(root, values) @ white, variance.clip(0)


@dataclass(frozen=True)
class Weighted:
    """The process given responses and their variances. It is a `Likelihood`."""

    process: Process
    response: Floats
    variance: Floats

    @property
    def largest_scale(self) -> float:
        return self.process.data.largest_scale

    @cached_property
    def noise(self) -> Floats:
        """N, or its diagonal if it has nothing else."""
        if self.process.span is None:
            return self.variance
        return np.asarray(np.linalg.inv(self.process.information(1 / self.variance)), float)

    def times_noise(self, values: Floats) -> Floats:
        return (self.noise * values.T).T if self.noise.ndim == 1 else self.noise @ values

    def estimates(self, responses: Floats) -> Floats:
        if (span := self.process.span) is None:
            return responses
        return self.noise @ (span.T @ (responses.T / self.variance).T)

    @cached_property
    def _columns(self) -> Floats:
        return np.column_stack([self.process.trend, self.estimates(self.response)])

    def _solve(self, point: Floats) -> linalg.Solution:
        matrix = self.process.covariance(point)
        (np.einsum("ii->i", matrix) if self.noise.ndim == 1 else matrix)[:] += self.noise
        return linalg.Solution.of(matrix, self._columns)

    def log_likelihood(self, point: Floats) -> float:
        solution = self._solve(point)
        return -(solution.log_det + solution.rss) / 2

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        solution = self._solve(point)
        value = -(solution.log_det + solution.rss) / 2
        data = self.process.data
        signal = (data.rows * np.exp(2 * point[SCALE]) + data.held_variance) / self.variance.min()
        rough = rough and self.process.span is None and is_mild(point, signal)
        weights = solution.gradient_weights(solution.triangle[-1, -1], single_precision=rough)
        return value, self.process.kernel.gradient(point, weights)

    def draw(self, point: Floats, root: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The trend's coefficients and the process's coordinates. `root` is `Process.root`.

        A draw from the prior is corrected by how far its own simulated data are from the real.
        """
        factor, _, triangle = self._solve(point)
        noise = rng.standard_normal(len(triangle) - 1)
        slopes = solve_triangular(triangle[:-1, :-1], triangle[:-1, -1] + noise)
        errors = self.estimates(np.sqrt(self.variance) * rng.standard_normal(len(self.variance)))
        rest = self._columns[:, -1] - self.process.trend @ slopes - errors
        surprise = rest - root @ rng.standard_normal(len(root))
        weights = cho_solve((factor, True), surprise, check_finite=False)
        return slopes, rest - self.times_noise(weights)

    def surface(self, point: Floats, level: float, sd: float) -> Surface:
        """The posterior, for responses that are measured from `level` in multiples of `sd`."""
        return Surface.of(self.process.kernel, point, self._solve(point), level, sd, sd**2)

    def smoother(self, point: Floats) -> "Smoother":
        factor, white, _ = self._solve(point)
        trend = linalg.solve(factor, white[:, :-1], transposed=True)
        return Smoother(self, linalg.invert_triangle(factor).copy("F"), trend)


@dataclass(frozen=True)
class Smoother:
    """The posterior at one point. Its precision for the data is inverse' inverse - trend trend'."""

    weighted: Weighted
    inverse: Floats
    trend: Floats

    def mean(self, responses: Floats) -> Floats:
        """The posterior mean at the rows, for one response or a column of each."""
        data = self.weighted.estimates(responses)
        alpha = self.inverse.T @ (self.inverse @ data) - self.trend @ (self.trend.T @ data)
        return self.weighted.process.at_rows(data - self.weighted.times_noise(alpha))

    def leverage(self) -> Floats:
        """Each row's posterior variance over its noise variance."""
        noise, span = self.weighted.noise, self.weighted.process.span
        if span is None:
            squares = np.einsum("ij,ij->j", self.inverse, self.inverse)
            return 1 - noise * (squares - (self.trend**2).sum(axis=1))
        white, trend = self.inverse @ noise, noise @ self.trend
        covariance = noise - white.T @ white + trend @ trend.T
        return np.einsum("ij,ij->i", span @ covariance, span) / self.weighted.variance
