"""The kernel of a sample, exact or of low rank, with any terms that the sample holds."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.exact import ExactKernel
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.kernels.sparse import low_rank_kind
from dprob_mcmc.support.arrays import Floats, Ints


class HeldKernel:
    """Its inputs are the process's, followed by the held columns. HH' has no hyperparameter."""

    def __init__(self, process: Kernel, held: Floats) -> None:
        """`held` is H, in the process's coordinates."""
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
        own, held = self._split(inputs)
        return self._process.cross_covariance(point, own) + self._held @ held.T

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        own, held = self._split(inputs)
        return self._process.variance(point, own) + (held**2).sum(axis=1)

    def error(self, point: Floats) -> float:
        return self._process.error(point)


class Built(NamedTuple):
    kernel: Kernel
    columns: Floats
    """Those that were given, in the kernel's coordinates."""
    span: Floats | None
    """The coordinates' orthonormal basis, if it was asked for and is not the rows themselves."""


def build_kernel(
    data: Data, degrees: Ints | None, columns: Floats, *, keep_span: bool = False
) -> Built:
    """The exact kernel, or the low-rank one on the given polynomial degrees."""
    kernel: Kernel
    if degrees is None:
        kernel, held, span = ExactKernel(data), data.held, None
    else:
        kernel = low = low_rank_kind(data, degrees)(data, degrees, columns, keep_span=keep_span)
        held, columns, span = low.held, low.columns, low.span
    return Built(HeldKernel(kernel, held) if np.size(held) else kernel, columns, span)
