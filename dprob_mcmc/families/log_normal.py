"""The log-normal distribution, as a prior."""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.support.arrays import Floats

_FURTHEST = 6.0


@dataclass(frozen=True)
class LogNormal:
    """A prior under which the logarithm is normal."""

    centre: float
    sd: float

    def log_density(self, value: Floats) -> Floats:
        standard = (np.log(value) - self.centre) / self.sd
        return -(standard**2) / 2 - np.log(value * self.sd * np.sqrt(2 * np.pi))

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """The a, b and c of a x - b exp(x) - c x^2 / 2, the log density of the logarithm x."""
        return self.centre / self.sd**2, 0.0, self.sd**-2

    @property
    def bounds(self) -> tuple[float, float]:
        """The logarithms between which a search stays."""
        return self.centre - _FURTHEST * self.sd, self.centre + _FURTHEST * self.sd
