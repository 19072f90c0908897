"""Events out of trials that share a random chance. Two of them have the correlation
s^2 / (1 + s^2), where s is the exponential of `overdispersion`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit

from dprob_mcmc.families import rising
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import OVERDISPERSION, Discrete
from dprob_mcmc.families.links import chained
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class BetaBinomial(Binomial):
    """The beta-binomial family."""

    overdispersion: Floats | float = -1.0
    has_coefficients: ClassVar[bool] = False

    @property
    def auxiliary(self) -> tuple[str, ...]:
        return (OVERDISPERSION,)

    @property
    def plain(self) -> Discrete:
        return Binomial(self.link)

    def describe(self) -> list[str]:
        if (correlation := expit(2 * np.ravel(self.overdispersion)[0])) < 1e-7:
            return ["it has no overdispersion"]
        return [f"two trials of a row have the correlation {correlation:.2g}"]

    def _shapes(self, eta: Floats) -> tuple[Floats, Floats]:
        log_odds, total = self.to_common(eta).clip(-100, 100), np.exp(-2 * self.overdispersion)
        return total * expit(log_odds), total * expit(-log_odds)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        a, b = self._shapes(eta)
        excess = rising.log_excess(a, y) + rising.log_excess(b, trials - y)
        plain = Binomial().log_kernel(y, self.to_common(eta).clip(-100, 100), trials)
        return plain + excess - rising.log_excess(a + b, trials)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        a, b = self._shapes(eta)
        up, up_again = rising.log_slopes(a, y)
        down, down_again = rising.log_slopes(b, trials - y)
        p, q = a / (a + b), b / (a + b)
        curvature = p * q * (up + down) - q**2 * up_again - p**2 * down_again
        return chained(self.link, eta, q * up - p * down, curvature)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return super().variance(eta, trials) * (1 + (trials - 1) * expit(2 * self.overdispersion))

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        chances = rng.beta(*self._shapes(eta))
        return np.asarray(rng.binomial(trials.astype(int), chances), dtype=float)
