"""How far each row's mixture falls short of the entropy of a normal with its variance."""

import numpy as np

from dprob_mcmc.families.normal import ENTROPY
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

_BREAKS = np.array([-6.5, -4.0, -2.4, -1.0, 1.0, 2.4, 4.0, 6.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE, _SPACING = 1e-7, 0.3


@compiled(fastmath=True)
def _shortfall(weights: Floats, centres: Floats, variances: Floats) -> float:
    """One shortfall, by Gauss's rule between breaks that follow each component, however narrow."""
    kept = weights > _NEGLIGIBLE
    weights, centres, sds = weights[kept], centres[kept], np.sqrt(variances[kept])
    heights = weights / (sds * np.sqrt(2 * np.pi))
    breaks = np.sort((np.outer(_BREAKS, sds) + centres).ravel())
    total = ENTROPY + np.log((weights * (centres**2 + sds**2)).sum()) / 2
    for piece in range(len(breaks) - 1):
        half = (breaks[piece + 1] - breaks[piece]) / 2
        for j in range(len(_NODES)):
            place, density = breaks[piece] + half * (1 + _NODES[j]), 1e-300
            for k in range(len(weights)):
                square = ((place - centres[k]) / sds[k]) ** 2
                if square < 60:
                    density += heights[k] * np.exp(-square / 2)
            total += half * _WEIGHTS[j] * density * np.log(density)
    return max(total, 0.0)


@compiled()
def shortfalls(
    weights: Floats, centres: Floats, variance: Floats, levels: Ints, blur: Floats
) -> Floats:
    """Each row's shortfall, from tables by level. Row i adds blur[i] to every variance.

    Rows share the work: the answer is interpolated between a few amounts of blur.
    """
    least = variance[weights.sum(axis=0) > 1e-3].min()
    places = np.log1p(blur / least) / _SPACING
    known = np.full((len(weights), int(places.max()) + 2), -1.0)
    result = np.zeros(len(levels))
    for i in range(len(levels)):
        level, below = levels[i], int(places[i])
        for node, share in ((below, below + 1 - places[i]), (below + 1, places[i] - below)):
            if share > 0:
                if known[level, node] < 0:
                    widened = variance + least * np.expm1(node * _SPACING)
                    known[level, node] = _shortfall(weights[level], centres[level], widened)
                result[i] += share * known[level, node]
    return result
