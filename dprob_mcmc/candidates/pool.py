"""All the candidates of one analysis, as the scoring sees them. A model is a whole number."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dprob_mcmc.candidates.linear.divergence import log_dprob
from dprob_mcmc.candidates.linear.fits import Fit
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.linear.model import LinearModel
from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.candidates.spaces import Space
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Candidates:
    geometry: Geometry
    space: Space

    def fit(self, model: int) -> Fit:
        return self.space.fit(self.geometry, int(model))

    def at_rows(self, model: int) -> Candidate:
        return LinearModel(self.geometry, self.fit(model))

    def log_prior(self, models: Ints) -> Floats:
        """Up to a constant. A model's log weight is this plus its log D-probability."""
        return np.zeros(len(models))

    def log_dprob(self, models: Ints, statistics: Statistics) -> Floats:
        """By draw, estimator and model."""
        return log_dprob([self.fit(model) for model in models], statistics, self.geometry.rows)

    def log_weights(self, statistics: Statistics) -> Iterator[tuple[Ints, Floats]]:
        """The whole space in blocks, by estimator and model, at one set of statistics."""
        for models, scores in self.space.scores(self.geometry, statistics):
            yield models, scores + self.log_prior(models)
