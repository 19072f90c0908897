"""The seam for events and counts of related rows, whose joint density has no closed-form mean.

With l the log likelihood of the data, once the effects are integrated out:

    n KL = l(reference) - l(candidate) - slopes'(reference's mean - candidate's mean)

The slopes are those of the reference's l in each row's linear predictor. The last term takes off
what the data's own noise adds to the difference. That is exact for independent rows under a
canonical link, and for normal rows of one known covariance.
"""

from dataclasses import dataclass

from dprob_mcmc.seams.rows import ByDraw
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class LikelihoodScores(ByDraw):
    """The reference's side of that formula, by draw, averaged over its process."""

    base: Floats
    """Its log kernel, less the slopes times its mean on the common scale."""
    slopes: Floats
