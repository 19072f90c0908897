"""How much a candidate's misfit matters, once the divergence of a true model is allowed for."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.special import ndtri

from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.checks.decomposition import part_traces
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Floats

REACH = float(ndtri((1 + INTERVAL) / 2))
_LEARNT = 0.9
"""The share of its means that the data, and not a prior, must fix."""


@dataclass(frozen=True)
class Excess:
    """A divergence beyond a true model's, with its 90% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Cost:
    unit: float
    """The candidate's noise standard deviation, in the response's units."""
    parts: dict[str, Excess]
    """With the total."""

    def mean_error(self, divergence: float) -> float:
        """The root mean square error in the fitted values that gives the mean this divergence."""
        return self.unit * float(np.sqrt(-np.expm1(-2 * divergence)))


def excess(trace: Floats, floor: float, unsampled_variance: float) -> Excess:
    """Half of a true model's divergence is the reference's error, and half its posterior spread.

    The upper end allows only for the first, since the reference's prior may have hidden a misfit.
    With few rows the draws have a long tail, so this goes by their quantiles.
    """
    low, middle, high = np.quantile(trace, [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2]).clip(0)
    below, above = np.hypot([middle - low, high - middle], REACH * np.sqrt(unsampled_variance))
    ends = middle - floor, middle - floor - below, max(middle - floor / 2, 0) + above
    return Excess(*(max(float(end), 0.0) for end in ends))


def coherent(parts: dict[str, Excess]) -> dict[str, Excess]:
    """A part that falls short of its own allowance does not make up for another's excess."""
    ends = np.max([astuple(own) for own in parts.values()], axis=0)
    return parts | {"total": Excess(*map(float, ends))}


def has_every_cell(problem: Problem, candidate: Candidate) -> bool:
    """Whether it learns a mean of its own for each different row of the predictors.

    No mean of those predictors can then be better. An offset that varies in a cell might be.
    """
    counts, span = problem.sample.counts, candidate.span
    cells = np.unique(problem.sample.unit, axis=0, return_inverse=True)[1].ravel()
    count = cells.max() + 1
    if span.shape[1] < count or candidate.leverage.sum() < _LEARNT * count:
        return False
    if counts is not None and len(np.unique(np.c_[cells, counts.offset], axis=0)) > count:
        return False
    indicators = np.equal.outer(cells, range(count)) * candidate.working.term_weight[:, None]
    held = ((span.T @ indicators) ** 2).sum(axis=0)
    return bool((held >= 0.95 * (indicators**2).sum(axis=0)).all())


def without_mean(parts: dict[str, Excess]) -> dict[str, Excess]:
    """The same with nothing in the mean. The total can then be no more than the other parts."""
    if "mean" not in parts:
        return parts
    others = [astuple(own) for name, own in parts.items() if name not in ("mean", "total")]
    ends = np.minimum(np.sum([(0, 0, 0), *others], axis=0), astuple(parts["total"]))
    return parts | {"mean": Excess(0.0, 0.0, 0.0), "total": Excess(*map(float, ends))}


def cost(result: Result, model: int) -> Cost:
    candidate = result.problem.candidates.at_rows(model)
    rows, floors = result.rows, dict(result.floors)
    floors["mean"] = max(floors["mean"], (floors["mean"] + candidate.leverage.sum()) / 2)
    floors["total"], parts = sum(floors.values()), {}
    for part, trace in part_traces(result, model).items():
        share = -np.expm1(-2 * max(trace.mean(), 0.0)) if result.kind.is_marginal else 0.0
        parts[part] = excess(trace, floors[part] / rows, share * (1 - share / 2) / rows)
    return Cost(float(np.sqrt(candidate.noise_variance)), coherent(parts))
