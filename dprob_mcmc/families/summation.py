"""Sums of smooth functions over many whole numbers, and over many points, from a few nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from dprob_mcmc.support.arrays import Floats

_NODES, _PANELS, _LONGEST_RULE, _SHORT_SUPPORT = 8, 10, 4096, 80
_SDS, _TAILS = 9, 32
PANEL_NODES = (1 + chebyshev.chebpts1(12)) / 2
_TO_WEIGHTS = np.linalg.inv(chebyshev.chebvander(2 * PANEL_NODES - 1, len(PANEL_NODES) - 1))


@cache
def _rules() -> tuple[Floats, Floats]:
    """By N, Gauss's rule for the mean over N evenly spaced points: the middles of N equal parts of
    (0, 1). If N is small, the nodes are those points."""
    lengths, k = np.arange(_LONGEST_RULE + 1.0).clip(1)[:, None], np.arange(1, _NODES)
    jacobi = np.zeros((len(lengths), _NODES, _NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((1 - (k / lengths) ** 2).clip(0) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes + 0.5, vectors[:, 0] ** 2


def summation(mean: Floats, variance: Floats, top: Floats) -> tuple[Floats, Floats]:
    """By row, nodes and weights for a sum over the counts that such a distribution can reach."""
    reach = _SDS * np.sqrt(variance)
    low = np.floor(mean - reach - _TAILS * variance / (top - mean).clip(1e-300)).clip(0)
    high = np.minimum(np.ceil(mean + reach + _TAILS * variance / mean.clip(1e-300)), top)
    length = (high + 1 - low)[:, None]
    if length.max() <= _SHORT_SUPPORT:
        steps = np.arange(length.max())
        return low[:, None] + np.minimum(steps, length - 1), (steps < length).astype(float)
    # A density can change fast at the ends of its support, so the panels shrink towards them.
    growing = _NODES * 4.0 ** np.arange(np.log(length.max() / _PANELS / _NODES) // np.log(4) + 1)
    edges = [np.round(length * np.linspace(0, 1, _PANELS + 1))]
    edges += [np.minimum(growing, length)] * bool((low == 0).any())
    edges += [length - np.minimum(growing, length)] * bool((high == top).any())
    ordered = np.sort(np.hstack(edges), axis=1)
    sizes = np.diff(ordered)[..., None]
    places, shares = (rule[sizes[..., 0].clip(max=_LONGEST_RULE).astype(int)] for rule in _rules())
    nodes = (ordered[:, :-1, None] + sizes * places - 0.5).reshape(len(mean), -1)
    return low[:, None] + nodes.clip(0, length - 1), (sizes * shares).reshape(len(mean), -1)


def by_panel(points: Floats, weights: Floats, panels: int) -> Floats:
    """Weights for `PANEL_NODES` in each unit panel from zero, that give the same weighted sum of a
    smooth function as these points do. Some may be negative."""
    panel = points.astype(int).clip(0, panels - 1)
    terms = chebyshev.chebvander(2 * (points - panel) - 1, len(PANEL_NODES) - 1)
    moments = [np.bincount(panel, weights * term, panels) for term in terms.T]
    return (np.transpose(moments) @ _TO_WEIGHTS).ravel()


def panel_nodes(panels: int) -> Floats:
    """The `PANEL_NODES` of each unit panel from zero, end to end."""
    return np.add.outer(np.arange(panels), PANEL_NODES).ravel()


def pooled(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Pool the points into fewer, if possible, that give the same sum of a smooth function."""
    start, panels = points.min(), int(np.ptp(points)) + 1
    if panels * len(PANEL_NODES) >= len(points):
        return points, weights
    return start + panel_nodes(panels), by_panel(points - start, weights, panels)
