"""A divergence split among the aspects, and each part's excess over a true model's."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.case import REACH, Case
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Floats, one_blas_thread

EVERY_CELL = "It has a mean for every cell, so no term in these predictors could improve on it."


@dataclass(frozen=True)
class Excess:
    """A divergence beyond a true model's, with its 90% interval."""

    estimate: float
    lower: float
    upper: float


def excess(trace: Floats, floor: float, unsampled_variance: float) -> Excess:
    """Measure a trace against the `floor` that a true model would show.

    Half of that floor is the reference's error, and half its posterior spread.
    The upper end allows only for the first, since the reference's prior may have hidden a misfit.
    With few rows the draws have a long tail, so this goes by their quantiles.
    """
    low, middle, high = np.quantile(trace, [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2]).clip(0)
    below, above = np.hypot([middle - low, high - middle], REACH * np.sqrt(unsampled_variance))
    ends = middle - floor, middle - floor - below, max(middle - floor / 2, 0) + above
    return Excess(*(max(float(end), 0.0) for end in ends))


@dataclass(frozen=True)
class Cost(ABC):
    """What one candidate's misfit costs."""

    case: Case

    @abstractmethod
    def measure(self) -> tuple[Floats, dict[str, Floats]]:
        """By draw, the total n KL and the parts that are due to the noise."""

    @abstractmethod
    def excesses(self) -> dict[str, Excess]:
        """The excess of each of the `traces`."""

    @abstractmethod
    def sentence(self) -> str:
        """Say what the misfit costs, in the response's own terms."""

    @property
    def in_widths(self) -> bool:
        """Whether a divergence can be read as a ratio of prediction intervals' widths."""
        return False

    @cached_property
    @one_blas_thread()
    def traces(self) -> dict[str, Floats]:
        """The divergence by draw, of each aspect and in total. Some candidates' has no parts."""
        case, result = self.case, self.case.result
        has_only_a_mean = result.problem.data.response.aspects == result.parts == ("mean",)
        if case.trace is not None and (has_only_a_mean or case.fitted.has_own_noise):
            return dict.fromkeys(["mean"] * has_only_a_mean + ["total"], case.trace / result.rows)
        total, measured = self.measure()
        shares = {name: ASPECTS[name].share(total, measured) for name in result.parts}
        return {name: trace / result.rows for name, trace in (shares | {"total": total}).items()}

    @cached_property
    def parts(self) -> dict[str, Excess]:
        """The excesses. A part that falls short of its allowance does not make up for another.

        A candidate with a mean for every cell has none there, and no more in total than the rest.
        """
        parts = self.excesses()
        ends = np.max([astuple(part) for part in parts.values()], axis=0)
        if "mean" in parts and self.case.has_every_cell:
            parts["mean"] = Excess(0.0, 0.0, 0.0)
            others = [astuple(part) for name, part in parts.items() if name != "total"]
            ends = np.minimum(np.sum(others, axis=0), ends)
        return parts | {"total": Excess(*map(float, ends))}
