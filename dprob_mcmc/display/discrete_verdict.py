"""The verdict on a candidate for events or counts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dprob_mcmc.checks.discrete.advice import advice
from dprob_mcmc.checks.discrete.cost import DiscreteCost, cost
from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.checks.remedies import Advice
from dprob_mcmc.display.verdict import EVERY_CELL, Verdict
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure

_PLAIN_RATIO = 1.1


@dataclass(frozen=True)
class DiscreteVerdict(Verdict):
    cost: DiscreteCost

    @staticmethod
    def measure(result: Result, model: int) -> DiscreteCost:
        return cost(result, model)

    @property
    def in_widths(self) -> bool:
        return False

    def how_much(self) -> str:
        cost, mean = self.cost, self.cost.mean
        is_bounded = self.result.problem.sample.discrete[0].is_bounded
        means = "predicted probabilities" if is_bounded else "expected counts"
        typical, lower, upper = (figure(cost.mean_error(end)) for end in vars(mean).values())
        parts = cost.parts | {"mean": mean}
        shown = self.faults if self.p_values else [p for p, own in parts.items() if own.lower]
        if not self.p_values and "mean" not in cost.parts and parts["total"].lower > mean.upper:
            shown.append("dispersion")
        shown = [part for part in shown if part != "mean" or not self.has_every_cell]
        clauses = []
        if "mean" in shown and mean.estimate:
            clauses.append(
                f"its {means} are typically off by {typical} (90% interval {lower} to {upper}), "
                f"and by as much as {figure(cost.largest_error)}"
            )
        elif "mean" in shown:
            clauses.append(f"its {means} could typically be off by up to {upper}")
        if "dispersion" in shown and cost.variance_ratio < 1 and not cost.varies_less:
            shown.remove("dispersion")  # the two ratios disagree
        if "dispersion" in shown:
            clause = f"the counts' variance is {figure(cost.variance_ratio)} times what it allows"
            is_narrow = cost.variance_ratio > _PLAIN_RATIO
            clauses.append(clause + ", so its intervals are too narrow" * is_narrow)
        if "zeros" in shown:
            clauses.append(
                f"it expects {cost.zeros[1]:,.0f} zeros, and there are {cost.zeros[0]:,}"
            )
        if not clauses and self.faults:
            return "The cost is too small for these rows to measure."
        if not clauses and self.has_every_cell:
            return EVERY_CELL
        if not clauses:
            return (
                f"A misfit too small to measure could still leave its {means} typically off by up "
                f"to {upper}."
            )
        text = "; ".join(clauses)
        return f"{text[0].upper()}{text[1:]}."

    def proposals(self) -> dict[str, Advice]:
        return advice(self.result, self.model, self.faults, self.cost)

    def estimates(self) -> str | None:
        problem = self.result.problem
        family, found = candidate(problem, problem.model(self.label)).family, []
        if OVERDISPERSION in family.extras:
            share = float(np.exp(2 * family.extra(OVERDISPERSION)[0]))
            found.append(
                "it has no overdispersion"
                if share < 1e-7
                else f"a count of mean m has the variance m + {share:.3g} m²"
            )
        if EXTRA_ZEROS in family.extras:
            found.append(f"{expit(family.extra(EXTRA_ZEROS)[0]):.1%} of the rows are extra zeros")
        return f"In {self.label}, {', and '.join(found)}." if found else None
