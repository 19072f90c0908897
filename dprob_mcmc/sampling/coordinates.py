"""Coordinates in which the posterior is close to a standard normal, where chains do best.

A log bandwidth is seldom normal: the likelihood goes flat once a predictor stops mattering, which
leaves a long shoulder that chains are slow to cross. So the mode's correlations are taken out, and
each axis is stretched to match the quantiles of its profile. The map is a fixed bijection with its
Jacobian in the density, so a poor one costs only time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, ndtr

from dprob_mcmc.sampling.modes import Mode
from dprob_mcmc.support.arrays import Floats

LogDensity = Callable[[Floats], tuple[float, Floats]]
"""A function from a vector to the value there, which may be minus infinity, and the gradient."""

KNOTS = np.arange(-2.5, 3)
"""The normal scores, one apart, at which the quantiles are matched."""
_SOFTNESS = 0.4
"""The width over which one slope blends into the next, over the distance between corners."""
_STEP = 0.8
"""A profile's step, in the mode's standard deviations."""
_DEPTH = 7.0
"""A profile ends this many nats below the mode."""
_MOST_STEPS = 14
_SLIGHT_RISE = 0.2
"""A step that promises fewer nats than this is not worth checking."""
_FAR = 1e9
_softplus = partial(np.logaddexp, 0)


def _to_ridge(density: LogDensity, point: Floats, conditional: Floats) -> tuple[Floats, float]:
    """A move towards the ridge, of one standard deviation at most, and the height that it reaches.

    Far from the mode the ridge may be much narrower, and Newton's step would swing across it. So
    the slope at the step's end shortens it, by the secant rule.
    """
    value, gradient = density(point)
    move = conditional @ gradient
    move /= np.sqrt(max(float(gradient @ move), 1.0))
    rise = float(gradient @ move)
    if rise < _SLIGHT_RISE:
        return move, value + rise / 2
    end_value, end_gradient = density(point + move)
    if (end_rise := float(end_gradient @ move)) > 0:
        return move, end_value
    share = rise / (rise - end_rise)
    return share * move, value + share * rise / 2


def _profile(density: LogDensity, mode: Mode, axis: int) -> tuple[Floats, Floats]:
    """Places on one axis, and the height there of the ridge along which the others follow it."""
    along = mode.covariance[axis] / np.sqrt(mode.covariance[axis, axis])
    conditional = mode.covariance - np.outer(along, along)
    top, profile = density(mode.point)[0], [(mode.point[axis], 0.0)]
    for sign in (-1, 1):
        point, step = mode.point, sign * _STEP * along
        for _ in range(_MOST_STEPS):
            move, height = _to_ridge(density, point + step, conditional)
            step = step + move
            point = point + step
            profile.append((point[axis], max(height - top, -5 * _DEPTH)))
            if height - top < -_DEPTH:
                break
    places, heights = np.array(sorted(profile)).T
    return places, heights


def _quantiles(places: Floats, heights: Floats) -> Floats:
    grid = np.linspace(places[0], places[-1], 400)
    mass = np.exp(PchipInterpolator(places, heights - heights.max())(grid)).cumsum()
    return np.interp(ndtr(KNOTS), (mass - mass[0]) / (mass[-1] - mass[0]), grid)


class BrokenLine:
    """A broken line with round bends. Its corners and their heights run along the last axis."""

    def __init__(self, corners: Floats, heights: Floats) -> None:
        slopes = np.diff(heights) / np.diff(corners)
        gaps = (corners[..., 2:] - corners[..., :-2]) / 2
        self._start = corners[..., 0], heights[..., 0], slopes[..., 0]
        self._corners, self._widths = corners[..., 1:-1], _SOFTNESS * gaps
        self._bends = [np.diff(slopes) * gaps, np.diff(slopes), np.diff(slopes) / gaps]

    def at(self, x: Any, softplus: Any = _softplus, sigmoid: Any = expit) -> tuple[Any, Any, Any]:
        """The value and its first two derivatives. For a tensor, pass PyTensor's functions."""
        corner, height, slope = self._start
        for_value, for_first, for_second = self._bends
        past = (x[..., None] - self._corners) / self._widths
        turned = sigmoid(past)
        return (
            height + slope * (x - corner) + _SOFTNESS * (for_value * softplus(past)).sum(-1),
            slope + (for_first * turned).sum(-1),
            (for_second * turned * (1 - turned)).sum(-1) / _SOFTNESS,
        )

    def inverse(self, heights: Floats) -> Floats:
        """Where a rising line has these heights, by Newton's method inside a closing bracket."""
        x, (low, high) = np.zeros(heights.shape), np.multiply.outer([-_FAR, _FAR], heights**0)
        for _ in range(100):
            value, slope, _ = self.at(x)
            if np.abs(miss := value - heights).max() < 1e-12:
                break
            low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
            x = x - miss / slope
            x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        return x


@dataclass(frozen=True)
class Coordinates:
    """The map point = stretch(mixing @ z), where each axis's stretch is a `BrokenLine`."""

    mixing: Floats
    quantiles: Floats
    """The profiles' quantiles, by axis and knot."""

    @classmethod
    def around(cls, density: LogDensity, mode: Mode) -> Self:
        spread = np.sqrt(mode.covariance.diagonal())
        quantiles = [_quantiles(*_profile(density, mode, axis)) for axis in range(len(spread))]
        correlations = mode.covariance / np.outer(spread, spread)
        return cls(np.linalg.cholesky(correlations), np.array(quantiles))

    @cached_property
    def line(self) -> BrokenLine:
        return BrokenLine(KNOTS, self.quantiles)

    def stretch(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The point, and its first and second derivatives by `mixing @ z`, along the last axis."""
        return self.line.at(z @ self.mixing.T)

    def place(self, point: Floats) -> Floats:
        """The z of a point."""
        return np.asarray(np.linalg.solve(self.mixing, self.line.inverse(point)))

    def pull_back(self, density: LogDensity, z: Floats) -> tuple[float, Floats]:
        """The log density of z, up to a constant, and its gradient."""
        point, first, second = self.stretch(z)
        value, gradient = density(point)
        return value + np.log(first).sum(), (gradient * first + second / first) @ self.mixing


def with_clipped_gradient(density: LogDensity, z: Floats) -> tuple[float, Floats]:
    """Evaluate a density, with its gradient cut to well over a standard normal's.

    The likelihood has cliffs where a bandwidth is short. Their full gradient would throw a
    trajectory far into the priors' tails, and so end it in a divergence. The target is unchanged.
    """
    value, gradient = density(z)
    most = 2 * np.sqrt(len(z)) + 4
    return value, gradient * (most / max(float(np.linalg.norm(gradient)), most))
