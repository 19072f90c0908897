"""The path that `improve` took, in words."""

import json
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.repair.search import MOST_STEPS
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure, joined_by, signed

_PLAIN_NARROWING = 1.05


@dataclass(frozen=True)
class ImprovedPath:
    """The stored record of a search."""

    result: Result
    record: dict[str, Any]

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """The result's path, if it came from `improve`."""
        group = result.groups.get("improvement")
        return None if group is None else cls(result, json.loads(group.attrs["json"]))

    @property
    def code(self) -> str:
        """The last model, as Python."""
        return str(self.record["code"])

    def table(self) -> pd.DataFrame:
        """Each step's gain in the leave-one-out log score, as text."""
        gains = [f"{gain:+,.1f}" for gain in self.record.get("gains", [])]
        columns = {"model": self.record["labels"][1:], "gain": gains}
        return pd.DataFrame(columns, pd.Index(self.record["changes"], name="change"))

    def _ending(self) -> str | None:
        steps = len(self.record["changes"])
        case = Case(self.result, self.result.model(self.record["labels"][-1]))
        if not case.p_values:
            return None
        if not case.faults:
            if not steps:
                return "The test finds nothing to mend, so the model is left as it is."
            return (
                "The last model passes the test, which is generous to one chosen on the same rows."
            )
        if "gains" not in self.record:
            return "The misfit was too small to matter, so the model is left as it is."
        reason = f"No {'further ' * bool(steps)}step is worth its price"
        reason = f"The search ends after {steps} steps" if steps == MOST_STEPS else reason
        return f"{reason}. What is left is in the {joined_by(case.faults)}, as the verdict says."

    def _honest_gain(self) -> list[str]:
        if not (crossed := self.record.get("crossed")):
            return ["The rows are too few to cross-validate the search."] * len(self.table()[:1])
        (before, after), folds, narrowing = (
            crossed["errors"],
            crossed["folds"],
            crossed["narrowing"],
        )
        change = f"{abs(after / before - 1):.0%} {'less' if after <= before else 'MORE'}"
        change = "the same" if change.startswith("0%") else change
        doubt = " That is no clear gain, so the starting model may serve as well." * (
            crossed["gain"] < crossed["gain_se"]
        )
        agreeing = f"{crossed['agreeing'] or 'None'} of the {folds} folds ended at this same model."
        size = f"about {figure(narrowing)} times too narrow"
        size = size if narrowing > _PLAIN_NARROWING else "hardly affected"
        return [
            f"Those gains flatter the search. Repeated in {folds} folds, the whole of it gains "
            f"{crossed['gain']:+,.1f} ± {crossed['gain_se']:,.1f} on rows that it has not seen. "
            f"Its root mean squared error goes from {signed(before)} to {signed(after)}, which is "
            f"{change}.{doubt}",
            f"{agreeing} Intervals take no account of a search, and so are too narrow after "
            f"one. Here, those of the mean are {size}.",
        ]

    def sentences(self) -> list[str]:
        """Say how the search ended, what it honestly gains, and what that does to intervals."""
        return [text for text in (self._ending(), *self._honest_gain()) if text]
