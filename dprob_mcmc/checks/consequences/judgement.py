"""Whether a candidate's misfit matters, against a tolerance.

A tolerance t allows a divergence of log(1 + t) a row, which makes prediction intervals t wider. A
scale that is wrong by a share s costs a divergence of about s^2. So the same tolerance lets an
effect, a standard error or the intervals in some of the rows be wrong by about the root of t.
"""

from dataclasses import astuple, dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.consequences.coverage import Share, coverage
from dprob_mcmc.checks.consequences.notable import NotableRows
from dprob_mcmc.checks.consequences.slopes import ErrorRatio, TermColumns, understatements
from dprob_mcmc.checks.cost.base import Cost
from dprob_mcmc.checks.effects.table import Effects
from dprob_mcmc.checks.outcome import SPARE_SHARE
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.checks.rows import RowChecks
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Ints, one_blas_thread


class Conclusion(Enum):
    """The four findings that a verdict can end in."""

    ADEQUATE = "adequate"
    SMALL = "a real misfit, too small to matter"
    MATTERS = "a misfit that matters"
    UNSURE = "too few rows to tell"


@dataclass(frozen=True)
class Judgement:
    """What a tested candidate's misfit does to the conclusions that are drawn from it."""

    cost: Cost
    retests: Retests
    tolerance: float

    @cached_property
    def rows(self) -> RowChecks:
        return RowChecks(self.cost.case)

    @cached_property
    def slopes(self) -> TermColumns:
        return TermColumns(self.rows)

    @cached_property
    def notable(self) -> NotableRows:
        return NotableRows(self.rows, self.slopes, self.retests)

    @cached_property
    def effects(self) -> Effects:
        return Effects.of(self.cost.case.result, self.cost.case.model)

    @cached_property
    @one_blas_thread()
    def error(self) -> ErrorRatio | None:
        return self.slopes.worst_error()

    @cached_property
    def coverage(self) -> tuple[Share, Share | None] | None:
        return coverage(self.rows)

    @property
    def allowed(self) -> float:
        """The largest divergence that is negligible."""
        return float(np.log1p(self.tolerance))

    def is_large(self, ratio: float) -> bool:
        """Whether a scale that is wrong by this ratio is past the tolerance."""
        return not ratio > 0 or np.log(ratio) ** 2 > self.allowed

    @property
    def level(self) -> float:
        """The level of the checks here. It is strict if the test has found nothing, since each is
        one more chance of a false alarm."""
        return LEVEL if self.cost.case.faults else SPARE_SHARE * LEVEL

    @cached_property
    def changed_effects(self) -> Ints:
        """Those that lie outside the reference's interval and differ from it materially, the
        clearest first. The two share their data, so chance seldom takes one so far. An effect near
        zero may change by any ratio, so the change must also be the tolerance's share of a unit."""
        model, reference = self.effects.model.centres, self.effects.reference
        level = INTERVAL if self.cost.case.faults else 1 - self.level / max(len(model), 1)
        lower, upper = reference.interval(level)
        with np.errstate(all="ignore"):
            is_large = np.array([self.is_large(r) for r in model / reference.centres], dtype=bool)
            distances = np.abs(model - reference.centres) / reference.sds
        is_large &= np.abs(model - reference.centres) > self.allowed * self.effects.units
        places = np.flatnonzero(((model < lower) | (model > upper)) & is_large)
        return places[np.argsort(-distances[places])]

    def is_wrong(self, measure: ErrorRatio | Share | None) -> bool:
        """Whether a standard error or a coverage is clearly wrong, and past the tolerance."""
        return bool(measure and measure.p_value <= self.level and self.is_large(measure.ratio))

    @cached_property
    def understated(self) -> float:
        """How many times too small a standard error is, for dependence that the model lacks."""
        case = self.cost.case
        if "dependence" not in case.faults or not (finding := self.retests.relations()):
            return 1.0
        return float(understatements(case, finding).max(initial=1.0))

    @property
    def _is_real(self) -> bool:
        """Whether the test has found a misfit, or some row is too far out for chance."""
        return bool(self.cost.case.faults or (self.rows.p_outlier <= SPARE_SHARE * LEVEL).any())

    @cached_property
    def harms(self) -> list[str]:
        """What is past the tolerance, for sure."""
        case, shift = self.cost.case, self.notable.shift
        has_moved = shift and shift.errors > 1 and self.is_large(shift.after / shift.before)
        found = {
            "effects": len(self.changed_effects) or (self._is_real and has_moved),
            "standard errors": self.is_wrong(self.error) or self.is_large(self.understated),
            "predictions": any(map(self.is_wrong, self.coverage or ()))
            or (case.faults and self.cost.parts["total"].estimate > self.allowed),
        }
        return [name for name, is_found in found.items() if is_found]

    @cached_property
    def conclusion(self) -> Conclusion:
        if self.harms:
            return Conclusion.MATTERS
        if max(astuple(self.cost.parts["total"])) > self.allowed:
            return Conclusion.UNSURE
        return Conclusion.SMALL if self._is_real else Conclusion.ADEQUATE
