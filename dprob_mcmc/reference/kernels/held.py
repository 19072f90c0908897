"""The process together with the terms that the reference holds: K + HH'."""

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.support.arrays import Floats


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
