"""The linear algebra of a Gaussian process under a likelihood of known curvature W.

In the kernel's coordinates the data's information is G = LL', where L is sqrt(W) for the rows
themselves. All else comes from B = I + L'KL, which is well conditioned whatever K is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compiled import compiled

_LEAST_WEIGHT = 1e-7


@compiled(fastmath=True)
def _scale(transposed: Floats, root: Floats, result: Floats) -> None:
    for j in range(len(root)):
        source, target, rest, here = transposed[j, j:], result[j, j:], root[j:], root[j]
        for i in range(len(rest)):
            target[i] = source[i] * rest[i] * here


def product(symmetric: Floats, vector: Floats) -> Floats:
    """A symmetric matrix times a vector. Only lower triangles are read, here and throughout."""
    return blas.dsymv(1.0, symmetric, vector, lower=1)


@dataclass(frozen=True)
class Root:
    """L, or its diagonal if it has nothing else."""

    values: Floats
    weights: Floats
    """W, with no row quite flat."""

    @classmethod
    def of(cls, curvatures: Floats, span: Floats | None) -> Self:
        weights = np.maximum(curvatures, max(_LEAST_WEIGHT, 1e-12 * curvatures.max()))
        if span is None:
            return cls(np.sqrt(weights), weights)
        gram = blas.dsyrk(1.0, (span * np.sqrt(weights)[:, None]).T, lower=1)
        return cls(linalg.cholesky(gram), weights)

    def times(self, vector: Floats) -> Floats:
        return self.values * vector if self.values.ndim == 1 else self.values @ vector

    def solve(self, right: Floats) -> Floats:
        if self.values.ndim == 1:
            return (right.T / self.values).T
        return linalg.solve(self.values, right)

    def around(self, symmetric: Floats, *, transposed: bool) -> Floats:
        """L M L', or L'ML if `transposed`."""
        if self.values.ndim == 1:
            result = np.empty_like(symmetric, order="F")
            _scale(symmetric.T, self.values, result.T)
            return result
        right = self.values if transposed else self.values.T
        return np.asfortranarray(right.T @ blas.dsymm(1.0, symmetric, right, lower=1))


@dataclass(frozen=True)
class Factor:
    """L, and the Cholesky factor of B."""

    root: Root
    cholesky: Floats

    @classmethod
    def of(cls, covariance: Floats, curvatures: Floats, span: Floats | None) -> Self:
        root = Root.of(curvatures, span)
        matrix = root.around(covariance, transposed=True)
        np.einsum("ii->i", matrix)[:] += 1
        return cls(root, linalg.cholesky(matrix))

    def solve(self, vector: Floats) -> Floats:
        """(I + GK)^-1 times the vector."""
        half = blas.dtrsv(self.cholesky, self.root.solve(vector), lower=1)
        return self.root.times(blas.dtrsv(self.cholesky, half, lower=1, trans=1))

    def inverse(self, *, single_precision: bool = False) -> "Inverse":
        factor = self.cholesky.copy("F")
        matrix = linalg.invert_from_cholesky(factor, single_precision=single_precision)
        return Inverse(self.root, matrix)


@dataclass(frozen=True)
class Inverse:
    """L, and the inverse of B."""

    root: Root
    matrix: Floats

    def precision(self) -> Floats:
        """(K + G^-1)^-1"""
        return self.root.around(self.matrix, transposed=False)

    def covariance(self, columns: Floats) -> Floats:
        """The posterior covariance of columns' times the coordinates."""
        white = self.root.solve(columns)
        return white.T @ (white - blas.dsymm(1.0, self.matrix, white, lower=1))

    def variances(self, span: Floats | None) -> Floats:
        """The posterior variances at the rows."""
        if span is None:
            return (1 - self.matrix.diagonal()).clip(0) / self.root.weights
        return np.einsum("ij,ij->i", span @ self.covariance(np.eye(span.shape[1])), span).clip(0)
