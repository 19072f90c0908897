"""Priors on the models. They change weights, and never an absolute D-probability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.support.arrays import Bools, Floats


@dataclass(frozen=True)
class ModelPrior:
    """A log prior that is, up to a constant, the terms' log odds plus a number for the size."""

    log_odds: Floats
    """The log odds of each term that may enter and leave."""
    by_size: Floats

    @property
    def is_uniform(self) -> bool:
        return not (self.log_odds.any() or np.ptp(self.by_size))

    def log_density(self, chosen: Bools) -> Floats:
        return chosen @ self.log_odds + self.by_size[chosen.sum(axis=1)]

    def _by_count(self, log_odds: Floats) -> Floats:
        """The log of the sum of the odds' products, over the subsets of each size."""
        sums = np.append(0.0, np.full(len(self.log_odds), -np.inf))
        for term in log_odds:
            sums[1:] = np.logaddexp(sums[1:], sums[:-1] + term)
        return sums

    def inclusion(self, most: int) -> Floats:
        """Each term's prior probability, if any subset of at most so many terms is allowed."""
        total = logsumexp((self._by_count(self.log_odds) + self.by_size)[: most + 1])
        chances = {}
        for place, odds in enumerate(self.log_odds):
            if odds not in chances:
                others = self._by_count(np.delete(self.log_odds, place))[:-1] + self.by_size[1:]
                chances[odds] = np.exp(odds + logsumexp(others[:most]) - total) if most else 0.0
        return np.array([chances[odds] for odds in self.log_odds])
