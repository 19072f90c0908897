"""`effects`: each predictor's average effect under a candidate, beside the reference's."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sets import Averages
from dprob_mcmc.checks.effects.averaging import Averager, under_candidate
from dprob_mcmc.checks.effects.changes import ChangedRows, changeable, contrasts
from dprob_mcmc.errors import require_between
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_ROUNDING = 1e-8
"""The size, in its unit, below which the effect of a predictor that a model lacks is shown as 0."""


@dataclass(frozen=True)
class Effects:
    """The average slopes and contrasts, under one candidate and under the reference."""

    labels: list[str]
    model: Averages
    reference: Averages
    units: Floats
    """The size at which each would move the response by its standard deviation."""

    @classmethod
    @one_blas_thread()
    def of(cls, result: Result, model: int) -> Self:
        problem, averager = result.problem, Averager(result, model)
        if not (names := changeable(problem)):
            none = Averages(np.empty(0), np.empty(0))
            return cls([], none, none, np.empty(0))
        origins = averager.origins(sum(max(len(problem.data.labels[n]) - 1, 1) for n in names))
        changes = [change for name in names for change in contrasts(problem.frame, name, origins)]
        changed = ChangedRows.of(problem, changes)
        reference, of_sample = averager.under_reference(changed)
        reference = reference._replace(sds=np.sqrt(reference.sds**2 + of_sample))
        response = problem.observed
        units = np.array([response.std() / change.extent(problem.frame) for change in changes])
        own = under_candidate(model, changed)
        is_absent = np.abs(own.centres) + own.sds < _ROUNDING * units
        own = own._replace(centres=np.where(is_absent, 0.0, own.centres), sds=own.sds * ~is_absent)
        return cls([change.label for change in changes], own, reference, units)

    def table(self, level: float) -> pd.DataFrame:
        columns: dict[str, Floats] = {}
        for name, averages in (("model", self.model), ("reference", self.reference)):
            lower, upper = averages.interval(level)
            columns |= {name: averages.centres, f"{name}_lower": lower, f"{name}_upper": upper}
        return pd.DataFrame(columns, pd.Index(self.labels, name="predictor"))


def effects(idata: InferenceData, model: str | None = None, *, level: float = 0.9) -> pd.DataFrame:
    """Tabulate each predictor's average effect under a candidate, beside the reference's.

    For a number it is the slope of the mean response, averaged over the rows. For each level of a
    factor, such as `g[T.b]`, it is the average difference from the first level. Both are on the
    response's scale: for events a probability, and for counts the count at each row's own exposure.

    The columns are `model` and `reference`, each with a `_lower` and an `_upper` end at `level`.
    The reference takes no form for the mean on trust. If `model` lies outside its interval, the
    candidate's form has shaped the conclusion. The candidate is by default the best one.
    """
    require_between("level", level, 0, 1)
    result = Result.of(idata)
    return Effects.of(result, result.model(model)).table(level)
