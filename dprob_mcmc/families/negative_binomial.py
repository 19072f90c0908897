"""A Poisson count whose mean has a gamma factor, of mean 1 and standard deviation s.

Its variance is mean + (s mean)^2, and s is the exponential of `overdispersion`.
"""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.families import rising
from dprob_mcmc.families.discrete import OVERDISPERSION
from dprob_mcmc.families.poisson import LARGEST_MEAN, Poisson
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The negative binomial family."""

    overdispersion: Floats | float = -0.7
    auxiliary = (OVERDISPERSION,)
    plain = Poisson()

    @property
    def size(self) -> Floats:
        """The shape of the gamma factor, which is R's theta."""
        return np.exp(-2 * np.asarray(self.overdispersion))

    def describe(self) -> list[str]:
        if (share := 1 / self.size.item()) < 1e-7:
            return ["it has no overdispersion"]
        return [f"a count of mean m has the variance m + {share:.3g} m²"]

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, float]:
        log_ratio = np.logaddexp(0, eta - np.log(self.size))
        return eta - log_ratio, -self.size * log_ratio, 0.0

    def log_excess(self, y: Floats) -> Floats:
        return rising.log_excess(self.size, y)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        slope, constant, _ = self.coefficients(eta)
        return slope * y + constant + self.log_excess(y)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        share = self.size / (self.size + mean)
        return (y - mean) * share, mean * (1 + y / self.size) * share**2

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        mean = self.mean(eta)
        return mean + mean**2 / self.size

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        means = rng.gamma(self.size, self.mean(eta) / self.size)
        return np.asarray(rng.poisson(np.minimum(means, LARGEST_MEAN)), dtype=float)
