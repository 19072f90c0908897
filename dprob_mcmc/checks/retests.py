"""The stored test of adequacy, made again on other candidates and on mended ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.calibration import run_tests
from dprob_mcmc.checks.gap import beyond, tolerance_of
from dprob_mcmc.checks.kinds import replicates_of
from dprob_mcmc.checks.outcome import Outcome, Trial
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.arrays import Floats, Ints, one_blas_thread

_MOST_CELLS, _MOST_ROWS_FOR_A_GRID, _MOST_PAIRS = 60_000, 500, 40
"""The rows times predictors, rows, and predictors beyond which a test takes many seconds."""
_MOST_LISTED, _MOST_SUBSETS = 8, 3


def _directions(problem: Problem, model: int) -> tuple[Floats, Floats, float]:
    """A weighted span of a candidate's mean, the weights, and how far off the span may be."""
    if Recipe.of(problem, model):
        span = problem.geometry.basis @ problem.candidates.fit(model).directions
        return span, problem.data.root, 1e-6
    fitted = problem.candidates.at_rows(model)
    return fitted.span, fitted.working.term_weight, tolerance_of(fitted)


def spans(problem: Problem, model: int, columns: Floats) -> bool:
    """Whether a candidate's mean can already move along these columns."""
    span, weights, tolerance = _directions(problem, model)
    return not beyond(span, columns * weights[:, None], tolerance).size


def design(problem: Problem, model: int) -> Floats:
    """Unweighted columns along which a candidate's mean can move."""
    span, weights, _ = _directions(problem, model)
    return span / weights[:, None].clip(1e-300)


@dataclass(frozen=True)
class Retests:
    """Reruns of the stored test, with its seed and replicates, so `calibrate` can repeat them."""

    result: Result
    model: int
    """The candidate that the stored test is of."""
    _outcomes: dict[int, Outcome] = field(default_factory=dict)

    @cached_property
    def _trial(self) -> Trial:
        group = self.result.groups["calibration"]
        return Trial(
            model=self.model,
            is_best=bool(group.attrs["best_of_all"]),
            count=group.sizes["replicate"] + 1,
            seed=int(group.attrs["random_seed"]),
            simulation="gaussian" if group.attrs["simulation"] == "gaussian" else "wild",
            estimator=int(group.attrs["estimator"]),
            cores=1,
            show=False,
            aspects=self.result.aspects,
        )

    @property
    def are_affordable(self) -> bool:
        rows, predictors = self.result.rows, len(self.result.problem.predictors)
        if self._trial.simulation == "gaussian" and rows > _MOST_ROWS_FOR_A_GRID:
            return False
        return rows * predictors <= _MOST_CELLS and predictors <= _MOST_PAIRS

    @cached_property
    def others(self) -> list[int]:
        """The other candidates that the result keeps, heaviest first."""
        labels = summary(self.result, self._trial.estimator).index
        return [number for number in self.result.numbers(labels) if number != self.model]

    def _run(self, problem: Problem, fitted: FittedModel | None = None, **changes: Any) -> Outcome:
        trial = replace(self._trial, **changes)
        return run_tests(replicates_of(self.result, problem, trial, fitted))

    @one_blas_thread()
    def candidate(self, model: int) -> Outcome:
        """Test another of the result's candidates."""
        if model not in self._outcomes:
            self._outcomes[model] = self._run(self.result.problem, model=model, is_best=False)
        return self._outcomes[model]

    @one_blas_thread()
    def mended(self, problem: Problem, aspects: tuple[str, ...]) -> dict[str, float]:
        """The p-values of the only candidate of another problem."""
        return self._run(problem, model=0, simulation="wild", aspects=aspects).by_fault

    @one_blas_thread()
    def widened(self, columns: Floats) -> dict[str, float]:
        """The mean's p-value, for a curve or a sampled model with these columns added to it."""
        problem = self.result.problem
        span, weights, tolerance = _directions(problem, self.model)
        span = np.hstack([span, beyond(span, columns * weights[:, None], tolerance)])
        wider = problem.candidates.tabulated[self.model].changed(span=span)
        return self._run(problem, wider, aspects=("mean",)).p_values

    @cached_property
    def _replicates(self) -> Replicates:
        return replicates_of(self.result, self.result.problem, self._trial)

    def without(self, rows: Ints) -> Outcome:
        """Test the candidate without these rows."""
        return run_tests(replace(self._replicates, without=tuple(rows)))

    def linear_predictor(self, without: Ints) -> Floats | None:
        """Fit the candidate afresh without these rows, if its kind allows that."""
        return replace(self._replicates, without=tuple(without)).linear_predictor()

    @one_blas_thread()
    def relations(self) -> Finding | None:
        """What the test of dependence found of the tested candidate."""
        return self._replicates.relations

    def _is_inside(self, other: int) -> bool:
        """Whether it is nested in the rejected model, and so can pass only for want of power."""
        problem = self.result.problem
        ours, theirs = Recipe.of(problem, self.model), Recipe.of(problem, other)
        if ours and theirs and ours.noise == theirs.noise:
            is_shrunk = problem.specification.prior_covariance
            return not is_shrunk and spans(problem, self.model, design(problem, other))
        return False

    def passing(self) -> tuple[int, float] | None:
        """The heaviest other candidate that passes, of the first few, with its p-value."""
        left = _MOST_LISTED if self.result.is_listed else _MOST_SUBSETS
        for other in self.others if self.are_affordable else []:
            if self._is_inside(other):
                continue
            if (p_value := self.candidate(other).p_value) > LEVEL:
                return other, p_value
            if not (left := left - 1):
                break
        return None
