"""Replicates of a continuous response, and for a linear model those with random signs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.candidates.spaces import Searched
from dprob_mcmc.checks.divergence import log_dprobs
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, Simulator, outside
from dprob_mcmc.options import Options
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.search import find_modes
from dprob_mcmc.reference.process import Process, Smoother, Weighted
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class SmoothedResiduals:
    """A candidate's residuals, less a Gaussian process's fit to them.

    The candidate's least-squares fit goes first, and then a Gaussian process's fit to the rest. So
    a wrong mean does not pass for a wrong spread or shape. Simulated noise goes the same way.
    """

    data: Data
    source: LeastSquares
    smoother: Smoother
    seed: int

    @classmethod
    def of(cls, data: Data, source: LeastSquares, seed: int) -> Self:
        residual = source.residual / source.residual.std()
        rest = replace(data.with_y(residual), mean="constant", trend_axes=None)
        approximation = Approximation(rest, "auto", many_draws=True)
        point = find_modes(approximation, Options(is_alone=True)).modes[0].point
        process = Process.build(rest, approximation.degrees(point[None]))
        smoother = Weighted(process, residual, np.ones(data.rows)).smoother(point)
        return cls(data, source, smoother, seed)

    @cached_property
    def gain(self) -> Floats:
        """The factor that roughly evens out the rows' variances, or zero for an exact fit."""
        rest = (1 - (self.source.span**2).sum(axis=1)) * (1 - self.smoother.leverage()) ** 0.5
        return np.where(rest > 1e-8, rest.clip(1e-8) ** -0.5, 0.0)

    def _left(self, responses: Floats) -> Floats:
        rest = outside(self.source.span, responses)
        left = self.gain[:, None] * (rest - self.smoother.mean(rest))
        return left / np.sqrt(np.mean(left**2, axis=0))

    @cached_property
    def observed(self) -> Floats:
        """The data's own. A rounded response is jittered first, or its ties would be a shape."""
        jitter = runner.generator(self.seed, 0).uniform(-0.5, 0.5, self.data.rows)
        residual = self.source.residual + jitter * self.data.widths
        return self._left(residual[:, None])[:, 0]

    def replicates(self, noise: Callable[[np.random.Generator], Floats], batch: slice) -> Floats:
        """Simulated residuals, one a column, with mean square 1. Number 0 is the observed one."""
        streams = (runner.generator(self.seed, i) for i in range(batch.start, batch.stop))
        columns = self._left(np.column_stack([noise(rng) for rng in streams]))
        if not batch.start:
            columns[:, 0] = self.observed
        return columns


class ContinuousReplicates(Replicates):
    """Replicates of a continuous response, whose noise can be tested for its spread and shape."""

    @property
    def data(self) -> Data:
        """The data, with the response that should be normal."""
        return self.problem.data

    @cached_property
    def smoothed(self) -> SmoothedResiduals:
        """The residuals, less any smooth mean that the candidate has missed. Those of related rows
        are whitened first."""
        source = self.source
        if fit := self.related:
            whitened = fit.covariance.whitened(np.column_stack([fit.span, fit.response]))
            whitened *= np.sqrt(fit.covariance.innovation_variance)
            span = np.linalg.qr(whitened[:, :-1])[0]
            source = LeastSquares(span, source.fitted, outside(span, whitened[:, -1]))
        return SmoothedResiduals.of(self.data, source, self.trial.seed)


class RandomSigns(ContinuousReplicates):
    """The wild bootstrap, or on request normal noise of one variance."""

    @property
    def simulation(self) -> str:
        return self.trial.simulation

    @cached_property
    def source(self) -> LeastSquares:
        source = LeastSquares.of(self.problem, self.trial.model)
        if not self.without:
            return source
        residual = outside(span := self.widened(source.span), source.residual)
        return LeastSquares(span, self.data.y - residual, residual)

    def linear_predictor(self) -> Floats:
        return self.working.values

    @property
    def working(self) -> Working:
        root = self.data.root
        return Working(self.source.fitted / root, root, root)

    def furthest_row(self) -> Outlier | None:
        return self.source.furthest()

    def independent_statistics(self) -> tuple[Floats, str]:
        """With normal noise or fixed hyperparameters, the statistic is the log D-probability."""
        result, problem, trial = self.result, self.problem, self.trial
        if self.without or not (result and problem is result.problem):
            return super().independent_statistics()
        if trial.simulation != "gaussian" and result.settings["method"] != "fixed":
            return super().independent_statistics()
        may_choose = not (isinstance(problem.space, Searched) or problem.candidates.listed)
        model = None if trial.is_best and may_choose else trial.model
        simulator = Simulator(self.source, trial.simulation, trial.seed)
        return log_dprobs(result, model, simulator, trial)
