"""Monotone warps that spread out a predictor whose rows are squeezed together.

One bandwidth serves a predictor's whole range. A far value or a long tail leaves most rows in a
sliver of that range, where no plausible bandwidth can tell them apart. A warp has two steps:
asinh((x - centre) / width), which is linear near the centre and logarithmic far from it, and then
a broken line that narrows the widest empty stretches. It depends on the predictor alone.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from dprob_mcmc.support.arrays import Floats, thin

_SQUEEZED = 0.4
"""A predictor whose values fill less than this share of its range may be warped."""
_WIDEST_GAP = 0.1
"""A gap's largest share of the range that is left, once the gaps are narrowed."""
_NEARLY_LINEAR = 1e4


def _deciles(values: Floats) -> list[Floats]:
    """The deciles of the rows, and of the distinct values. Ties can hide a crowd from either."""
    return [np.unique(thin(ordered, 11)) for ordered in (np.sort(values), np.unique(values))]


def _share(deciles: Floats) -> float:
    lengths = np.diff(deciles).clip(1e-300)
    return float(np.exp(np.log(lengths).mean()) / lengths.mean())


def filled_share(values: Floats) -> float:
    """How much of their range the values fill: exp(entropy), from the lengths of the tenths."""
    return min(map(_share, _deciles(values)))


def _narrowed(gaps: Floats) -> Floats:
    """The gaps, with the widest cut down until none has more than its share of the total."""
    share = max(_WIDEST_GAP, 2 / len(gaps))
    ordered = np.sort(gaps)[::-1]
    cut = np.arange(min(len(gaps), int(np.ceil(1 / share)) - 1) or 1)
    caps = share * np.cumsum(ordered[::-1])[::-1][cut] / (1 - share * cut)
    return np.minimum(gaps, caps[np.argmax(np.append(ordered[cut][:-1] <= caps[:-1], True))])


@dataclass(frozen=True)
class Warp:
    """A monotone map of a predictor, rescaled to [0, 1], onto [0, 1]. Its fields suit JSON."""

    centre: float
    width: float
    knots: list[float]
    """The broken line's corners, on the scale of the asinh."""
    heights: list[float]

    def __call__(self, values: Floats) -> Floats:
        line = make_interp_spline(self.knots, self.heights, k=1)
        return line(np.arcsinh((values - self.centre) / self.width))

    def inverse(self, warped: Floats) -> Floats:
        line = make_interp_spline(self.heights, self.knots, k=1)
        return self.centre + self.width * np.sinh(line(warped))

    @classmethod
    def through(cls, distinct: Floats, centre: float, width: float) -> Self:
        bent = np.unique(np.arcsinh((distinct - centre) / width))
        gaps = np.diff(bent)
        narrowed = _narrowed(gaps) if len(gaps) > 2 else np.ones(len(gaps))
        cut = np.flatnonzero(narrowed != gaps)
        corners = np.unique([0, *cut, *(cut + 1), len(gaps)])
        heights = np.append(0, narrowed.cumsum())[corners]
        return cls(centre, width, bent[corners].tolist(), (heights / heights[-1]).tolist())

    @classmethod
    def logarithm(cls, distinct: Floats) -> Self | None:
        """The log distance from the origin that puts the median midway between the extremes.

        For lognormal values that origin is near their own zero.
        """
        median = float(np.median(distinct))
        if not 0 < abs(2 * median - 1) < 1:
            return None
        origin = median**2 / (2 * median - 1)
        return cls.through(distinct, origin, max(-origin, origin - 1, 1e-300) / 10)

    @classmethod
    def fit(cls, values: Floats) -> Self | None:
        """The plainest warp that spreads the values about as evenly as any, if they need one."""
        if filled_share(values) >= _SQUEEZED:
            return None
        distinct, deciles = np.unique(values), _deciles(values)
        median = float(np.median(distinct))
        finest = max(min(float(np.diff(marks).min()) for marks in deciles) / 2, 1e-100)
        # Each with the part of the best filled share that it must reach. Models are so often
        # written in logarithms that the reference should follow one where it can.
        options = [(cls.through(distinct, median, _NEARLY_LINEAR), 0.9)]
        if logarithm := cls.logarithm(distinct):
            options.append((logarithm, 0.7))
        options += [
            (cls.through(distinct, centre, float(width)), 0.9)
            for width in np.geomspace(1, finest, 16)
            for centre in (0.0, median, 1.0)
        ]
        shares = [min(_share(warp(marks)) for marks in deciles) for warp, _ in options]
        scored = zip(options, shares, strict=True)
        return next(warp for (warp, part), share in scored if share >= part * max(shares))
