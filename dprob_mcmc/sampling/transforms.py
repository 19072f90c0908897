"""The stretches of `Coordinates` as a PyMC transform, under which each variable is near normal."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from dprob_mcmc.sampling.coordinates import KNOTS, BrokenLine
from dprob_mcmc.support.arrays import Floats

_GRID = np.linspace(-12, 12, 1000)
"""The inverse interpolates between these scores, and then takes one step of Newton's method."""


class Normalised(Transform):
    """The map from a positive variable to its normal scores, given its logarithm's quantiles."""

    name = "normalised"
    ndim_supp = 0

    def __init__(self, quantiles: Floats) -> None:
        self._quantiles = quantiles

    def _stretch(self, scores: Any) -> tuple[Any, Any]:
        return BrokenLine(KNOTS, self._quantiles).at(scores, pt.softplus, pt.sigmoid)[:2]

    def forward(self, value: Any, *inputs: Any) -> Any:
        logs = pt.log(value)
        heights = BrokenLine(KNOTS, self._quantiles[..., None, :]).at(_GRID)[0]
        passed = ((logs[..., None] - heights[..., :-1]) / np.diff(heights)).clip(0, 1)
        scores = _GRID[0] + (passed * np.diff(_GRID)).sum(-1)
        height, slope = self._stretch(scores)
        return (scores - (height - logs) / slope).astype(value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._stretch(value)[0]).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        logs, slopes = self._stretch(value)
        return logs + pt.log(slopes)
