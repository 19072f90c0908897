"""What every way of making replicates provides, and the test of the mean that they all share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel, Working
from dprob_mcmc.checks import LEVEL, evidence
from dprob_mcmc.checks.departures import Departure, Emphasis, departures
from dprob_mcmc.checks.gap import beyond
from dprob_mcmc.checks.outcome import BAYES_FACTOR, Trial, lowest
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.checks.replicates.tails import row_contrasts
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, Simulator
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.dependence.resampling import normal, resampled, wild
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats

_SAMPLERS = {"wild": wild, "gaussian": normal}


@dataclass(frozen=True)
class Replicates(ABC):
    """The replicates of one candidate. Number 0 is always the observed response."""

    result: Result | None
    """Without one, the tests do without what a fitted reference could add."""
    problem: Problem
    """The result's problem, or one with the same rows and other candidates."""
    clues: Sequence[Clue]
    fitted: FittedModel
    trial: Trial
    aspects: Sequence[Any]
    """The aspects that are to be tested, since some can share their simulations."""
    found: GeneralisedLeastSquares | None = None
    """The candidate's regression with the dependence that it lacks, once that has been found."""
    without: tuple[int, ...] = ()
    """Rows to leave out. Each gets a column of its own in the mean, which comes to the same."""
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

    @property
    def indicators(self) -> Floats:
        """A column for each row that is left out."""
        return np.equal.outer(range(self.problem.data.rows), self.without).astype(float)

    def widened(self, span: Floats) -> Floats:
        """An orthonormal basis, with the columns of the rows that are left out."""
        return np.hstack([span, beyond(span, self.indicators, 1e-3)]) if self.without else span

    def linear_predictor(self) -> Floats | None:
        """The candidate's terms times their coefficients, if it can be fitted afresh."""
        return None

    def conflict(self) -> float | None:
        """The p-value of a prior that has no closed form, if it has one."""
        return None

    def furthest_row(self) -> Outlier | None:
        """The row that lies furthest from what the others predict, if the noise is continuous."""
        return None

    @cached_property
    def _alternatives(self) -> tuple[list[Departure], evidence.Frame]:
        data, span, root = self.problem.data, self.source.span, self.working.root_weight
        has_level = evidence.is_spanned(span, root)
        kinds = departures(data, self.working.values, self.trial.is_best, self.emphasis, has_level)
        lines = evidence.other_lines(data, span, root)
        return kinds, evidence.Frame(span, lines, root, self.knows_variance)

    @property
    def related(self) -> GeneralisedLeastSquares | None:
        """The regression whose covariance the tests must allow for, if there is one."""
        return self.found or (self.regression if self.problem.data.structure else None)

    @cached_property
    def mean_statistics(self) -> tuple[Floats, str]:
        """Each replicate's statistic, and what it is. A low one speaks against the mean."""
        if fit := self.related:
            return self._related_statistics(fit), BAYES_FACTOR
        return self.independent_statistics()

    def independent_statistics(self) -> tuple[Floats, str]:
        """The same, for rows that are not related."""
        trial = self.trial
        values = evidence.weigh_departures(*self._alternatives, self.residuals, trial)
        return values, BAYES_FACTOR

    @cached_property
    def regression(self) -> GeneralisedLeastSquares:
        """The candidate's fit as one of least squares, with any structure that it has."""
        root, source = self.working.root_weight, self.source
        structure = Structure((), len(root), self.problem.data.response.has_scales)
        given = source.span, source.residual, structure.centre
        return GeneralisedLeastSquares(structure, root / np.sqrt(np.mean(root**2)), *given)

    @cached_property
    def relations(self) -> Finding | None:
        """What the test of dependence finds, if it has anything to try."""
        return Finding.of(self.problem, self.clues, self.regression, self.trial.seed)

    def _related_statistics(self, fit: GeneralisedLeastSquares) -> Floats:
        if not (fit.freedom and fit.is_noisy):  # it is saturated
            return np.zeros(self.trial.count)
        (kinds, frame), trial = self._alternatives, self.trial

        def innovations(batch: slice) -> Floats:
            rng = runner.generator(trial.seed, batch.start)
            columns = resampled(fit, batch.stop - batch.start, rng, _SAMPLERS[trial.simulation])
            if not batch.start:
                columns[:, 0] = fit.observed
            return columns / np.sqrt(fit.rss)

        return evidence.weigh_departures(kinds, frame.under(fit.covariance), innovations, trial)

    def likeliest_shapes(self, most: int) -> Floats:
        """Columns that would mend a wrong mean."""
        observed = self.residuals(slice(0, 1))[:, 0]
        return evidence.likeliest_shapes(*self._alternatives, observed, most)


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

    @cached_property
    def contrasts(self) -> Floats:
        """The columns along which the dispersion or the zeros may have a trend."""
        return row_contrasts(self.problem.data)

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
    def by_level(self) -> tuple[Floats, Floats, Floats]:
        """For ordered levels: their chances by row, the columns along which a fair mean can move,
        and the responses by data set and row."""

    @abstractmethod
    def p_value(self, aspect: Any) -> float:
        """Test a `CountAspect`."""
