"""What a distribution of continuous noise provides, at location zero and scale one."""

from typing import Protocol

from dprob_mcmc.support.arrays import Floats


class Distribution(Protocol):
    """A parameter may be an array, which then lies along the last axis of the values."""

    def cdf(self, values: Floats) -> Floats: ...

    def quantile(self, probability: float) -> Floats: ...

    def log_density(self, values: Floats) -> Floats: ...

    def quadrature(self, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Nodes, and weights that sum to one, for the mean of a smooth function. `shift` moves
        them by that part of a step."""
