"""The linear algebra of a Gaussian process under a likelihood of known curvature W.

In the kernel's coordinates the data's information is G = LL', where L is sqrt(W) for the rows
themselves. All else comes from B = I + L'KL, which is well conditioned whatever K is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.reference.process import Process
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
    def of(cls, curvatures: Floats, process: Process) -> Self:
        weights = np.maximum(curvatures, max(_LEAST_WEIGHT, 1e-12 * curvatures.max()))
        if process.span is not None:
            return cls(linalg.cholesky(process.information(weights)), weights)
        if merging := process.merging:
            return cls(np.sqrt(merging.to_coordinates(weights) / merging.roots), weights)
        return cls(np.sqrt(weights), weights)

    def times(self, vector: Floats) -> Floats:
        return self.values * vector if self.values.ndim == 1 else self.values @ vector

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        if self.values.ndim == 1:
            return (right.T / self.values).T
        return linalg.solve(self.values, right, transposed=transposed)

    def around(self, symmetric: Floats, *, transposed: bool) -> Floats:
        """L M L', or L'ML if `transposed`."""
        if self.values.ndim == 1:
            result = np.empty_like(symmetric, order="F")
            _scale(symmetric.T, self.values, result.T)
            return result
        whole = np.where(np.tri(len(symmetric), dtype=bool), symmetric, symmetric.T).T
        half = blas.dtrmm(1.0, self.values, whole, lower=1, trans_a=transposed, overwrite_b=1)
        return blas.dtrmm(1.0, self.values, half, 1, 1, not transposed, overwrite_b=1)


@dataclass(frozen=True)
class Factor:
    """L, and the Cholesky factor of B."""

    root: Root
    cholesky: Floats

    @classmethod
    def of(cls, covariance: Floats, curvatures: Floats, process: Process) -> Self:
        root = Root.of(curvatures, process)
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

    def variances(self, process: Process) -> Floats:
        """The posterior variances at the rows."""
        if process.span is None:
            variances = (1 - self.matrix.diagonal()).clip(0) / self.root.values**2
            return process.at_rows(np.sqrt(variances)) ** 2
        return process.variances_at_rows(self.covariance(np.eye(len(self.matrix))))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """So many columns of normal coordinates with the posterior's covariance."""
        size = len(self.matrix)
        factor, order, rank, _ = lapack.dpstrf(np.eye(size) - self.matrix, tol=1e-9, lower=1)
        white = np.tril(factor[:, :rank]) @ rng.standard_normal((rank, count))
        return self.root.solve(white[np.argsort(order)], transposed=True)
