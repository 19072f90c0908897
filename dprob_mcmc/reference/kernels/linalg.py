"""Dense factorisations, in place, on the lower triangle of Fortran-ordered arrays."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from dprob_mcmc.support.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """Factorise a matrix as LL', and return L."""
    factor, info = lapack.dpotrf(matrix, lower=1, clean=1, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("K + I is not positive definite to working precision.")
    return factor


def solve(factor: Floats, right: Floats, *, transposed: bool = False) -> Floats:
    """Solve Lx = right, or L'x = right if `transposed`."""
    return lapack.dtrtrs(factor, right, lower=1, trans=int(transposed))[0]


def invert_triangle(factor: NDArray[Any]) -> NDArray[Any]:
    """Invert by halves. This does the work in trmm, which outruns OpenBLAS's own trtri."""
    is_single = factor.dtype == np.float32
    if len(factor) <= 48:
        (lapack.strtri if is_single else lapack.dtrtri)(factor, lower=1, overwrite_c=1)
        return factor
    half, multiply = len(factor) // 16 * 8, blas.strmm if is_single else blas.dtrmm
    top = invert_triangle(np.asfortranarray(factor[:half, :half]))
    bottom = invert_triangle(np.asfortranarray(factor[half:, half:]))
    corner = multiply(-1.0, top, factor[half:, :half], side=1, lower=1)
    factor[half:, :half] = multiply(1.0, bottom, corner, lower=1, overwrite_b=1)
    factor[:half, :half], factor[half:, half:] = top, bottom
    return factor


def invert_from_cholesky(factor: Floats, *, single_precision: bool = False) -> Floats:
    """Invert LL', given L."""
    if not single_precision:
        return lapack.dlauum(invert_triangle(factor), lower=1, overwrite_c=1)[0]
    factor[:] = lapack.slauum(invert_triangle(factor.astype(np.float32)), lower=1, overwrite_c=1)[0]
    return factor


@cache
def _upper(rows: int, columns: int) -> Floats:
    return np.triu(np.ones((rows, columns)))


class Solution(NamedTuple):
    """Least squares of y on a trend T under the covariance C = LL', as the QR of L^-1 [T y]."""

    factor: Floats
    white: Floats
    """Orthonormal columns: the trend's, and then the residual's."""
    triangle: Floats

    @classmethod
    def of(cls, covariance: Floats, columns: Floats) -> "Solution":
        """Solve for `columns`, which are [T y], with none of `numpy.linalg.qr`'s overhead."""
        factor = cholesky(covariance)
        packed, reflectors, _, _ = lapack.dgeqrf(solve(factor, columns), overwrite_a=1)
        triangle = packed[: len(reflectors)] * _upper(len(reflectors), packed.shape[1])
        return cls(factor, lapack.dorgqr(packed, reflectors, overwrite_a=1)[0], triangle)

    @property
    def rss(self) -> float:
        return float(self.triangle[-1, -1] ** 2)

    @property
    def log_det(self) -> float:
        """log|C| + log|T'C^-1 T|. Read it before anything overwrites the factor."""
        pivots = np.concatenate([self.factor.diagonal(), np.abs(self.triangle.diagonal()[:-1])])
        return 2 * float(np.log(pivots).sum())

    def unwhiten(self) -> tuple[Floats, Floats]:
        """The residual e = (C^-1 - BB')y, and B, where BB' = C^-1 T (T'C^-1 T)^-1 T'C^-1."""
        columns = solve(self.factor, self.white, transposed=True)
        return columns[:, -1] * self.triangle[-1, -1], columns[:, :-1]

    def gradient_weights(self, length: float, *, single_precision: bool = False) -> Floats:
        """BB' + ee' length^2 / rss - C^-1, for `Kernel.gradient`. This overwrites the factor."""
        outer = solve(self.factor, self.white, transposed=True)
        outer[:, -1] *= length
        inverse = invert_from_cholesky(self.factor, single_precision=single_precision)
        return blas.dsyrk(1.0, outer, beta=-1.0, c=inverse, lower=1, overwrite_c=1)
