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


def share(weight: float) -> str:
    return (
        "over 99%"
        if weight >= 0.99
        else f"{100 * weight:.2g}%"
        if weight >= 1e-4
        else "under 0.01%"
    )


@dataclass(frozen=True)
class Standing:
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
        return share(self.table["weight"][label])

    def leader(self) -> str:
        count = int(self.result.groups["scores"]["model_count"])
        if count == 1:
            return f"The only model is {self.best}"
        return (
            f"The best of {how_many(count)} models is {self.best}, with {self.share(self.best)} of "
            "the weight"
        )

    def doubts(self) -> list[str]:
        found, first = [], self.table.iloc[0]
        if own := dissent(self.table, self.scores):
            how = "better" if own.is_ahead else "about as well"
            found.append(
                f"Leave-one-out disagrees: {own.label} has {self.share(own.label)} of the weight, "
                f"but predicts {how} (a difference of {own.lead:+.1f}, with a standard error of "
                f"{own.error:.1f}). Do not rule it out."
            )
        if first.get("weight_upper", 0) - first.get("weight_lower", 0) > _WIDE:
            found.append(
                f"The choice is unsure: the best weight's 90% interval runs from "
                f"{first['weight_lower']:.0%} to {first['weight_upper']:.0%}."
            )
        return found
