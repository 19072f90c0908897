"""What a continuous family of regressions provides, as a function of each row's mean.

Its other parameters are *extras*. They are unbounded, and lie along the last axis of an array.
"""

from typing import Protocol

from dprob_mcmc.support.arrays import Floats


class Continuous(Protocol):
    @property
    def lowest(self) -> float:
        """The responses lie above this."""

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...

    def log_prior(self, auxiliary: Floats) -> Floats: ...

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        """To start a fit from."""

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        """As users know them."""
