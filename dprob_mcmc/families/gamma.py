"""Gamma noise, whose standard deviation is in proportion to the mean."""

import numpy as np
from scipy.special import gammaincinv, gammaln

from dprob_mcmc.support.arrays import Floats


class GammaNoise:
    """Gamma noise. Its auxiliary parameter is the log of its shape."""

    lowest, highest, size_power = 0.0, np.inf, -2.0

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        shape, ratio = np.exp(auxiliary), y / mean
        constant = shape * (auxiliary - 1) - gammaln(shape)
        return constant + shape * (np.log(ratio) + 1 - ratio) - np.log(y)

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        return mean * (gammaincinv(np.exp(auxiliary), probability) * np.exp(-auxiliary))

    def log_prior(self, auxiliary: Floats) -> Floats:
        return 0 * auxiliary[..., 0]

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        return -np.log([2 * np.mean(y / mean - 1 - np.log(y / mean))])

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        return {"noise shape": np.exp(auxiliary[..., 0])}
