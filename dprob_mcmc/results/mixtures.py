"""Quantiles of mixtures of Student t distributions."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import stdtr, stdtrit

from dprob_mcmc.arrays import Floats, Ints

_MOST_COMPONENTS = 256


def condense(weights: Floats) -> tuple[Ints, Floats]:
    """At most 256 components and their weights, by systematic resampling if there are more."""
    kept = np.flatnonzero(weights > 1e-12)
    if len(kept) <= _MOST_COMPONENTS:
        return kept, weights[kept] / weights[kept].sum()
    positions = (np.arange(_MOST_COMPONENTS) + 0.5) / _MOST_COMPONENTS
    kept, counts = np.unique(np.searchsorted(np.cumsum(weights), positions), return_counts=True)
    return kept, counts / _MOST_COMPONENTS


def interval(
    weights: Floats, centres: Floats, scales: Floats, freedom: Floats, level: float
) -> Floats:
    """The central interval's two ends, for each row of `centres` and `scales`.

    The columns are the components. One of scale zero is a point mass.
    """
    origin, unit = centres @ weights, np.maximum(scales.max(axis=1), 1e-300)
    shifted = (centres - origin[:, None]) / unit[:, None]
    widths = np.maximum(scales / unit[:, None], 1e-12)

    def excess(value: Floats, rows: Ints, probability: Floats) -> Floats:
        return (
            stdtr(freedom, (value[:, None] - shifted[rows]) / widths[rows]) @ weights - probability
        )

    ends = []
    for probability in ((1 - level) / 2, (1 + level) / 2):
        each = shifted + widths * stdtrit(freedom, probability)
        bracket = each.min(axis=1) - 1e-6, each.max(axis=1) + 1e-6
        root = find_root(
            excess, bracket, args=(np.arange(len(each)), probability), tolerances={"xatol": 1e-12}
        )
        ends.append(origin + unit * root.x)
    return np.array(ends)
