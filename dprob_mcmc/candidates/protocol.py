"""What every kind of candidate provides, once it is fitted."""

from dataclasses import dataclass
from typing import Protocol

from dprob_mcmc.seams.rows import Density
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Working:
    """By row, what turns a question about the mean into one of least squares."""

    values: Floats
    """The mean on the reference's scale: the response's own, its log odds or its logarithm."""
    root_weight: Floats
    """Turns a change on that scale into standard deviations of the response."""
    term_weight: Floats
    """The same for a change in the candidate's own linear predictor."""


class Candidate(Density, Protocol):
    """One model at the rows of the data."""

    @property
    def fitted(self) -> Floats:
        """Each row's mean. For events, it is the chance in one trial."""

    @property
    def working(self) -> Working: ...

    @property
    def noise_variance(self) -> float:
        """Its mean over the rows."""

    @property
    def rank(self) -> int:
        """How many parameters its mean has."""

    @property
    def span(self) -> Floats:
        """Orthonormal columns, along which those parameters can move the weighted mean."""

    @property
    def leverage(self) -> Floats:
        """Each row's posterior variance of the mean, over its noise variance."""

    def left_out_log_density(self, response: Floats) -> Floats:
        """Of each response, given the other rows."""
