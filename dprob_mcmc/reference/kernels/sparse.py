"""The process on a basis that the data chose. What lies outside it is taken to be absent."""

import numpy as np
from numpy.typing import ArrayLike

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.low_rank import LowRankKernel
from dprob_mcmc.sampling.hyperparameters import SCALE
from dprob_mcmc.support.arrays import Floats


class SparseKernel(LowRankKernel):
    def _functions(self, inputs: Floats) -> Floats:
        """Past the fitted range they stay level, where polynomials would run away."""
        inputs = np.where(self._sample.is_factor, inputs, inputs.clip(0, 1))
        return self._products([a.functions(x) for a, x in zip(self._axes, inputs.T, strict=True)])

    def _cross(self, point: Floats, inputs: Floats) -> Floats:
        return self._functions(inputs) @ self._expand(self._by_axis(point))

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        shares = np.einsum("ij,ij->i", self._cross(point, inputs), self._functions(inputs))
        return np.exp(2 * point[SCALE]) * shares

    def error(self, point: Floats) -> float:
        """The choice of the basis has tested that."""
        return 0.0


def low_rank_kind(data: Data, degrees: ArrayLike) -> type[LowRankKernel]:
    is_chosen = data.basis is not None and np.array_equal(degrees, data.basis)
    return SparseKernel if is_chosen else LowRankKernel
