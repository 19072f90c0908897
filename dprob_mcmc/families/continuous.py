"""What a continuous family of regressions provides, as a function of each row's mean.

Its other parameters are *auxiliary*. They are unbounded, and lie along the last axis of an array.
"""

from typing import Protocol

from dprob_mcmc.support.arrays import Floats


class Continuous(Protocol):
    """A family of noise around a continuous response's mean."""

    @property
    def lowest(self) -> float:
        """The bound that the responses lie above."""

    @property
    def highest(self) -> float:
        """The bound that they lie below."""

    @property
    def size_power(self) -> float:
        """The first auxiliary parameter, over the log of the noise's size."""

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...

    def log_prior(self, auxiliary: Floats) -> Floats: ...

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        """Guess the auxiliary parameters, to start a fit from."""

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        """The auxiliary parameters, by the names and on the scales that users know."""


class Distribution(Protocol):
    """A standard distribution. A parameter that is an array lies along the values' last axis."""

    def cdf(self, values: Floats) -> Floats: ...

    def quantile(self, probability: float) -> Floats: ...

    def log_density(self, values: Floats) -> Floats: ...

    def quadrature(self, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Nodes, and weights that sum to one, for the mean of a smooth function. `shift` moves
        them by that part of a step."""
