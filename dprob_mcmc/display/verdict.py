"""The verdict in plain words: which model, whether it is adequate, and what its misfit costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from dprob_mcmc.checks.advice import Advice
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.consequences.judgement import Conclusion, Judgement
from dprob_mcmc.checks.cost.base import Cost, Excess
from dprob_mcmc.checks.cost.widths import percent
from dprob_mcmc.checks.kinds import cost_of
from dprob_mcmc.checks.left_out import LeftOut, contenders, dissent
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.checks.remedies import Filter
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.display import judgement as words
from dprob_mcmc.display import relations
from dprob_mcmc.errors import require_between
from dprob_mcmc.results.leave_one_out import BLIND, clear_margin
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.wording import how_many, joined_by, listing

_WIDE = 0.5
"""The length of a wide interval for a weight."""
_ASSUMPTIONS = {
    "wild": "The test of the mean allows unequal variance and heavy tails.",
    "gaussian": "The test assumes normal noise of one variance.",
    "model": "Each is from the model, and is fitted afresh.",
    "counts": "The test of the mean allows overdispersion and extra zeros.",
    "levels": "The test of the mean allows odds that are not proportional.",
    "mixed": "The test of the mean is on the working response, and allows overdispersion.",
    "draw": "It is made at one draw from the model's posterior, with no refit.",
}

_TOO_NARROW = "for the noisiest rows they are too narrow"


@dataclass(frozen=True)
class Standing:
    """The ranking of a result's candidates under one estimator."""

    result: Result
    estimator: int

    @cached_property
    def table(self) -> pd.DataFrame:
        return summary(self.result, self.estimator)

    @cached_property
    def scores(self) -> LeftOut:
        return LeftOut.of(self.result, contenders(self.result, self.table))

    @property
    def best(self) -> str:
        return str(self.table.index[0])

    def share(self, label: str) -> str:
        """A model's weight as a percentage."""
        if (weight := self.table["weight"][label]) >= 0.99:
            return "over 99%"
        return f"{100 * weight:.2g}%" if weight >= 1e-4 else "under 0.01%"

    def leader(self) -> str:
        """Say which model is best, in a sentence with no full stop."""
        count = int(self.result.groups["scores"]["model_count"])
        if count == 1:
            return f"The only model is {self.best}"
        share = self.share(self.best)
        return f"The best of {how_many(count)} models is {self.best}, with {share} of the weight"

    def doubts(self) -> list[str]:
        """Say whether leave-one-out disagrees with the weights, and whether the best is unsure."""
        notes, first = [], self.table.iloc[0]
        if rival := dissent(self.table, self.scores):
            how = "better" if rival.lead > rival.error else "about as well"
            notes.append(
                f"Leave-one-out disagrees: {rival.label} has {self.share(rival.label)} of the "
                f"weight, but predicts {how} (a difference of {rival.lead:+.1f}, with a standard "
                f"error of {rival.error:.1f}). Do not rule it out."
            )
        if first.get("weight_upper", 0) - first.get("weight_lower", 0) > _WIDE:
            notes.append(
                f"The choice is unsure: the best weight's 90% interval runs from "
                f"{first['weight_lower']:.0%} to {first['weight_upper']:.0%}."
            )
        return notes


@dataclass(frozen=True)
class Verdict:
    """The sentences, the table and the advice on one candidate."""

    standing: Standing
    label: str
    cost: Cost
    tolerance: float

    @property
    def case(self) -> Case:
        return self.cost.case

    @property
    def result(self) -> Result:
        return self.standing.result

    @cached_property
    def _retests(self) -> Retests:
        return Retests(self.result, self.case.model)

    @cached_property
    def judgement(self) -> Judgement | None:
        """Whether its misfit matters, if it has been tested."""
        return Judgement(self.cost, self._retests, self.tolerance) if self.case.p_values else None

    @property
    def title(self) -> str:
        what = "intervals' width" if self.cost.in_widths else "divergence, in each row"
        return f"What each part adds to the {what}"

    def _size(self, divergence: float) -> str:
        if self.cost.in_widths:
            return percent(divergence)
        return f"{divergence:.3f}" if divergence < 10 else f"{divergence:,.0f}"

    def _span(self, excess: Excess | None) -> str:
        return f"{self._size(excess.lower)} to {self._size(excess.upper)}" if excess else ""

    def _words_for(self, aspect: Aspect) -> tuple[str, Callable[[Case], Advice]]:
        """The aspect's clause and its adviser, for this candidate's kind of noise."""
        if self.case.fitted.has_own_noise:
            return aspect.own_noise_fault or aspect.fault, aspect.own_noise_advice
        return aspect.fault, aspect.advice

    def _whether(self, subject: str) -> str:
        if not self.case.p_values:
            return (
                f"{subject} has not been tested for adequacy: use calibrate() or dprob fit "
                "--calibrate."
            )
        total = self.case.p_values["total"]
        p_value = f"p = {max(total, 1e-300):.2g}"
        if self.case.faults:
            simulated = self.result.groups["calibration"].sizes["replicate"]
            if "dependence" not in self.case.faults and math.isclose(
                total, len(self.result.aspects) / (simulated + 1)
            ):
                p_value += ", the least that the test can give"
            faults = listing([self._words_for(ASPECTS[name])[0] for name in self.case.faults])
            if self.judgement and self.judgement.conclusion is Conclusion.SMALL:
                return f"{subject} has a slight misfit ({p_value}): {faults}."
            return f"{subject} is not adequate ({p_value}): {faults}."
        where = joined_by(self.result.parts, "or")
        if subject != "It":
            return f"{subject} shows no misfit in its {where} ({p_value})."
        return f"No misfit was found in its {where} ({p_value})."

    @cached_property
    def _relations(self) -> Finding | None:
        return self._retests.relations() if "dependence" in self.case.faults else None

    @property
    def _is_unmeasured(self) -> bool:
        """Whether the rows are related in a way that the reference lacks too.

        It has then taken that for a pattern in the mean, or for noise.
        """
        structure = self.result.problem.data.structure
        return bool(self._relations and not self._relations.is_measured_by(structure))

    def _another(self) -> str | None:
        if not self.case.faults:
            return None
        if not (passing := self._retests.passing()):
            is_alone = len(self.standing.table) == 1
            is_tested = is_alone or self._retests.are_affordable
            return None if is_tested else "The other candidates have not been tested."
        label = self.result.problem.space.label(passing[0])
        lead, error = LeftOut.of(self.result, [self.label, label]).lead(self.label, label)
        return (
            f"Another candidate passes (p = {passing[1]:.2g}): {label}, with "
            f"{self.standing.share(label)} of the weight"
            f"{', though it predicts clearly worse' * (lead > clear_margin(error))}."
        )

    def sentences(self) -> list[str]:
        """Say which model is best, whether this one is adequate, and whether its misfit matters."""
        if not (judged := self.judgement):
            return self._misfit()
        texts = [
            *self._misfit(),
            words.notable_rows(judged.notable),
            words.collinearity(judged),
            words.consequences(judged),
            words.finding(judged),
        ]
        return [text for text in texts if text]

    def _misfit(self) -> list[str]:
        doubts = self.standing.doubts()
        subject = f"The model {self.label}" if doubts else "It"
        other = "" if self.label == self.standing.best else f"; this verdict is on {self.label}"
        opening = [f"{self.standing.leader()}{other}.", *doubts, self._whether(subject)]
        related = relations.sentences(self.case, self._relations)
        slow_wave = relations.slow_wave(self.case, self._relations)
        texts = [*related, *opening, slow_wave, self._another()]
        if self.case.faults == ["dependence"] and self._is_unmeasured:
            return [text for text in texts if text]
        texts.append(self.cost.sentence())
        if "spread" in self.case.faults and self.cost.in_widths:
            # A wrong mean widens every interval, so that none may be too narrow.
            is_widened = "mean" in self.case.faults
            rest = " over quiet and noisy rows" if is_widened else f": {_TOO_NARROW}"
            texts.append(f"That is on average{rest}.")
        is_blind = any(BLIND in text for text in self.result.settings["warnings"])
        if is_blind and self.cost.in_widths and not self.case.has_every_cell:
            texts[-1] = f"{texts[-1]} That is for the mean alone."
        return [text for text in texts if text]

    def table(self) -> pd.DataFrame:
        """Each part's cost and p-value. One that is tested but not measured has only a p-value."""
        names = list(self.cost.parts)
        if self.case.p_values:
            related = [name for name in self.case.faults if name == "dependence"]
            names = list(dict.fromkeys([*self.result.parts, *related, "total"]))
        parts = {name: self.cost.parts.get(name) for name in names}
        if self._is_unmeasured:
            parts["dependence"] = None
        sizes = [self._size(excess.estimate) if excess else "" for excess in parts.values()]
        heading = "wider by" if self.cost.in_widths else "divergence"
        columns = {heading: sizes, "its interval": list(map(self._span, parts.values()))}
        if self.case.p_values:
            columns["p"] = [f"{self.case.p_values.get(part, 1):.2g}" for part in parts]
        return pd.DataFrame(columns, index=pd.Index(list(parts), name="part"))

    @one_blas_thread()
    def advice(self) -> dict[str, str]:
        """What to try, for each fault that the test has found."""
        if not (faults := self.case.faults):
            return {}
        proposals = {name: self._words_for(ASPECTS[name])[1](self.case) for name in faults}
        if finding := self._relations:
            proposals["dependence"] = Advice(otherwise=relations.remedy(self.case, finding))
        if passing := self._retests.passing():
            last = f"Use the candidate {self.result.problem.space.label(passing[0])}, which passes."
            proposals = {name: replace(proposals[name], otherwise=last) for name in faults}
        sieve = Filter(self._retests, faults)
        return {name: sieve.words(name, advice) for name, advice in proposals.items()}

    def estimates(self) -> str | None:
        """Give the estimates of the model's auxiliary parameters, if they need saying."""
        clauses = self.case.fitted.describe_noise()
        return f"In the model {self.label}, {', and '.join(clauses)}." if clauses else None

    def method(self) -> str | None:
        """Say how the test was made, if there was one."""
        if not self.case.p_values:
            return None
        group = self.result.groups["calibration"]
        return (
            f"Test: {group.sizes['replicate']} simulated data sets, which leave p a Monte Carlo "
            f"error of {group.attrs['mcse']:.1g}. {_ASSUMPTIONS[group.attrs['simulation']]}"
        )


def verdict_on(
    result: Result, estimator: int, label: str | None = None, tolerance: float | None = None
) -> Verdict:
    """Give the verdict on a candidate, by default the one that was tested, or else the best."""
    standing, tested = Standing(result, estimator), result.groups.get("calibration")
    if label is None:
        label = standing.best if tested is None else str(tested.attrs["model"])
    if tolerance is None:
        tolerance = result.problem.data.response.tolerance
    require_between("tolerance", tolerance)
    return Verdict(standing, label, cost_of(result, result.problem.model(label)), tolerance)
