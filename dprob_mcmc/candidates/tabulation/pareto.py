"""What Pareto's tail index tells: leave-one-out densities, and whether a prediction has a mean."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Bools, Floats

LARGEST_K = 0.7
"""Past this Pareto k, no practical number of draws gives a reliable estimate."""
_LEAST_DRAWS = 25
"""A fifth of the draws are the tail, and it takes five to fit one."""
_EVEN = 2.0
"""Weights that are all under this multiple of their mean have no tail to smooth."""
_NEGLIGIBLE_PULL, _LEAST_SAMPLES = 0.01, 100


def _weights(log_density: Floats) -> tuple[Floats, float]:
    """One row's importance weights, and their Pareto k.

    No tail can be fitted to very few draws or to tied ones, as when no parameter reaches the row.
    The raw weights then serve, and are distrusted if one holds over 1 / sqrt(draws) of their sum.
    """
    draws = len(log_density)
    if draws >= _LEAST_DRAWS and np.count_nonzero(log_density == log_density.min()) < 5:
        weights, shape = compat.smooth_weights(-log_density, 1.0)
        if np.isfinite(shape):
            return weights, shape
    weights = softmax(-log_density)
    return weights, np.inf if weights.max() > draws**-0.5 else np.nan


def left_out(log_densities: Floats) -> tuple[Floats, Floats]:
    """Each row's log density given the others, and its Pareto k, from an array of draws x rows."""
    weights, shapes = softmax(-log_densities, axis=0), np.full(log_densities.shape[1], np.nan)
    for row in np.flatnonzero(weights.max(axis=0) * len(weights) > _EVEN):
        weights[:, row], shapes[row] = _weights(log_densities[:, row])
    return logsumexp(log_densities, b=weights, axis=0), shapes


def pareto_warnings(pareto_k: Floats, row_name: Callable[[int], str]) -> list[str]:
    """Warn if any row's Pareto k is too high for its leave-one-out density to be trusted."""
    if not (count := np.count_nonzero(pareto_k > LARGEST_K)):
        return []
    worst = int(np.nanargmax(pareto_k))
    return [
        f"Its leave-one-out density is unreliable, and probably too high: Pareto k is over "
        f"{LARGEST_K} in {count:,} of {len(pareto_k):,} rows, and {pareto_k[worst]:.2f} in "
        f"{row_name(worst)}. Such a row has a large say in its own fit. Look for an outlier, or "
        "for a parameter that rests on one or two rows. Its weight is not computed from this "
        "density."
    ]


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
