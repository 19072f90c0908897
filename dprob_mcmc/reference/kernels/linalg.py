"""Dense factorisations, in place, on the lower triangle of Fortran-ordered arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from dprob_mcmc.support.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    factor, info = lapack.dpotrf(matrix, lower=1, clean=1, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("K + I is not positive definite to working precision.")
    return factor


def solve(factor: Floats, right: Floats, *, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(factor, right, lower=1, trans=int(transposed))[0]


def orthonormalise(columns: Floats) -> tuple[Floats, Floats]:
    """Q and R, with none of `numpy.linalg.qr`'s overhead."""
    packed, reflectors, _, _ = lapack.dgeqrf(columns, overwrite_a=1)
    triangle = np.triu(packed[: len(reflectors)])
    return lapack.dorgqr(packed, reflectors, overwrite_a=1)[0], triangle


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
    if not single_precision:
        return lapack.dlauum(invert_triangle(factor), lower=1, overwrite_c=1)[0]
    factor[:] = lapack.slauum(invert_triangle(factor.astype(np.float32)), lower=1, overwrite_c=1)[0]
    return factor
