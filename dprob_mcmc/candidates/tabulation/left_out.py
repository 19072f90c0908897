"""Leave-one-out densities from a posterior's draws, by Pareto-smoothed importance sampling."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Floats

LARGEST_K = 0.7
"""Past this Pareto k, no practical number of draws gives a reliable estimate."""
_LEAST_DRAWS = 25
"""A fifth of the draws are the tail, and it takes five to fit one."""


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
    weights, shapes = zip(*map(_weights, log_densities.T), strict=True)
    return logsumexp(log_densities, b=np.transpose(weights), axis=0), np.array(shapes)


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
