"""The chains' target, and its surrogate: a cheap likeness from some values and gradients.

It is a concave quadratic, plus a Gaussian-process regression on what that leaves. Both are in a
negative power of each bandwidth. The long shoulder where a predictor stops mattering is then a
short stretch beside zero, and needs no extrapolation. A larger scale makes up for longer
bandwidths, so each is first divided by a power of the scale, which straightens that ridge.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_factor, cho_solve
from scipy.special import exprel

from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.coordinates import Coordinates, LogDensity
from dprob_mcmc.sampling.hyperparameters import SCALE, Likelihood, Valued, anywhere, joined
from dprob_mcmc.sampling.modes import Mode, Search, separate_modes
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats

_POWER, _SCALE_POWER = 0.6, 0.4
_LEAST_POINTS, _POINTS_PER_AXIS = 300, 5
_MOST_NUMBERS = 3000
"""The regression takes as many points as have this many values and slopes. It costs their cube."""
_SPREAD = 1.3
"""The points' spread, over the posterior's. A chain sticks where the surrogate is far too low."""
_DEPTH = 10.0
"""Points this far below the median are over a cliff, which no smooth fit can follow."""
_WIDTH, _NUGGET = 1.1, 1e-3
_LEAST_CURVATURE, _FLAT_CURVATURE = 0.02, 0.5
_MOST_GUIDED = 120
_TRIAL_SHARE, _SHORTEST_TRIAL = 0.2, 15
"""A surrogate's trial, as a share of the warm-up and at the least in draws."""


def _covariance(centres: Floats) -> Floats:
    """The covariance of the values and then the gradients, for unit bandwidth and a vague level."""
    (count, size), offsets = centres.shape, centres[:, None] - centres
    values = np.exp(-(offsets**2).sum(-1) / 2)
    mixed = offsets * values[..., None]
    slopes = np.einsum("ija,ijb->iajb", -mixed, offsets, order="C")
    np.einsum("iaja->ija", slopes)[:] += values[..., None]
    mixed = mixed.reshape(count, -1)
    return np.block([[values + 1, mixed], [mixed.T, slopes.reshape(count * size, -1)]])


def _regression(centres: Floats, values: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    covariance = _covariance(centres)
    np.einsum("ii->i", covariance)[:] += _NUGGET
    factor = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
    weights = cho_solve(factor, np.append(values - values.mean(), gradients), check_finite=False)
    return weights[: len(values)], weights[len(values) :].reshape(centres.shape)


def _principal_axes(inputs: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Columns along which the quadratic has no cross terms, and its curvature along each.

    They are shorter where it is steeper. `inputs` are centred.
    """
    sds = inputs.std(axis=0)
    hessian = np.linalg.lstsq(inputs / sds, (gradients - gradients.mean(axis=0)) * sds)[0]
    curvatures, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
    curvatures = curvatures.clip(_LEAST_CURVATURE)
    axes = sds[:, None] * directions / np.sqrt(curvatures + _FLAT_CURVATURE)
    length = _WIDTH * np.sqrt((np.linalg.solve(axes, inputs.T) ** 2).sum(axis=0).mean())
    return axes * length, length**2 * curvatures / (curvatures + _FLAT_CURVATURE)


@dataclass(frozen=True)
class Surrogate:
    """A fitted `Likelihood` that is close to the real one, up to another constant."""

    largest_scale: float
    shear: Floats
    powers: Floats
    origin: Floats
    to_axes: Floats
    tilt: Floats
    curvatures: Floats
    centres: Floats
    levels: Floats
    slopes: Floats

    @classmethod
    def learn(
        cls, likelihood: Likelihood, auxiliary: int, coordinates: Coordinates, rng: Generator
    ) -> Self | None:
        """Fit a surrogate, unless much of the posterior's neighbourhood is over a cliff."""
        size = len(coordinates.mixing)
        count = max(_LEAST_POINTS, _POINTS_PER_AXIS * size)
        points = coordinates.stretch(_SPREAD * rng.standard_normal((count, size)))[0]
        evaluations = [anywhere(likelihood, point, rough=True) for point in points]
        values, gradients = map(np.array, zip(*evaluations, strict=True))
        is_kept = np.isfinite(values) & (values > np.median(values) - _DEPTH)
        if is_kept.mean() < 0.7:
            return None
        points, values, gradients = points[is_kept], values[is_kept], gradients[is_kept]
        # An auxiliary parameter stops mattering as it shrinks, and a bandwidth as it grows.
        powers = _POWER * joined([1.0] * auxiliary + [-1.0] * (size - auxiliary - 1), 0.0)
        shear = np.eye(size)
        shear[SCALE] -= _SCALE_POWER * (powers < 0)
        points, gradients = points @ shear.T, gradients @ np.linalg.inv(shear)
        inputs, gradients = points * exprel(powers * points), gradients / np.exp(powers * points)
        origin = inputs.mean(axis=0)
        axes, curvatures = _principal_axes(inputs - origin, gradients)
        to_axes = np.linalg.inv(axes).astype(float)
        gradients = gradients @ axes
        centres = (inputs - origin) @ to_axes.T
        tilt = gradients.mean(axis=0)
        most = _MOST_NUMBERS // (size + 1)
        centres, values, gradients = centres[:most], values[:most], gradients[:most]
        levels, slopes = _regression(
            centres,
            values - centres @ tilt + centres**2 @ curvatures / 2,
            gradients - tilt + curvatures * centres,
        )
        largest = likelihood.largest_scale
        return cls(
            largest, shear, powers, origin, to_axes, tilt, curvatures, centres, levels, slopes
        )

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        sheared = self.shear @ point
        raised = self.powers * sheared
        place = self.to_axes @ (sheared * exprel(raised) - self.origin)
        offsets, bend = place - self.centres, self.curvatures * place
        nearness = np.exp(-0.5 * np.vecdot(offsets, offsets))
        heights = nearness * (self.levels + np.vecdot(offsets, self.slopes))
        gradient = self.tilt - bend + nearness @ self.slopes - heights @ offsets
        value = place @ (self.tilt - bend / 2) + heights.sum()
        return float(value), (gradient @ self.to_axes * np.exp(raised)) @ self.shear


@dataclass(frozen=True)
class Target:
    """A posterior, with the coordinates and the surrogate that its chains share, if they do."""

    likelihood: Valued
    priors: Priors
    is_costly: bool
    shared: Coordinates | None = None
    surrogate: Surrogate | None = None
    trial: int = 0
    """The draws on which each chain tries the surrogate."""

    @classmethod
    def prepare(
        cls, likelihood: Valued, search: Search, settings: Sampling, is_costly: bool, rng: Generator
    ) -> Self:
        """Add a surrogate if it pays. It knows one mode, so chains with several have none."""
        plain = cls(likelihood, search.priors, is_costly)
        mode, *others = separate_modes(search)
        trial = int(_TRIAL_SHARE * settings.tune)
        is_wanted = is_costly and settings.nuts_sampler == "pymc" and trial >= _SHORTEST_TRIAL
        if others or len(mode.point) > _MOST_GUIDED or not is_wanted:
            return plain
        coordinates = plain.coordinates(mode)
        surrogate = Surrogate.learn(likelihood, len(search.priors.auxiliary), coordinates, rng)
        return cls(likelihood, search.priors, is_costly, coordinates, surrogate, trial)

    def coordinates(self, mode: Mode) -> Coordinates:
        posterior = partial(self.priors.log_posterior, self.likelihood)
        return self.shared or Coordinates.around(posterior, mode)

    def density(self, likelihood: Likelihood, coordinates: Coordinates) -> LogDensity:
        return partial(coordinates.pull_back, partial(self.priors.log_posterior, likelihood))
