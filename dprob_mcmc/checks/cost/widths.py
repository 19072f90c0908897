"""The cost for a continuous response: how much wider than they need be its intervals are."""

import math

import numpy as np

from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.case import REACH, wrong_coverage
from dprob_mcmc.checks.cost.base import EVERY_CELL, Cost, Excess, excess
from dprob_mcmc.seams.rows import n_kl
from dprob_mcmc.support.arrays import Floats, spaced
from dprob_mcmc.support.wording import figure

_VAST = 1000
_DRAWS = 500
"""How many draws to score a model at, if it is of a large space and its trace was not kept."""


def percent(divergence: float) -> str:
    """How much wider than they need be a divergence makes prediction intervals."""
    excess = 100 * math.expm1(min(divergence, 50))
    if excess > _VAST:  # the tail of a reference that knows little of some row's noise
        return f"over {_VAST:,}%"
    return f"{excess:.1f}%" if 0.05 <= excess < 0.95 else f"{excess:,.0f}%"


class IntervalCost(Cost):
    """The cost of a model of a continuous response."""

    def measure(self) -> tuple[Floats, dict[str, Floats]]:
        result, fitted, total = self.case.result, self.case.fitted, self.case.trace
        draws = spaced(len(result.points), _DRAWS if total is None else len(total))
        if total is None:
            total = np.array([n_kl(rows, fitted) for rows in result.reference.rows(draws)])
        return total, self.stored_parts(draws)

    def stored_parts(self, draws: list[int]) -> dict[str, Floats]:
        """At these draws, n times the parts that the reference has measured for every candidate."""
        result = self.case.result
        stored = {name: result.groups["posterior"][name].to_numpy() for name in result.aspects[1:]}
        return {name: result.rows * trace.ravel()[draws] for name, trace in stored.items()}

    def excesses(self) -> dict[str, Excess]:
        case, rows = self.case, self.case.result.rows
        floors = {name: ASPECTS[name].floor(case) for name in case.result.parts}
        floors["mean"] = max(floors["mean"], (floors["mean"] + case.fitted.leverage.sum()) / 2)
        floors["total"] = sum(floors.values())
        is_marginal, parts = case.result.problem.reference.is_marginal, {}
        for name, trace in self.traces.items():
            share = -np.expm1(-2 * max(trace.mean(), 0.0)) * is_marginal
            parts[name] = excess(trace, floors[name] / rows, share * (1 - share / 2) / rows)
        return parts

    def mean_error(self, divergence: float) -> float:
        """The root mean square error in the fitted values that gives the mean this divergence."""
        return float(np.sqrt(self.case.fitted.noise_variance * -np.expm1(-2 * divergence)))

    @property
    def in_widths(self) -> bool:
        """Whether the intervals hold what they claim. Only then is a divergence a width ratio."""
        return not wrong_coverage(self.case.fitted)

    def sentence(self) -> str:
        case = self.case
        total, name = self.parts["total"], case.result.settings["response"]
        mean = None if case.has_every_cell else self.parts.get("mean")
        at = " at the mean weight" if case.result.problem.specification.weights else ""
        reach = figure(REACH * np.sqrt(case.fitted.noise_variance))
        intervals = f"90% prediction intervals, about ±{reach} in {name}{at},"
        if held := wrong_coverage(case.fitted):
            return (
                f"Its {intervals} are too {'narrow' if held.ratio > 1 else 'wide'}: they hold "
                f"{held.share:.0%} of the responses, and its errors are {figure(held.ratio)} times "
                "the size that it gives them."
            )
        if case.has_every_cell and len(case.result.parts) == 1:
            return f"{EVERY_CELL} Its {intervals} assume that the noise is the same in every cell."
        if not case.faults and (case.p_values or not total.lower):
            error = mean and figure(self.mean_error(mean.upper))
            return (
                f"A misfit too small to be sure of could still make its {intervals} up to "
                f"{percent(total.upper)} wider than they need be"
                f"{f', with fitted values off by up to {error}' if error else ''}."
            )
        if not total.estimate:
            return (
                f"The cost is too small for these rows to measure: its {intervals} could be up to "
                f"{percent(total.upper)} wider than they need be."
            )
        text = (
            f"Its {intervals} are {percent(total.estimate)} wider than they need be (90% interval "
            f"{percent(total.lower)} to {percent(total.upper)})"
        )
        if mean and mean.estimate and (mean.lower or "mean" in case.faults):
            error = figure(self.mean_error(mean.estimate))
            return f"{text}, and its fitted values are typically off by {error}."
        return f"{text}."
