"""The normal distribution."""

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm

from dprob_mcmc.support.arrays import Floats

ENTROPY = 0.5 * float(np.log(2 * np.pi * np.e))


class Normal:
    def cdf(self, values: Floats) -> Floats:
        return ndtr(values)

    def quantile(self, probability: float) -> Floats:
        return ndtri(probability)

    def log_density(self, values: Floats) -> Floats:
        return 0.5 * (1 - values**2) - ENTROPY

    def quadrature(self) -> tuple[Floats, Floats]:
        nodes, weights = roots_hermitenorm(12)
        return nodes, weights / weights.sum()
