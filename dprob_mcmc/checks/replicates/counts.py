"""What the replicates of events and counts share."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.stats import rankdata

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.departures import Emphasis
from dprob_mcmc.checks.outcome import lowest
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.support.arrays import Floats


def _depths(values: Floats) -> Floats:
    """Each value's rank from the nearer end. Between the two ends, the longer way wins."""
    centred = values - np.median(values)
    if np.ptp(values) < 1e-6:
        return np.full(len(values), np.inf)
    depth = np.minimum(rankdata(centred.round(7), "max"), rankdata(-centred.round(7), "max"))
    return depth + 0.5 / (1 + np.abs(centred) / centred.std())


def two_sided(values: Floats, shortfalls: Floats | None = None) -> float:
    """The share of the data sets that are as far out as the first, by either statistic."""
    depths = _depths(values)
    if shortfalls is not None:
        short = np.where(shortfalls < np.median(shortfalls), _depths(shortfalls), np.inf)
        depths = np.minimum(depths, short)
    return float(np.mean(depths <= depths[0]))


class CountReplicates(Replicates):
    """Replicates of events or counts.

    A single trial can have no wrong variance, so the mean is then tested on replicates from the
    model. Any other count keeps its own residual with a random sign, or overdispersion would take
    the blame.
    """

    emphasis = Emphasis(ends=(1.0, 0.5), waves=(1.5, 1.5, 0.2), surface=5.0)
    """Counts say less than measurements do, and least at the ends of a range. So fine detail is
    seldom there to be found, and gets little weight."""

    @property
    def knows_variance(self) -> bool:
        return self.problem.data.counts.has_known_variance

    @abstractmethod
    def model_residuals(self, batch: slice) -> Floats:
        """The standardised residuals of responses that are simulated from the model."""

    def residuals(self, batch: slice) -> Floats:
        return self.model_residuals(batch) if self.knows_variance else super().residuals(batch)

    @property
    def has_wrong_mean(self) -> bool:
        """Whether the mean is rejected. It would then pass for overdispersion, unless mended."""
        return lowest(self.mean_statistics[0]) <= LEVEL

    @abstractmethod
    def p_value(self, aspect: Any) -> float:
        """Test a `CountAspect`."""
