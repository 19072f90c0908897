"""The cost for events and counts: how far out the probabilities or the expected counts are."""

from abc import abstractmethod
from dataclasses import astuple
from functools import cached_property
from typing import cast

import numpy as np

from dprob_mcmc.candidates.fitted import CountModel
from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.checks.aspects.counts import family_of
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.cost.base import EVERY_CELL, Cost, Excess, excess
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.support.arrays import Floats, spaced
from dprob_mcmc.support.wording import figure

_DRAWS, _SLOW_DRAWS = 100, 40


class CountCost(Cost):
    """The cost of a model of events or counts."""

    @cached_property
    def gap(self) -> Floats:
        """The reference's mean for one trial, less the candidate's."""
        return self.case.result.by_row("fitted") - self.case.fitted.fitted

    @abstractmethod
    def mean_misfit(self) -> tuple[Excess, float, float, float]:
        """The mean's excess, its divergence, its parameters, and the mean squared gap with it."""

    def measure(self) -> tuple[Floats, dict[str, Floats]]:
        """Split the divergence at a few draws. If the whole trace is stored, the parts then take up
        the difference of the means, each as far as it moves with the total."""
        result, fitted = self.case.result, cast(GeneralisedModel, self.case.fitted)
        chosen = spaced(len(result.points), _SLOW_DRAWS if fitted.kind.auxiliary else _DRAWS)
        needs, totals, shortfalls = result.problem.candidates.needs, [], []
        for draw in cast(LatentPosterior, result.reference).draws(chosen):
            totals.append(-fitted.fits.log_dprob(draw.moments(needs))[0, 0])
            shortfalls.append(draw.shortfalls(fitted.kind))
        parts = dict(zip(result.aspects[1:], np.transpose(shortfalls), strict=False))
        shift = 0.0 if self.case.trace is None else self.case.trace.mean() - np.mean(totals)
        if np.var(totals) > 0:
            pace = shift / np.var(totals, ddof=1)
            parts = {name: part + pace * np.cov(part, totals)[0, 1] for name, part in parts.items()}
        return np.array(totals) + shift, parts

    def mean_error(self, divergence: float) -> float:
        """The typical error in the probabilities or counts that gives the mean this divergence."""
        _, wrong, parameters, squares = self.mean_misfit()
        unit = squares / max(wrong - parameters / (2 * self.case.result.rows), wrong / 2)
        return float(np.sqrt(unit * divergence))

    def sentence(self) -> str:
        case, means = self.case, self.case.words["means"]
        mean = self.mean_misfit()[0]
        typical, lower, upper = (figure(self.mean_error(end)) for end in astuple(mean))
        parts = self.parts | {"mean": mean}
        shown = case.faults if case.p_values else [name for name in parts if parts[name].lower]
        if not case.p_values and "mean" not in self.parts and parts["total"].lower > mean.upper:
            shown.append("dispersion")
        clauses = []
        if "mean" in shown and not case.has_every_cell:
            clauses.append(
                f"its {means} are typically off by {typical} (90% interval {lower} to {upper}), "
                f"and by as much as {figure(np.abs(self.gap).max())}"
                if mean.estimate
                else f"its {means} could typically be off by up to {upper}"
            )
        consequences = (ASPECTS[name].consequence(case) for name in ASPECTS if name in shown)
        clauses += filter(None, consequences)
        if text := "; ".join(clauses):
            return f"{text[0].upper()}{text[1:]}."
        if case.faults:
            return "The cost is too small for these rows to measure."
        if case.has_every_cell:
            return EVERY_CELL
        return (
            f"A misfit too small to measure could still leave its {means} typically off by up "
            f"to {upper}."
        )


class GeneralisedCost(CountCost):
    """The cost of a generalised linear model, whose divergence splits into parts."""

    @cached_property
    def _slopes(self) -> Floats:
        """How fast each row's mean moves with the reference's linear predictor."""
        plain, trials = family_of(self.case).plain, self.case.result.problem.data.counts.trials
        return plain.variance(plain.from_common(self.case.result.by_row("linear")), trials)

    def excesses(self) -> dict[str, Excess]:
        case, result, rows = self.case, self.case.result, self.case.result.rows
        allowed = cast(CountModel, case.fitted).variances_at(result.by_row("linear")).clip(1e-300)
        # The reference's own uncertainty costs more where the candidate allows too little noise.
        unsure = float((result.by_row("linear_variance") * self._slopes**2 / allowed).sum())
        inflation = max(unsure / max(result.floors["mean"], 1e-9), 1.0)
        floors = {name: ASPECTS[name].floor(case) for name in result.aspects}
        floors["mean"] = max(unsure, (unsure + case.fitted.rank) / 2)
        floors["mean"] += len(family_of(case).auxiliary)
        floors["total"] = sum(floors.values())
        # The draws leave out the uncertainty of the process, and without MCMC that of the rest too.
        unsampled = {name: max(trace[0], 0) for name, trace in self.traces.items()}
        if result.is_mcmc:
            unsampled = dict.fromkeys(["mean", "total"], max(self.traces["mean"].mean(), 1e-12))
        return {
            name: excess(trace, floors[name] / rows, 2 * inflation * unsampled.get(name, 0) / rows)
            for name, trace in self.traces.items()
        }

    def mean_misfit(self) -> tuple[Excess, float, float, float]:
        slopes = self._slopes / self.case.result.problem.data.counts.trials
        squares = np.mean(self.gap**2 + self.case.result.by_row("linear_variance") * slopes**2)
        wrong = max(float(self.traces["mean"].mean()), 1e-12)
        return self.excesses()["mean"], wrong, self.case.fitted.rank, float(squares)


class TabulatedCost(CountCost):
    """The cost of a sampled model, whose divergence has no parts. Its mean is measured directly."""

    @cached_property
    def _sizes(self) -> tuple[float, float, float, float]:
        """The squared gap and the reference's uncertainty, both in noise variances; and the mean's
        divergence and floor."""
        fitted, data = self.case.fitted, self.case.result.problem.data
        apart = float(((data.counts.trials * self.gap) ** 2 / fitted.variances).sum())
        unsure = float(self.case.result.by_row("linear_variance") @ fitted.working.root_weight**2)
        floor = max(unsure, (unsure + fitted.leverage.sum()) / 2) / data.rows
        return apart, unsure, (apart + unsure + fitted.leverage.sum()) / (2 * data.rows), floor

    def excesses(self) -> dict[str, Excess]:
        result, (*_, wrong, floor) = self.case.result, self._sizes
        floor += (len(result.aspects) - 1) / result.rows
        variance = 2 * wrong / result.rows
        return {name: excess(trace, floor, variance) for name, trace in self.traces.items()}

    def mean_misfit(self) -> tuple[Excess, float, float, float]:
        apart, unsure, wrong, floor = self._sizes
        direct = excess(np.array([wrong]), floor, 2 * wrong / self.case.result.rows)
        squares = np.mean(self.gap**2) * (1 + unsure / max(apart, 1e-12))
        return self.excesses().get("mean", direct), wrong, self.case.fitted.leverage.sum(), squares
