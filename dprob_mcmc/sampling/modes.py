"""The posterior's modes: climbing to them, telling them apart, and whether the chains mix."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, Likelihood
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats, Ints

_BANDWIDTH_BOUNDS = np.log([1e-3, 1e5])
_SMALLEST_SCALE = 1e-4
_COMPARABLE_SHARE = 0.05
SAMPLED_SHARE = 0.001
"""The chains visit each mode to which Laplace's approximation gives this share of the mass."""
_ENOUGH_CROSSINGS = 4


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior, with its Laplace approximation."""

    point: Floats
    covariance: Floats
    log_mass: float

    def distance(self, points: Floats) -> Floats:
        """Squared Mahalanobis distance."""
        offsets = points - self.point
        return np.vecdot(offsets @ np.linalg.inv(self.covariance), offsets)

    def is_apart_from(self, other: "Mode") -> bool:
        """Whether each lies outside the other's Laplace approximation."""
        return bool(min(self.distance(other.point), other.distance(self.point)) > 9)


def _target(likelihood: Likelihood, priors: Priors | None, point: Floats) -> tuple[float, Floats]:
    value, gradient = likelihood.value_and_gradient(point)
    if priors is None:
        return value, gradient
    prior, slope = priors.value_and_gradient(point)
    return value + prior, gradient + slope


def maximise(
    likelihood: Likelihood, priors: Priors | None, start: Floats, tolerance: float = 0.02
) -> tuple[Floats, float]:
    """The nearest maximum of the posterior, or without priors of the likelihood, and its height.

    The search ends when no slope exceeds `tolerance`.
    """
    largest = likelihood.largest_scale
    if priors is None:
        # For a straight line the likelihood rises for ever along scale = c * bandwidth, to no
        # effect on the fit. Stop well before rounding errors begin to steer.
        largest = min(largest, max(largest / 30, 3 * float(np.exp(start[SCALE]))))
    bounds = np.array([_BANDWIDTH_BOUNDS] * (len(start) - 1) + [np.log([_SMALLEST_SCALE, largest])])
    for place, prior in enumerate(priors.auxiliary.values() if priors else ()):
        bounds[place] = prior.bounds
    start = start.clip(*bounds.T)
    first_value, first_gradient = _target(likelihood, priors, start)
    # L-BFGS-B's first step is the whole gradient, which would leap out of the start's basin.
    unit = max(float(np.linalg.norm(first_gradient)), 1.0)

    def objective(point: Floats) -> tuple[float, Floats]:
        if np.array_equal(point, start):
            return 0.0, -first_gradient / unit
        value, gradient = _target(likelihood, priors, point)
        return (first_value - value) / unit, -gradient / unit

    options = {"gtol": tolerance / unit, "ftol": 1e-12, "maxiter": 300, "maxcor": 20}
    result = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return result.x, first_value - result.fun * unit


def laplace(likelihood: Likelihood, priors: Priors, point: Floats) -> Mode:
    """Make the Laplace approximation at a maximum, from differences of the gradient."""
    step = 0.02
    value, gradient = _target(likelihood, priors, point)
    moved = [_target(likelihood, priors, point + step * axis)[1] for axis in np.eye(len(point))]
    hessian = (gradient - np.array(moved)) / step
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = curvatures.clip(0.25)  # a flat direction is still bounded by the priors' tails
    covariance = (directions / curvatures) @ directions.T
    return Mode(point, covariance, value - 0.5 * float(np.log(curvatures).sum()))


@dataclass(frozen=True)
class Search:
    """The outcome of a search: the priors, and the posterior's modes with the heaviest first."""

    priors: Priors
    modes: list[Mode]

    @property
    def shares(self) -> Floats:
        return softmax([mode.log_mass for mode in self.modes])


def comparable_modes(search: Search, least: float = _COMPARABLE_SHARE) -> list[Mode]:
    """The heaviest mode, and the others that have at least this share of the mass."""
    least = min(least, search.shares[0])
    return [m for m, share in zip(search.modes, search.shares, strict=True) if share >= least]


def plausible_points(search: Search) -> Floats:
    """Points that reach the edge of the posterior, for choosing a rank before there are draws."""
    normal = partial(np.random.default_rng(0).multivariate_normal, size=24, method="cholesky")
    modes = comparable_modes(search)
    return np.vstack([normal(mode.point, 1.5 * mode.covariance) for mode in modes])


def separate_modes(search: Search, least: float = _COMPARABLE_SHARE) -> list[Mode]:
    """The modes of comparable mass. Those whose Laplace approximations overlap count as one."""
    modes: list[Mode] = []
    for mode in comparable_modes(search, least):
        if all(map(mode.is_apart_from, modes)):
            modes.append(mode)
    return modes


def nearest_mode(modes: list[Mode], points: Floats) -> Ints:
    """The place in `modes` of the one whose Laplace approximation is highest at each point."""
    if len(modes) == 1:
        return np.zeros(points.shape[:-1], dtype=np.int64)
    costs = [mode.distance(points) + np.linalg.slogdet(mode.covariance)[1] for mode in modes]
    return np.argmin(costs, axis=0)


def unmixed_modes(search: Search, points: Floats) -> list[Mode]:
    """The modes in which the chains of `points` (by chain and draw) lie, unless they all mix."""
    modes = separate_modes(search, SAMPLED_SHARE)
    nearest = nearest_mode(modes, points)
    used = [i for i in range(len(modes)) if np.mean(nearest == i) >= _COMPARABLE_SHARE]
    crossings = [np.count_nonzero(np.diff(nearest == i), axis=1).min() for i in used]
    return [modes[i] for i in used] if len(used) > 1 and min(crossings) < _ENOUGH_CROSSINGS else []


def several_modes(modes: list[Mode], predictors: list[str], consequence: str) -> list[str]:
    """The warning that the posterior has these modes, if any are given."""
    if not modes:
        return []
    axis = int(np.abs(modes[0].point - modes[1].point)[BANDWIDTHS].argmax())
    widths = " and ".join(f"{np.exp(mode.point[axis]):.2g}" for mode in modes)
    return [
        f"The posterior has {len(modes)} modes of comparable mass, with the bandwidth of "
        f"{predictors[axis]!r} near {widths}. {consequence} Compare the modes with "
        'method="fixed", or favour one with bandwidth_prior.'
    ]
