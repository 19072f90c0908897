"""The few rows that matter, and what changes without them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprob_mcmc.checks.consequences.slopes import TermColumns
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.checks.rows import LARGE_INFLUENCE, RowChecks
from dprob_mcmc.support.arrays import Ints, one_blas_thread

FEW = 5


@dataclass(frozen=True)
class Shift:
    """A coefficient with all the rows, and without the notable ones."""

    name: str
    before: float
    after: float
    errors: float
    """The difference, in standard errors."""


@dataclass(frozen=True)
class NotableRows:
    """The rows that are outliers at the 5% level, or have a Cook's distance above 1."""

    rows: RowChecks
    slopes: TermColumns
    retests: Retests

    @cached_property
    def influential(self) -> Ints:
        """Those that are not outliers, the most influential first."""
        pulling = np.flatnonzero(self.rows.influence > LARGE_INFLUENCE)
        places = np.setdiff1d(pulling, self.rows.outliers)
        return places[np.argsort(-self.rows.influence[places])]

    @cached_property
    def places(self) -> Ints:
        return np.concatenate([self.rows.outliers, self.influential])

    @property
    def _can_leave_out(self) -> bool:
        """Whether they are few, and the other rows are independent of them."""
        case = self.rows.case
        is_related = case.result.problem.data.structure or "dependence" in case.faults
        return 0 < len(self.places) <= min(FEW, case.result.rows / 8) and not is_related

    @cached_property
    @one_blas_thread()
    def p_value_without(self) -> float | None:
        """The test's p-value without them, if it has rejected the candidate with them."""
        if not (self._can_leave_out and self.rows.case.faults and self.retests.are_affordable):
            return None
        return self.retests.without(self.places).of_the_parts

    @cached_property
    @one_blas_thread()
    def shift(self) -> Shift | None:
        """The slope that moves by the most standard errors, if the candidate can be refitted."""
        if not (self._can_leave_out and (self.slopes.columns > 0).any()):
            return None
        predictors = [
            self.retests.linear_predictor(rows) for rows in (self.places[:0], self.places)
        ]
        if predictors[0] is None or predictors[1] is None:
            return None
        working, kept = self.rows.case.fitted.working, np.ones(len(predictors[0]))
        kept[self.places] = 0
        loadings, without = self.slopes.loadings(), self.slopes.loadings(kept)
        before = loadings @ (working.term_weight * predictors[0])
        after = without @ (working.term_weight * predictors[1])
        sds = np.linalg.norm(loadings, axis=1) * np.sqrt(working.dispersion)
        is_known = np.isclose((without @ self.slopes.design).diagonal(), 1, atol=1e-4)
        sizes = np.abs(after - before) / sds * (self.slopes.columns > 0) * is_known
        j = int(sizes.argmax())
        return Shift(self.slopes.names[j], before[j], after[j], sizes[j]) if sizes[j] else None
