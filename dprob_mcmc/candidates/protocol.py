"""What every kind of candidate provides, once it is fitted."""

from typing import Protocol

from dprob_mcmc.seams.rows import Density
from dprob_mcmc.support.arrays import Floats


class Candidate(Density, Protocol):
    """One model at the rows of the data."""

    @property
    def fitted(self) -> Floats:
        """Each row's mean."""

    @property
    def noise_variance(self) -> float:
        """Its mean over the rows."""

    @property
    def rank(self) -> int:
        """How many parameters its mean has."""

    @property
    def span(self) -> Floats:
        """Orthonormal columns, along which those parameters can move the mean."""

    @property
    def leverage(self) -> Floats:
        """Each row's posterior variance of the mean, over its noise variance."""

    def left_out_log_density(self, response: Floats) -> Floats:
        """Of each response, given the other rows."""
