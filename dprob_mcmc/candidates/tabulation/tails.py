"""Whether a predictive distribution has a mean. The exponential of a Student t has none."""

import numpy as np

from dprob_mcmc.candidates.tabulation.left_out import LARGEST_K
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Bools, Floats

_NEGLIGIBLE_PULL, _LEAST_SAMPLES = 0.01, 100


@np.errstate(all="ignore")
def lacks_mean(samples: Floats, share: float) -> Bools:
    """By row, whether a mixture's mean would be set by the furthest of these samples.

    Their tail's Pareto k is then high: at 1 there is no mean, and from 0.7 no sample can find it.
    That is harmless if, at their `share` of the mixture, the furthest moves the mean by under a
    hundredth of their median distance from the centre.
    """
    lacks = np.zeros(samples.shape[1], dtype=bool)
    for row, column in enumerate(samples.T):
        if len(finite := column[np.isfinite(column)]) < _LEAST_SAMPLES:
            continue
        distances = np.abs(finite - np.median(finite))
        if share * distances.max() / len(finite) > _NEGLIGIBLE_PULL * np.median(distances) > 0:
            lacks[row] = compat.smooth_weights(np.log(distances), 1.0)[1] > LARGEST_K
    return lacks


def no_mean_warning(label: str, count: int, rows: int) -> str:
    """The warning for a candidate whose predictions have no mean in some new rows."""
    return (
        f"Candidate {label!r} has so heavy a tail in {count:,} of {rows:,} new rows that its mean "
        f"does not exist, or cannot be found (Pareto k is over {LARGEST_K}). The mean is missing "
        "there, and the interval holds. For a typical value, ask for a narrow interval, as with "
        "level=0.01."
    )
