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


class Distribution(Protocol):
    """A parameter may be an array, which then lies along the last axis of the values."""

    def cdf(self, values: Floats) -> Floats: ...

    def quantile(self, probability: float) -> Floats: ...

    def log_density(self, values: Floats) -> Floats: ...

    def quadrature(self, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Nodes, and weights that sum to one, for the mean of a smooth function. `shift` moves
        them by that part of a step."""
