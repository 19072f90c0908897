"""Events out of independent trials. With one trial, it is Bernoulli's distribution."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import gammaln

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.links import LINKS, Link, Logit
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Binomial(Discrete):
    """The binomial family, with any link."""

    link: Link = field(default_factory=Logit)
    is_bounded = True
    has_coefficients = True

    @classmethod
    def with_link(cls, link: str) -> Self:
        return cls(LINKS[link])

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        log_p, log_q = self.link.logs(eta)
        return y * log_p + (trials - y) * log_q

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return self.link.derivatives(y, eta, trials)

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, float]:
        log_p, log_q = self.link.logs(eta)
        log_q = np.maximum(log_q, -1e6)  # a y + b trials would lose all the digits of log p
        return log_p - log_q, log_q, 0.0

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self.link.logs(eta)[0])

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return trials * np.exp(np.add(*self.link.logs(eta)))

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(trials.astype(int), self.mean(eta)), dtype=float)

    def to_common(self, eta: Floats) -> Floats:
        return np.subtract(*self.link.logs(eta))

    def from_common(self, common: Floats) -> Floats:
        return self.link.from_log_odds(common)
