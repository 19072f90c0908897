"""Proportions at the door."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dprob_mcmc.formulas.design import response_values
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.problem.preparation import CleanData
from dprob_mcmc.responses.discrete import refuse


def require_proportions(kinds: Mapping[str, dict[str, Any]], clean: CleanData) -> None:
    """Refuse a response that a beta candidate cannot have. Other scales are checked later."""
    if not any(kind.get("family") == "beta" for kind in kinds.values()):
        return
    if set(clean.responses) != {clean.response}:
        return
    y = pd.Series(response_values(clean.response, clean.frame, CURRENT), clean.frame.index)
    subject = f"The proportion {clean.response.label}"
    refuse(
        (y < 0) | (y > 1), subject, y, "and must lie between 0 and 1. Divide a percentage by 100."
    )
    reason = (
        "where a beta density is zero or infinite. List the model as GLM(..., hurdle=True), which "
        "gives exact zeros and ones chances of their own. If it counts events out of some trials, "
        'give family="beta_binomial" and trials=.'
    )
    refuse((y == 0) | (y == 1), subject, y, reason)
