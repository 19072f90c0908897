"""The kernel of the data, exact or of low rank, with any terms that the data hold."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.exact import ExactKernel
from dprob_mcmc.reference.kernels.low_rank import LowRankKernel
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE
from dprob_mcmc.support.arrays import Floats, Ints


class Kernel(Protocol):
    """K in some orthonormal coordinates, outside which it is zero."""

    rank: int | None

    def covariance(self, point: Floats) -> Floats:
        """K + I, in the lower triangle. The caller may overwrite it, but not keep it."""

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        """Half the sum of weights * dK/dpoint, at the point last given to `covariance`."""

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        """The covariance of the coordinates (rows) with f at new inputs (columns)."""

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        """The prior variance of f at new inputs."""

    def variance_of_sums(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        """The prior variance of a weighted sum of f at new inputs, for each column of weights."""

    def error(self, point: Floats) -> float:
        """The variance that the kernel leaves out, over all rows, in units of the noise's."""


def is_mild(point: Floats, signal: float) -> bool:
    """Whether a single-precision inverse cannot underflow, and gives a gradient good to about 0.01.
    `signal` is the trace of K over the noise's variance."""
    return bool(point[BANDWIDTHS].min() > np.log(0.1) and signal < 1e5)


class SparseKernel(LowRankKernel):
    """A low-rank kernel that is the whole process, at new inputs too."""

    def _cross(self, point: Floats, inputs: Floats) -> Floats:
        return self._functions(inputs) @ self._correlations(point)

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        shares = np.einsum("ij,ij->i", self._cross(point, inputs), self._functions(inputs))
        return np.exp(2 * point[SCALE]) * shares

    def variance_of_sums(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        return self._variance_in_basis(point, inputs, weights)

    def error(self, point: Floats) -> float:
        """Zero, since the choice of the basis has tested what it leaves out."""
        return 0.0


class HeldKernel:
    """A process's kernel plus HH', which is fixed. The held columns come last in its inputs."""

    def __init__(self, process: Kernel, held: Floats) -> None:
        """Take H as `held`, in the process's coordinates."""
        self._process, self._held, self.rank = process, np.asfortranarray(held), process.rank

    def _split(self, inputs: Floats) -> tuple[Floats, Floats]:
        count = self._held.shape[1]
        return inputs[:, :-count], inputs[:, -count:]

    def covariance(self, point: Floats) -> Floats:
        matrix = self._process.covariance(point)
        return blas.dsyrk(1.0, self._held, beta=1.0, c=matrix, lower=1, overwrite_c=1)

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        return self._process.gradient(point, weights)

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        predictors, held = self._split(inputs)
        return self._process.cross_covariance(point, predictors) + self._held @ held.T

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        predictors, held = self._split(inputs)
        return self._process.variance(point, predictors) + (held**2).sum(axis=1)

    def variance_of_sums(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        predictors, held = self._split(inputs)
        of_held = ((held.T @ weights) ** 2).sum(axis=0)
        return self._process.variance_of_sums(point, predictors, weights) + of_held

    def error(self, point: Floats) -> float:
        return self._process.error(point)


def build_kernel(
    data: Data, degrees: Ints | None, columns: Floats, *, keep_span: bool = False
) -> tuple[Kernel, Floats, Floats | None]:
    """The kernel, exact or on the given polynomial degrees, and `columns` in its coordinates.

    Last comes their orthonormal basis, if it is asked for and is not the rows themselves.
    """
    kernel: Kernel
    if degrees is None:
        kernel, held, span = ExactKernel(data), data.held, None
    else:
        is_sparse = data.basis is not None and np.array_equal(degrees, data.basis)
        kind = SparseKernel if is_sparse else LowRankKernel
        kernel = low = kind(data, degrees, columns, keep_span=keep_span)
        held, columns, span = low.held, low.columns, low.span
    return HeldKernel(kernel, held) if np.size(held) else kernel, columns, span
