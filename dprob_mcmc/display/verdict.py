"""The verdict in plain words: which model, whether it is adequate, and what its misfit costs."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.advice import advice
from dprob_mcmc.checks.cost import REACH, Cost, Excess, cost
from dprob_mcmc.checks.decomposition import p_values
from dprob_mcmc.display.standing import Standing
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure, listing

_FAULTS = {
    "mean": "it misses a pattern in the mean",
    "spread": "the noise is larger for some rows than for others",
    "shape": "the noise is not normal",
    "dispersion": "the counts do not vary as its family says",
    "zeros": "it has the zeros wrong",
    "prior": "its prior holds its fit far from the data",
}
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
    cost: Cost
    p_values: dict[str, float]
    """Empty if this model has not been tested."""
    TITLE: ClassVar[str] = "What each part adds to the intervals' width"
    COLUMN: ClassVar[str] = "wider by"
    FAULTS: ClassVar[dict[str, str]] = _FAULTS

    @staticmethod
    def measure(result: Result, model: int) -> Cost:
        return cost(result, model)

    @staticmethod
    def size(divergence: float) -> str:
        return percent(divergence)

    def _span(self, excess: Excess) -> str:
        return f"{self.size(excess.lower)} to {self.size(excess.upper)}"

    @classmethod
    def of(cls, standing: Standing, label: str) -> Self:
        result = standing.result
        model = result.problem.model(label)
        return cls(standing, label, cls.measure(result, model), p_values(result, model))

    @property
    def result(self) -> Result:
        return self.standing.result

    @property
    def faults(self) -> list[str]:
        if self.p_values.get("total", 1) > LEVEL:
            return []
        return [part for part in _FAULTS if self.p_values.get(part, 1) <= LEVEL]

    def _which(self) -> str:
        other = "" if self.label == self.standing.best else f"; this verdict is on {self.label}"
        return f"{self.standing.leader()}{other}."

    def _whether(self) -> str:
        if not self.p_values:
            return "It has not been tested for adequacy: use calibrate() or dprob fit --calibrate."
        p_value = f"p = {max(self.p_values['total'], 1e-300):.2g}"
        if self.faults:
            simulated = self.result.groups["calibration"].sizes["replicate"]
            if math.isclose(self.p_values["total"], len(self.result.parts) / (simulated + 1)):
                p_value += ", the least that the test can give"
            return (
                f"It is not adequate ({p_value}): {listing([self.FAULTS[f] for f in self.faults])}."
            )
        parts = self.result.parts
        where = " or ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        return f"No misfit was found in its {where} ({p_value})."

    def how_much(self) -> str:
        total, name = self.cost.parts["total"], self.result.settings["response"]
        mean = self.cost.parts.get("mean")
        at = " at the mean weight" if self.result.problem.specification.weights else ""
        intervals = (
            f"90% prediction intervals, about ±{figure(REACH * self.cost.unit)} in {name}{at},"
        )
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
        return [self._which(), *self.standing.doubts(), self._whether(), self.how_much()]

    def table(self) -> pd.DataFrame:
        """A part that is tested but cannot be measured has only its p-value."""
        names = [*self.result.parts, "total"] if self.p_values else list(self.cost.parts)
        parts = {name: self.cost.parts.get(name) for name in names}
        columns = {
            self.COLUMN: [self.size(own.estimate) if own else "" for own in parts.values()],
            "its interval": [self._span(own) if own else "" for own in parts.values()],
        }
        if self.p_values:
            columns["p"] = [f"{self.p_values[part]:.2g}" for part in parts]
        return pd.DataFrame(columns, index=pd.Index(list(parts), name="part"))

    def advice(self) -> dict[str, str]:
        return advice(self.result, self.label, self.faults)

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
