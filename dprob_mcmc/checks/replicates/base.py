"""What every way of making replicates provides, and the test of the mean that they all share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel, Working
from dprob_mcmc.checks.departures import Departure, Emphasis, departures
from dprob_mcmc.checks.evidence import (
    Frame,
    is_spanned,
    likeliest_shapes,
    other_lines,
    weigh_departures,
)
from dprob_mcmc.checks.outcome import BAYES_FACTOR, Trial
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, Simulator
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Replicates(ABC):
    """The replicates of one candidate. Number 0 is always the observed response."""

    result: Result
    problem: Problem
    """The result's own, or one with the same rows and other candidates."""
    fitted: FittedModel
    trial: Trial
    aspects: Sequence[Any]
    """Those that are to be tested, since some can share their simulations."""
    emphasis: ClassVar[Emphasis] = Emphasis()

    @property
    @abstractmethod
    def simulation(self) -> str:
        """What `Calibration.simulation` calls this way."""

    @property
    @abstractmethod
    def source(self) -> LeastSquares:
        """The directions in which the mean can move, and the standardised residuals."""

    @property
    @abstractmethod
    def working(self) -> Working:
        """The mean and the weights that the residuals are standardised by."""

    @property
    def knows_variance(self) -> bool:
        """Whether the residuals have variance 1. If not, they are scaled to length 1."""
        return False

    def residuals(self, batch: slice) -> Floats:
        """The residuals of these replicates, one a column."""
        simulator = Simulator(self.source, self.trial.simulation, self.trial.seed)
        return simulator.residuals(batch) / np.linalg.norm(self.source.residual)

    def conflict(self) -> float | None:
        """The p-value of a prior that has no closed form, if it has one."""
        return None

    def furthest_row(self) -> Outlier | None:
        """The row that lies furthest from what the others predict, if the noise is continuous."""
        return None

    @cached_property
    def _alternatives(self) -> tuple[list[Departure], Frame]:
        data, span, root = self.problem.data, self.source.span, self.working.root_weight
        has_level = is_spanned(span, root)
        return (
            departures(data, self.working.values, self.trial.is_best, self.emphasis, has_level),
            Frame(span, other_lines(data, span, root), root, self.knows_variance),
        )

    def compare_means(self) -> tuple[Floats, str]:
        """Compute the mean's statistic for every replicate, and say what it is."""
        trial = self.trial
        values = weigh_departures(
            *self._alternatives, self.residuals, trial.count, trial.cores, trial.show
        )
        return values, BAYES_FACTOR

    @cached_property
    def mean_statistics(self) -> tuple[Floats, str]:
        """The outcome of `compare_means`. A low statistic speaks against the mean."""
        return self.compare_means()

    def likeliest_shapes(self, most: int) -> Floats:
        """Columns that would mend a wrong mean."""
        return likeliest_shapes(*self._alternatives, self.residuals(slice(0, 1))[:, 0], most)
