"""`Coordinates` as PyMC transforms, so that `pm.sample` moves in them as our own chains do.

The mixing matrix is triangular, with the scale last. So the bandwidths' map stands alone, and the
scale's is shifted by a function of the bandwidths, which does not change the Jacobian.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from dprob_mcmc.sampling.coordinates import KNOTS, BrokenLine, Coordinates
from dprob_mcmc.support.arrays import Floats

_NEWTON_STEPS = 6


def _stretch(scores: Any, quantiles: Floats) -> tuple[Any, Any]:
    return BrokenLine(KNOTS, quantiles).at(scores, pt.softplus, pt.sigmoid)[:2]


def _rough_scores(logs: Any, quantiles: Floats) -> Any:
    """A smooth function that is close to the stretch's inverse."""
    return BrokenLine(quantiles, KNOTS).at(logs, pt.softplus, pt.sigmoid)[0]


def _scores(logs: Any, quantiles: Floats) -> Any:
    scores = _rough_scores(logs, quantiles)
    for _ in range(_NEWTON_STEPS):
        value, slope = _stretch(scores, quantiles)
        scores = scores - (value - logs) / slope
    return scores


class BandwidthTransform(Transform):
    """The bandwidths' part of the map."""

    name = "normalised"
    ndim_supp = 1

    def __init__(self, coordinates: Coordinates) -> None:
        self._mixing, self._quantiles = coordinates.mixing[:-1, :-1], coordinates.quantiles[:-1]

    def _stretch(self, value: Any) -> tuple[Any, Any]:
        return _stretch((self._mixing * value[..., None, :]).sum(-1), self._quantiles)

    def forward(self, value: Any, *inputs: Any) -> Any:
        scores = _scores(pt.log(value), self._quantiles)
        return (np.linalg.inv(self._mixing) * scores[..., None, :]).sum(-1).astype(value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._stretch(value)[0]).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        logs, slopes = self._stretch(value)
        return (logs + pt.log(slopes * self._mixing.diagonal())).sum(-1)


class ScaleTransform(Transform):
    """The scale's part of the map, for a variable whose last parameter is the bandwidths."""

    name = "normalised"
    ndim_supp = 0

    def __init__(self, coordinates: Coordinates) -> None:
        mixing, self._quantiles = coordinates.mixing, coordinates.quantiles
        self._slopes = np.linalg.solve(mixing[:-1, :-1].T, mixing[-1, :-1])
        self._spread = mixing[-1, -1]

    def _shift(self, bandwidth: Any) -> Any:
        return (self._slopes * _rough_scores(pt.log(bandwidth), self._quantiles[:-1])).sum(-1)

    def _stretch(self, value: Any, bandwidth: Any) -> tuple[Any, Any]:
        return _stretch(self._shift(bandwidth) + self._spread * value, self._quantiles[-1])

    def forward(self, value: Any, *inputs: Any) -> Any:
        score = _scores(pt.log(value), self._quantiles[-1])
        return ((score - self._shift(inputs[-1])) / self._spread).astype(value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._stretch(value, inputs[-1])[0]).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log, slope = self._stretch(value, inputs[-1])
        return log + pt.log(slope * self._spread)
