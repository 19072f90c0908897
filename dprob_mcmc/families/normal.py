"""The normal distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from dprob_mcmc.support.arrays import Floats

ENTROPY = 0.5 * float(np.log(2 * np.pi * np.e))


@dataclass(frozen=True)
class Normal:
    """The standard normal distribution."""

    def cdf(self, values: Floats) -> Floats:
        return ndtr(values)

    def quantile(self, probability: float) -> Floats:
        return ndtri(probability)

    def log_density(self, values: Floats) -> Floats:
        return 0.5 * (1 - values**2) - ENTROPY

    def quadrature(self, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The trapezoid rule."""
        nodes = 0.8 * (np.arange(-9, 10) + shift)
        return nodes, softmax(-(nodes**2) / 2, axis=-1)


class NormalNoise:
    """Gaussian noise. Its auxiliary parameter is the log of its standard deviation."""

    lowest, highest, size_power = -np.inf, np.inf, 1.0

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        return Normal().log_density((y - mean) * np.exp(-auxiliary)) - auxiliary

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        return mean + np.exp(auxiliary) * ndtri(probability)

    def log_prior(self, auxiliary: Floats) -> Floats:
        return 0 * auxiliary[..., 0]

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        return np.log([np.mean((y - mean) ** 2)]) / 2

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        return {"noise sd": np.exp(auxiliary[..., 0])}
