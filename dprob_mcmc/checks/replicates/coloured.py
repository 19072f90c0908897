"""Replicates of a linear model whose rows are related."""

from functools import cached_property
from typing import cast

from dprob_mcmc.candidates.correlated.model import CorrelatedModel
from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.checks.replicates.signs import ContinuousReplicates
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, furthest
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares


class Coloured(ContinuousReplicates):
    """The wild bootstrap of the independent parts of the noise. See `dependence/resampling.py`."""

    @property
    def simulation(self) -> str:
        return self.trial.simulation

    @property
    def regression(self) -> GeneralisedLeastSquares:
        return cast(CorrelatedModel, self.fitted).regression

    @cached_property
    def source(self) -> LeastSquares:
        return LeastSquares.of(self.problem, self.trial.model)

    @property
    def working(self) -> Working:
        return self.fitted.working

    def furthest_row(self) -> Outlier | None:
        fit = self.regression
        return furthest(
            fit.observed, fit.covariance.inverse_diagonal * fit.kept_shares, fit.rss, fit.freedom
        )
