"""Replicates of a linear model: each row keeps its own residual, with a random sign."""

from functools import cached_property

from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.candidates.searched import Searched
from dprob_mcmc.checks.divergence import log_dprobs
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, Simulator
from dprob_mcmc.checks.smoothed_residuals import SmoothedResiduals
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats


class ContinuousReplicates(Replicates):
    """Replicates of a continuous response, whose noise can be tested for its spread and shape."""

    @property
    def data(self) -> Data:
        """The data, with the response that should be normal."""
        return self.problem.data

    @cached_property
    def smoothed(self) -> SmoothedResiduals:
        """The residuals, less any smooth mean that the candidate has missed."""
        return SmoothedResiduals.of(self.data, self.source, self.trial.seed)


class RandomSigns(ContinuousReplicates):
    """The wild bootstrap, or on request normal noise of one variance."""

    @property
    def simulation(self) -> str:
        return self.trial.simulation

    @cached_property
    def source(self) -> LeastSquares:
        return LeastSquares.of(self.problem, self.trial.model)

    @property
    def working(self) -> Working:
        root = self.data.root
        return Working(self.source.fitted / root, root, root)

    def furthest_row(self) -> Outlier | None:
        return self.source.furthest()

    @cached_property
    def mean_statistics(self) -> tuple[Floats, str]:
        """With normal noise or fixed hyperparameters, the statistic is the log D-probability."""
        result, problem, trial = self.result, self.problem, self.trial
        is_on_a_grid = trial.simulation == "gaussian" or result.settings["method"] == "fixed"
        if not (is_on_a_grid and problem is result.problem):
            return super().mean_statistics
        may_choose = not (isinstance(problem.space, Searched) or problem.candidates.listed)
        model = None if trial.is_best and may_choose else trial.model
        simulator = Simulator(self.source, trial.simulation, trial.seed)
        return log_dprobs(result, model, simulator, trial)
