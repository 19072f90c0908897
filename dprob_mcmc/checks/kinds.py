"""How each kind of fitted model is tested and costed, by the name in `FittedModel.replicates`."""

from collections.abc import Sequence

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.cost.base import Cost
from dprob_mcmc.checks.cost.correlated import CorrelatedCost
from dprob_mcmc.checks.cost.counts import GeneralisedCost, TabulatedCost
from dprob_mcmc.checks.cost.mixed import MixedCost
from dprob_mcmc.checks.cost.widths import IntervalCost
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.checks.replicates.coloured import Coloured
from dprob_mcmc.checks.replicates.draw import NormalScores, StoredDraws
from dprob_mcmc.checks.replicates.mixed import MixedRefits
from dprob_mcmc.checks.replicates.refits import Refits
from dprob_mcmc.checks.replicates.signs import RandomSigns
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result

WAYS: dict[str, tuple[type[Replicates], type[Cost]]] = {
    "signs": (RandomSigns, IntervalCost),
    "coloured": (Coloured, CorrelatedCost),
    "scores": (NormalScores, IntervalCost),
    "refits": (Refits, GeneralisedCost),
    "mixed": (MixedRefits, MixedCost),
    "draws": (StoredDraws, TabulatedCost),
}


def replicates_of(
    result: Result | None,
    problem: Problem,
    trial: Trial,
    fitted: FittedModel | None = None,
    clues: Sequence[Clue] = (),
) -> Replicates:
    """Make the replicates of the trial's candidate, or of a `fitted` model in its place. The
    `clues` are for a problem that has no result."""
    fitted = fitted or problem.candidates.at_rows(trial.model)
    aspects = [ASPECTS[name] for name in trial.aspects]
    clues = result.clues if result else clues
    return WAYS[fitted.replicates][0](result, problem, clues, fitted, trial, aspects)


def cost_of(result: Result, model: int) -> Cost:
    """Measure what a candidate's misfit costs."""
    case = Case(result, model)
    return WAYS[case.fitted.replicates][1](case)
