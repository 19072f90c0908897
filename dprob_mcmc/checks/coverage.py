"""Whether a candidate's intervals hold as many of the responses as they claim.

A candidate that fits its own variance has that right on average. One whose prior fixes its noise,
or holds it hard, need not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc, ndtri

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.scoring.averaging import INTERVAL

REACH = float(ndtri((1 + INTERVAL) / 2))
"""Half the width of a normal's central interval."""
_SIGNIFICANCE = 0.005
"""The level of the test on each side."""


@dataclass(frozen=True)
class Coverage:
    """How well a candidate's prediction intervals cover the responses."""

    share: float
    """The share of the responses that lie inside their 90% intervals."""
    ratio: float
    """The errors' size over the size that the candidate gives them."""


def wrong_coverage(candidate: FittedModel) -> Coverage | None:
    """The coverage, if the normal scores at one draw are clearly not of standard size."""
    if (scores := candidate.normal_scores) is None:
        return None
    share = float(np.mean(np.abs(scores) < REACH))
    squares = float(scores @ scores)
    tail = chdtrc if share < INTERVAL else chdtr
    if tail(len(scores), squares) > _SIGNIFICANCE:
        return None
    return Coverage(share, float(np.sqrt(squares / len(scores))))
