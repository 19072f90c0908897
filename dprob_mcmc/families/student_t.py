"""Student's t distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, softmax, stdtr, stdtrit

from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class StudentT:
    freedom: Floats | float

    def cdf(self, values: Floats) -> Floats:
        return stdtr(self.freedom, values)

    def quantile(self, probability: float) -> Floats:
        return stdtrit(self.freedom, probability)

    def log_density(self, values: Floats) -> Floats:
        constant = -betaln(0.5, self.freedom / 2) - 0.5 * np.log(self.freedom)
        return constant - (self.freedom + 1) / 2 * np.log1p(values**2 / self.freedom)

    def quadrature(self) -> tuple[Floats, Floats]:
        """The trapezoid rule in asinh(x), which reaches far into the tails with few nodes."""
        steps = np.linspace(-8, 8, 81)
        return np.sinh(steps), softmax(self.log_density(np.sinh(steps)) + np.log(np.cosh(steps)))
