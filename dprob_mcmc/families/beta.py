"""Beta noise, for a proportion. Its variance is mean (1 - mean) / (1 + precision)."""

import numpy as np
from scipy.special import betaincinv, betaln

from dprob_mcmc.support.arrays import Floats

_EDGE = 1e-15
"""Doubles cannot come nearer to 1, so no response or quantile is taken to."""


class BetaNoise:
    """Beta noise. Its auxiliary parameter is the log of its precision."""

    lowest, highest, size_power = 0.0, 1.0, -2.0

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        a, b = np.exp(auxiliary) * mean, np.exp(auxiliary) * (1 - mean)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        a, b = np.exp(auxiliary) * mean, np.exp(auxiliary) * (1 - mean)
        return betaincinv(a, b, probability).clip(1e-300, 1 - _EDGE)

    def log_prior(self, auxiliary: Floats) -> Floats:
        return 0 * auxiliary[..., 0]

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        return np.log([max(np.mean(mean * (1 - mean)) / np.mean((y - mean) ** 2) - 1, 0.5)])

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        return {"noise precision": np.exp(auxiliary[..., 0])}
