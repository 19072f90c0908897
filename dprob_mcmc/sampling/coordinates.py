"""Coordinates in which the posterior is close to a standard normal, where NUTS does best.

A log bandwidth is seldom normal: the likelihood goes flat once a predictor stops mattering, which
leaves a long shoulder that chains are slow to cross. So the mode's correlations are taken out, and
each axis is stretched to match the quantiles of its profile. The map is a fixed bijection with its
Jacobian in the density, so a poor one costs only time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, ndtr

from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.support.arrays import Floats

LogDensity = Callable[[Floats], tuple[float, Floats]]
"""From a vector to the value there, which may be minus infinity, and the gradient."""

KNOTS = np.arange(-2.5, 3)
"""The normal scores, one apart, at which the quantiles are matched."""
SOFTNESS = 0.4
"""The width over which one slope blends into the next."""
_STEP = 0.8
"""Of a profile, in the mode's standard deviations."""
_DEPTH = 7.0
"""A profile ends this many nats below the mode."""
_MOST_STEPS = 14
_SLIGHT_RISE = 0.2
"""In nats. A step that promises less is not worth checking."""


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
    top, found = density(mode.point)[0], [(mode.point[axis], 0.0)]
    for sign in (-1, 1):
        point, step = mode.point, sign * _STEP * along
        for _ in range(_MOST_STEPS):
            move, height = _to_ridge(density, point + step, conditional)
            step = step + move
            point = point + step
            found.append((point[axis], max(height - top, -5 * _DEPTH)))
            if height - top < -_DEPTH:
                break
    places, heights = np.array(sorted(found)).T
    return places, heights


def _quantiles(places: Floats, heights: Floats) -> Floats:
    grid = np.linspace(places[0], places[-1], 400)
    mass = np.exp(PchipInterpolator(places, heights - heights.max())(grid)).cumsum()
    return np.interp(ndtr(KNOTS), (mass - mass[0]) / (mass[-1] - mass[0]), grid)


@dataclass(frozen=True)
class Coordinates:
    """point = stretch(mixing @ z), where each axis's stretch is a broken line with round bends."""

    mixing: Floats
    quantiles: Floats
    """axes x knots"""

    @classmethod
    def around(cls, density: LogDensity, mode: Mode) -> Self:
        spread = np.sqrt(mode.covariance.diagonal())
        return cls(
            np.linalg.cholesky(mode.covariance / np.outer(spread, spread)),
            np.array([_quantiles(*_profile(density, mode, axis)) for axis in range(len(spread))]),
        )

    @cached_property
    def _slopes_and_bends(self) -> tuple[Floats, Floats]:
        return np.diff(self.quantiles), np.diff(self.quantiles, 2)

    def stretch(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The point, and its first and second derivatives by `mixing @ z`, along the last axis."""
        scores, (slopes, bends) = z @ self.mixing.T, self._slopes_and_bends
        past = (scores[..., None] - KNOTS[1:-1]) / SOFTNESS
        line, turned = self.quantiles[:, 0] + slopes[:, 0] * (scores - KNOTS[0]), expit(past)
        return (
            line + SOFTNESS * (bends * np.logaddexp(0, past)).sum(-1),
            slopes[:, 0] + (bends * turned).sum(-1),
            (bends * turned * (1 - turned)).sum(-1) / SOFTNESS,
        )

    def pull_back(self, density: LogDensity, z: Floats) -> tuple[float, Floats]:
        """The log density of z, up to a constant, and its gradient."""
        point, first, second = self.stretch(z)
        value, gradient = density(point)
        return value + np.log(first).sum(), (gradient * first + second / first) @ self.mixing


def with_clipped_gradient(density: LogDensity, z: Floats) -> tuple[float, Floats]:
    """With the gradient cut to well over a standard normal's, which leaves the target as it is.

    The likelihood has cliffs where a bandwidth is short. Their full gradient would throw a
    trajectory far into the priors' tails, and so end it in a divergence.
    """
    value, gradient = density(z)
    most = 2 * np.sqrt(len(z)) + 4
    return value, gradient * (most / max(float(np.linalg.norm(gradient)), most))
