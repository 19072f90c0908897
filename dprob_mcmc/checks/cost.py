"""How much a candidate's misfit matters, once the divergence of a true model is allowed for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dprob_mcmc.checks.decomposition import part_traces
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.averaging import INTERVAL

REACH = float(ndtri((1 + INTERVAL) / 2))


@dataclass(frozen=True)
class Excess:
    """A divergence beyond a true model's, with its 90% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Cost:
    noise_sd: float
    """The candidate's, in the response's units."""
    parts: dict[str, Excess]
    """With the total."""

    def mean_error(self, divergence: float) -> float:
        """The root mean square error in the fitted values that gives the mean this divergence."""
        return self.noise_sd * float(np.sqrt(-np.expm1(-2 * divergence)))


def cost(result: Result, model: int) -> Cost:
    """Half of a true model's divergence is the reference's error, and half its posterior spread.

    The upper end allows only for the first, since the reference's prior may have hidden a misfit.
    """
    candidate = result.problem.candidates.at_rows(model)
    rows, floors = result.rows, dict(result.floors)
    floors["mean"] = max(floors["mean"], (floors["mean"] + candidate.leverage.sum()) / 2)
    floors["total"], parts = sum(floors.values()), {}
    for part, trace in part_traces(result, model).items():
        divergence, floor, variance = max(trace.mean(), 0.0), floors[part] / rows, trace.var()
        if result.kind.is_marginal:
            share = -np.expm1(-2 * divergence)
            variance += share * (1 - share / 2) / rows
        reach = REACH * np.sqrt(variance)
        ends = (
            divergence - floor,
            divergence - floor - reach,
            max(divergence - floor / 2, 0) + reach,
        )
        parts[part] = Excess(*(max(float(end), 0.0) for end in ends))
    return Cost(float(np.sqrt(candidate.noise_variance)), parts)
