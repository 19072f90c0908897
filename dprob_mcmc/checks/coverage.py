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
"""For each side."""


@dataclass(frozen=True)
class Coverage:
    share: float
    """Of the responses that lie inside their 90% intervals."""
    ratio: float
    """Of the errors' size to the size that the candidate gives them."""


def wrong_coverage(candidate: FittedModel) -> Coverage | None:
    """From the normal scores at one draw, which are standard normal if the model is true."""
    if (scores := candidate.normal_scores) is None:
        return None
    share, squares = float(np.mean(np.abs(scores) < REACH)), float(scores @ scores)
    tail = chdtrc if share < INTERVAL else chdtr
    if tail(len(scores), squares) > _SIGNIFICANCE:
        return None
    return Coverage(share, float(np.sqrt(squares / len(scores))))
