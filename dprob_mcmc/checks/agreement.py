"""Whether leave-one-out prediction bears the weights out.

The difference of two log D-probabilities and that of two leave-one-out scores both estimate how
much better one model predicts than the other. Only the first leans on the reference.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.checks.left_out import LeftOut
from dprob_mcmc.results.leave_one_out import clear_margin
from dprob_mcmc.results.record import Result

_LEADING, _OTHERS = 10, 20


@dataclass(frozen=True)
class Dissent:
    """A model that predicts much better than its weight says."""

    label: str
    lead: float
    """In leave-one-out score, over the best model."""
    error: float

    @property
    def is_ahead(self) -> bool:
        return self.lead > self.error


def contenders(result: Result, table: pd.DataFrame) -> list[str]:
    """The leading models of a summary, and those that could show what the weights have missed:
    the rest of a list, or for each term the heaviest subset that has it."""
    labels = list(table.index)
    if result.settings["specification"]["candidates"] is not None:
        return labels
    has_term = result.groups["scores"]["has_term"].sel(model=labels).to_numpy()
    firsts = np.unique(has_term.argmax(axis=0))
    return labels[:_LEADING] + [labels[i] for i in firsts[firsts >= _LEADING][:_OTHERS]]


def dissent(table: pd.DataFrame, scores: LeftOut) -> Dissent | None:
    """The best predictor among the models whose score is clearly above what their D-probability
    implies, and no more than a standard error below the best model's."""
    best, found = table.index[0], []
    for label in scores.pointwise.columns.drop([*scores.unreliable | {best}]):
        lead, error = scores.lead(label, best)
        implied = table["log_dprob"][label] - table["log_dprob"][best]
        if lead > -error and lead - implied > clear_margin(error):
            found.append(Dissent(label, lead, error))
    return max(found, key=lambda own: own.lead, default=None)
