"""How often a candidate's 90% intervals hold a response that it has not seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri

from dprob_mcmc.checks.case import REACH
from dprob_mcmc.checks.rows import RowChecks
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Bools, Floats
from dprob_mcmc.support.wording import signed

_FEWEST_ROWS = 15


@dataclass(frozen=True)
class Share:
    """The share of some rows that their intervals hold."""

    where: str
    value: float
    p_value: float
    """Of its being 90%, allowing for how many sets of rows were tried."""

    @classmethod
    def of(cls, where: str, inside: Floats, tries: int) -> Self:
        hits, misses = inside.sum(), (1 - inside).sum()
        tails = betainc(hits, misses + 1, INTERVAL), betainc(misses, hits + 1, 1 - INTERVAL)
        return cls(where, float(inside.mean()), float(min(2 * tries * np.nanmin(tails), 1)))

    @property
    def ratio(self) -> float:
        """How many times wider normal intervals would have to be, to hold 90%."""
        return REACH / float(ndtri((1 + np.clip(self.value, 1e-6, 1 - 1e-9)) / 2))


def _regions(name: str, values: pd.Series) -> dict[str, Bools]:
    """A factor's levels, or a number's lowest and highest quarters and the half between them."""
    if is_factor(values) or values.nunique() <= 3:
        texts = values if is_factor(values) else values.map("{:g}".format)
        return {f"{name} is {level}": (texts == level).to_numpy() for level in texts.unique()}
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    is_low, is_high = (values <= low).to_numpy(), (values >= high).to_numpy()
    return {
        f"{name} is at most {signed(low)}": is_low,
        f"{name} is between {signed(low)} and {signed(high)}": ~(is_low | is_high),
        f"{name} is at least {signed(high)}": is_high,
    }


def coverage(rows: RowChecks) -> tuple[Share, Share | None] | None:
    """The share overall, and in the rows where it is lowest. A yes-or-no response has no intervals.

    A count on the edge of its interval counts in part, so that a true model's share is 90%.
    """
    problem, inside = rows.case.result.problem, rows.tails.share_inside(REACH)
    is_known = ~np.isnan(inside)
    if problem.data.response.aspects == ("mean",) or is_known.sum() < _FEWEST_ROWS:
        return None
    regions = _regions("the fitted value", pd.Series(rows.fitted))
    for name in problem.predictors:
        regions |= _regions(name, problem.frame[name])
    parts = {where: inside[is_in & is_known] for where, is_in in regions.items()}
    parts = {k: v for k, v in parts.items() if _FEWEST_ROWS <= len(v) < is_known.sum()}
    shares = [Share.of(where, part, len(parts)) for where, part in parts.items()]
    whole = Share.of("", inside[is_known], 1)
    low = [share for share in shares if share.value < min(INTERVAL, whole.value)]
    worst = min(low, key=lambda share: (max(share.p_value, 1e-3), share.value), default=None)
    return whole, worst
