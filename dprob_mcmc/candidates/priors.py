"""Priors on the models. They change weights, and never an absolute D-probability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.support.arrays import Bools, Floats


@dataclass(frozen=True)
class ModelPrior:
    """A model's log prior is, up to a constant, its terms' log odds plus a number for its size."""

    log_odds: Floats
    """By term that may enter and leave."""
    by_size: Floats

    @property
    def is_uniform(self) -> bool:
        return not (self.log_odds.any() or np.ptp(self.by_size))

    def log_density(self, chosen: Bools) -> Floats:
        return chosen @ self.log_odds + self.by_size[chosen.sum(axis=1)]

    def _by_count(self, log_odds: Floats) -> Floats:
        """The log of the sum of the odds' products, over the subsets of each size."""
        found = np.append(0.0, np.full(len(self.log_odds), -np.inf))
        for own in log_odds:
            found[1:] = np.logaddexp(found[1:], found[:-1] + own)
        return found

    def inclusion(self, most: int) -> Floats:
        """If any subset of at most so many terms is allowed."""
        total, found = logsumexp((self._by_count(self.log_odds) + self.by_size)[: most + 1]), {}
        for place, own in enumerate(self.log_odds):
            if own not in found:
                others = self._by_count(np.delete(self.log_odds, place))[:-1] + self.by_size[1:]
                found[own] = np.exp(own + logsumexp(others[:most]) - total) if most else 0.0
        return np.array([found[own] for own in self.log_odds])
