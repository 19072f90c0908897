"""Poisson's distribution, with a log link."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.links import LARGEST_LOG
from dprob_mcmc.support.arrays import Floats

LARGEST_MEAN = 1e15
"""The largest mean that can be simulated."""


@dataclass(frozen=True)
class Poisson(Discrete):
    """The Poisson family."""

    is_bounded = False
    has_coefficients = True

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return -gammaln(y + 1)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return y * np.minimum(eta, LARGEST_LOG) - self.mean(eta)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        return y - mean, mean

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, float]:
        return np.minimum(eta, LARGEST_LOG), -self.mean(eta), 0.0

    def log_zero(self, eta: Floats, trials: Floats) -> Floats:
        return self.coefficients(eta)[1]

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG))

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return self.mean(eta)

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.mean(eta).clip(max=LARGEST_MEAN)), dtype=float)
