"""Gamma noise, whose standard deviation is in proportion to the mean."""

import numpy as np
from scipy.special import gammaincinv, gammaln

from dprob_mcmc.support.arrays import Floats


class GammaNoise:
    """Its extra is the log of its shape."""

    lowest = 0.0

    def log_density(self, y: Floats, mean: Floats, extras: Floats) -> Floats:
        shape, ratio = np.exp(extras), y / mean
        constant = shape * (extras - 1) - gammaln(shape)
        return constant + shape * (np.log(ratio) + 1 - ratio) - np.log(y)

    def quantile(self, probability: Floats, mean: Floats, extras: Floats) -> Floats:
        return mean * (gammaincinv(np.exp(extras), probability) * np.exp(-extras))

    def log_prior(self, extras: Floats) -> Floats:
        return 0 * extras[..., 0]

    def first_extras(self, y: Floats, mean: Floats) -> Floats:
        return -np.log([2 * np.mean(y / mean - 1 - np.log(y / mean))])

    def named(self, extras: Floats) -> dict[str, Floats]:
        return {"noise shape": np.exp(extras[..., 0])}
