"""A linear candidate at the rows of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma

from dprob_mcmc.candidates.fitted import FittedModel, Working
from dprob_mcmc.candidates.linear.fits import Fit
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.student_t import left_out_log_density
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class LinearModel(FittedModel):
    """A linear model with Gaussian noise, in closed form."""

    geometry: Geometry
    fit: Fit
    replicates = "signs"

    @property
    def variances(self) -> Floats:
        return np.full(self.geometry.rows, self.noise_variance)

    @property
    def noise_variance(self) -> float:
        return self.fit.noise_variance

    @property
    def rank(self) -> int:
        return len(self.fit.shrinkage)

    @cached_property
    def fitted(self) -> Floats:
        return self.geometry.basis @ (self.geometry.response - self.fit.residual)

    @property
    def working(self) -> Working:
        root = self.geometry.root
        return Working(self.fitted / root, root, root, self.noise_variance)

    @cached_property
    def span(self) -> Floats:
        return self.geometry.basis @ self.fit.directions

    @cached_property
    def leverage(self) -> Floats:
        return self.span**2 @ self.fit.shrinkage

    def log_density(self, nodes: Floats) -> Floats:
        """The mean log density. The noise variance has the closed forms' degrees of freedom."""
        freedom = self.fit.scored_freedom
        spread = np.sqrt(self.fit.rss / freedom)
        at_estimates = Normal().log_density((nodes - self.fitted[:, None]) / spread)
        charge = self.leverage + np.log(freedom / 2) - digamma(freedom / 2)
        return at_estimates - np.log(spread) - charge[:, None] / 2

    def left_out_log_density(self, response: Floats) -> Floats:
        fit, residual = self.fit, response - self.fitted
        return left_out_log_density(residual, 1 - self.leverage, fit.rss, fit.degrees_of_freedom)
