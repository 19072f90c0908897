"""The p-value of a count's dispersion or zeros, from several statistics of each data set."""

import numpy as np
from scipy.stats import rankdata

from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats

_LEAST_ROWS, _LEAST_SHARE = 10, 0.02
"""A factor's level is a contrast only if it has so many rows, and such a share of them."""
_LARGEST_EXCESS = 6.0


def centred_ranks(values: Floats) -> Floats:
    """The ranks along the first axis, between minus a half and a half."""
    return rankdata(values, axis=0) / (len(values) + 1) - 0.5


def row_contrasts(data: Data) -> Floats:
    """Columns that sum to zero: each number's ranks, and each common level against the others."""
    columns = [centred_ranks(data.unit[:, ~data.is_factor])]
    for codes in data.unit.T[data.is_factor]:
        levels, sizes = np.unique(codes, return_counts=True)
        members = codes[:, None] == levels[sizes >= max(_LEAST_ROWS, _LEAST_SHARE * data.rows)]
        columns.append(members - members.mean(axis=0))
    return np.hstack(columns)


def trends_along(contrasts: Floats, excess: Floats) -> Floats:
    """By contrast and data set, the trend in an excess that is given by row and data set. Each
    row's part is capped, or one outlier would make a trend."""
    return contrasts.T @ excess.clip(max=_LARGEST_EXCESS)


def _depths(values: Floats) -> Floats:
    """Each value's rank from the nearer end. Between the two ends, the longer way wins."""
    centred = values - np.median(values)
    if np.ptp(values) < 1e-6:
        return np.full(len(values), np.inf)
    depth = np.minimum(rankdata(centred.round(7), "max"), rankdata(-centred.round(7), "max"))
    return depth + 0.5 / (1 + np.abs(centred) / centred.std())


def _depths_below(values: Floats) -> Floats:
    return np.where(values < np.median(values), _depths(values), np.inf)


def _steepest(trends: Floats) -> Floats:
    """Each data set's largest trend, in standard deviations of that trend over the data sets."""
    centred = trends - trends.mean(axis=1, keepdims=True)
    return np.abs(centred / centred.std(axis=1, keepdims=True).clip(1e-6)).max(axis=0, initial=0)


def tail_share(statistics: Floats) -> float:
    """The share of the data sets that are as far out as the first, by any of their statistics.

    The first statistic may be too high or too low, and the second only too low. The rest are
    trends, of which the steepest may be too steep.
    """
    values, shortfalls, trends = statistics[0], statistics[1], statistics[2:]
    each = _depths(values), _depths_below(shortfalls), _depths_below(-_steepest(trends))
    depths = np.min(each, axis=0)
    return float(np.mean(depths <= depths[0]))
