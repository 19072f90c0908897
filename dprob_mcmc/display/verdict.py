"""The verdict in plain words: which model, whether it is adequate, and what its misfit costs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import pandas as pd

from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.advice import advice
from dprob_mcmc.checks.cost import REACH, Cost, Excess, cost, has_every_cell, without_mean
from dprob_mcmc.checks.coverage import Coverage, wrong_coverage
from dprob_mcmc.checks.decomposition import p_values
from dprob_mcmc.checks.left_out import LeftOut
from dprob_mcmc.checks.outcome import SPARE_SHARE
from dprob_mcmc.checks.outliers import furthest
from dprob_mcmc.checks.remedies import Advice, Filter
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.display.standing import Standing
from dprob_mcmc.results.leave_one_out import BLIND, clear_margin
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.wording import figure, listing

_FAULTS = {
    "mean": "it misses a pattern in the mean",
    "spread": "the noise is larger for some rows than for others",
    "shape": "the noise is not normal",
    "dispersion": "the counts do not vary as its family says",
    "zeros": "it has the zeros wrong",
    "prior": "its prior holds its fit far from the data",
    "outlier": "one row lies too far out for its noise",
}
EVERY_CELL = "It has a mean for every cell, so no term in these predictors could improve on it."
_ASSUMPTIONS = {
    "wild": "The test of the mean allows unequal variance and heavy tails.",
    "gaussian": "The test assumes normal noise of one variance.",
    "model": "Each is from the model, and is fitted afresh.",
    "counts": "The test of the mean allows overdispersion and extra zeros.",
    "draw": "It is made at one draw from the model's posterior, with no refit.",
}


def percent(divergence: float) -> str:
    """How much wider than they need be a divergence makes prediction intervals."""
    excess = 100 * math.expm1(min(divergence, 50))
    return f"{excess:.1f}%" if 0.05 <= excess < 0.95 else f"{excess:,.0f}%"


@dataclass(frozen=True)
class Verdict:
    standing: Standing
    label: str
    model: int
    cost: Cost
    p_values: dict[str, float]
    """Empty if this model has not been tested."""
    FAULTS: ClassVar[dict[str, str]] = _FAULTS

    @staticmethod
    def measure(result: Result, model: int) -> Cost:
        return cost(result, model)

    @classmethod
    def of(cls, standing: Standing, label: str) -> Self:
        result = standing.result
        model = result.problem.model(label)
        return cls(standing, label, model, cls.measure(result, model), p_values(result, model))

    @property
    def result(self) -> Result:
        return self.standing.result

    @cached_property
    def candidate(self) -> Candidate:
        return self.result.problem.candidates.at_rows(self.model)

    @property
    def faults(self) -> list[str]:
        if self.p_values.get("total", 1) > LEVEL:
            return []
        if "outlier" in self.p_values:  # the parts together have passed
            return ["outlier"]
        return [part for part in _FAULTS if self.p_values.get(part, 1) <= LEVEL]

    @cached_property
    def has_every_cell(self) -> bool:
        is_doubted = {"mean", "prior"} & set(self.faults)
        return not is_doubted and has_every_cell(self.result.problem, self.candidate)

    @property
    def parts(self) -> dict[str, Excess]:
        return without_mean(self.cost.parts) if self.has_every_cell else self.cost.parts

    @cached_property
    def _coverage(self) -> Coverage | None:
        return wrong_coverage(self.candidate)

    @cached_property
    def _retests(self) -> Retests:
        return Retests(self.result, self.model)

    @property
    def in_widths(self) -> bool:
        """A divergence is a ratio of widths only for intervals that hold what they claim."""
        return not self._coverage

    @property
    def title(self) -> str:
        what = "intervals' width" if self.in_widths else "divergence, in each row"
        return f"What each part adds to the {what}"

    def _size(self, divergence: float) -> str:
        if self.in_widths:
            return percent(divergence)
        return f"{divergence:.3f}" if divergence < 10 else f"{divergence:,.0f}"

    def _span(self, excess: Excess) -> str:
        return f"{self._size(excess.lower)} to {self._size(excess.upper)}"

    def _which(self) -> str:
        other = "" if self.label == self.standing.best else f"; this verdict is on {self.label}"
        return f"{self.standing.leader()}{other}."

    def _whether(self, subject: str) -> str:
        if not self.p_values:
            return (
                f"{subject} has not been tested for adequacy: use calibrate() or dprob fit "
                "--calibrate."
            )
        p_value = f"p = {max(self.p_values['total'], 1e-300):.2g}"
        if self.faults:
            simulated = self.result.groups["calibration"].sizes["replicate"]
            if math.isclose(self.p_values["total"], len(self.result.parts) / (simulated + 1)):
                p_value += ", the least that the test can give"
            faults = listing([self.FAULTS[fault] for fault in self.faults])
            return f"{subject} is not adequate ({p_value}): {faults}."
        parts = self.result.parts
        where = " or ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        if subject != "It":
            return f"{subject} shows no misfit in its {where} ({p_value})."
        return f"No misfit was found in its {where} ({p_value})."

    def _outlier(self) -> str | None:
        """A far row, unless the noise's size is wrong, which makes many."""
        if not self.p_values or "spread" in self.faults or self._coverage:
            return None
        problem = self.result.problem
        own = furthest(problem, self.model)
        if own is None or own.p_value > SPARE_SHARE * LEVEL:
            return None
        row = (
            f"row where {problem.scaling.name} is {problem.scaling.response[own.row]:g} (number "
            f"{own.row + 1} of those used) has a studentised residual of {own.size:.1f}"
        )
        if self.faults:
            return f"The {row}."
        return f"But its noise does not fit: the {row} (p = {own.p_value:.1g})."

    def _another(self) -> str | None:
        if not self.faults:
            return None
        if not (found := self._retests.passing()):
            is_alone = len(self.standing.table) == 1
            is_tested = is_alone or self._retests.are_affordable
            return None if is_tested else "The other candidates have not been tested."
        label = self.result.problem.space.label(found[0])
        lead, error = LeftOut.of(self.result, [self.label, label]).lead(self.label, label)
        return (
            f"Another candidate passes (p = {found[1]:.2g}): {label}, with "
            f"{self.standing.share(label)} of the weight"
            f"{', though it predicts clearly worse' * (lead > clear_margin(error))}."
        )

    def how_much(self) -> str:
        total, name = self.parts["total"], self.result.settings["response"]
        mean = None if self.has_every_cell else self.parts.get("mean")
        at = " at the mean weight" if self.result.problem.specification.weights else ""
        intervals = (
            f"90% prediction intervals, about ±{figure(REACH * self.cost.unit)} in {name}{at},"
        )
        if own := self._coverage:
            return (
                f"Its {intervals} are too {'narrow' if own.ratio > 1 else 'wide'}: they hold "
                f"{own.share:.0%} of the responses, and its errors are {figure(own.ratio)} times "
                "the size that it gives them."
            )
        if self.has_every_cell and len(self.result.parts) == 1:
            return f"{EVERY_CELL} Its {intervals} assume that the noise is the same in every cell."
        if not self.faults and (self.p_values or not total.lower):
            error = mean and figure(self.cost.mean_error(mean.upper))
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
            f"{self._span(total)})"
        )
        if mean and mean.estimate and (mean.lower or "mean" in self.faults):
            error = figure(self.cost.mean_error(mean.estimate))
            return f"{text}, and its fitted values are typically off by {error}."
        return f"{text}."

    def sentences(self) -> list[str]:
        doubts = self.standing.doubts()
        subject = f"The model {self.label}" if doubts else "It"
        found = [self._which(), *doubts, self._whether(subject), self._outlier()]
        found += [self._another(), self.how_much()]
        if "spread" in self.faults and self.in_widths:
            found.append("That is on average: for the noisiest rows they are too narrow.")
        is_blind = any(BLIND in text for text in self.result.settings["warnings"])
        if is_blind and self.in_widths and not self.has_every_cell:
            found[-1] = f"{found[-1]} That is for the mean alone."
        return [text for text in found if text]

    def table(self) -> pd.DataFrame:
        """A part that is tested but cannot be measured has only its p-value."""
        names = [*self.result.parts, "total"] if self.p_values else list(self.parts)
        parts = {name: self.parts.get(name) for name in names}
        columns = {
            "wider by" if self.in_widths else "divergence": [
                self._size(own.estimate) if own else "" for own in parts.values()
            ],
            "its interval": [self._span(own) if own else "" for own in parts.values()],
        }
        if self.p_values:
            columns["p"] = [f"{self.p_values[part]:.2g}" for part in parts]
        return pd.DataFrame(columns, index=pd.Index(list(parts), name="part"))

    def proposals(self) -> dict[str, Advice]:
        """By fault, before they are filtered."""
        return advice(self.result, self.model, self.faults)

    @one_blas_thread()
    def advice(self) -> dict[str, str]:
        if not self.faults:
            return {}
        sieve, proposals = Filter(self._retests, self.faults), self.proposals()
        if passing := self._retests.passing():
            last = f"Use the candidate {self.result.problem.space.label(passing[0])}, which passes."
            proposals = {part: replace(own, otherwise=last) for part, own in proposals.items()}
        return {part: sieve.words(part, own) for part, own in proposals.items()}

    def estimates(self) -> str | None:
        """Of the model's parameters that are not coefficients, if they need saying."""
        return None

    def method(self) -> str | None:
        if not self.p_values:
            return None
        group = self.result.groups["calibration"]
        return (
            f"Test: {group.sizes['replicate']} simulated data sets, which leave p a Monte Carlo "
            f"error of {group.attrs['mcse']:.1g}. {_ASSUMPTIONS[group.attrs['simulation']]}"
        )
