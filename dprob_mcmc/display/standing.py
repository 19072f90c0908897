"""The candidates' weights, and what casts doubt on them."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from dprob_mcmc.checks.left_out import LeftOut, contenders, dissent
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.wording import how_many

_WIDE = 0.5
"""The length of a wide interval for a weight."""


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
