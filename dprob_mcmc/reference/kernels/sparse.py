"""The process on a basis that the data chose. What lies outside it is taken to be absent."""

import numpy as np

from dprob_mcmc.reference.kernels.low_rank import LowRankKernel
from dprob_mcmc.sampling.hyperparameters import SCALE
from dprob_mcmc.support.arrays import Floats


class SparseKernel(LowRankKernel):
    """A low-rank kernel that is the whole process, at new inputs too."""

    def _functions(self, inputs: Floats) -> Floats:
        """The basis at new inputs, level past the fitted range, where polynomials run away."""
        inputs = np.where(self._data.is_factor, inputs, inputs.clip(0, 1))
        return self._products([a.functions(x) for a, x in zip(self._axes, inputs.T, strict=True)])

    def _cross(self, point: Floats, inputs: Floats) -> Floats:
        return self._functions(inputs) @ self._correlations(point)

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        shares = np.einsum("ij,ij->i", self._cross(point, inputs), self._functions(inputs))
        return np.exp(2 * point[SCALE]) * shares

    def error(self, point: Floats) -> float:
        """Zero, since the choice of the basis has tested what it leaves out."""
        return 0.0
