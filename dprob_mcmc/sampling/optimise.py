"""Local optimisation of the hyperparameters, and the curvature at an optimum."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dprob_mcmc.sampling.hyperparameters import SCALE, Likelihood
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats

_BANDWIDTH_BOUNDS = np.log([1e-3, 1e5])
AUXILIARY_BOUNDS = -16.0, 5.0
_SMALLEST_SCALE = 1e-4


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior, with its Laplace approximation."""

    point: Floats
    covariance: Floats
    log_mass: float

    def distance(self, points: Floats) -> Floats:
        """Squared Mahalanobis distance."""
        offsets = points - self.point
        return np.einsum("...i,ij,...j", offsets, np.linalg.inv(self.covariance), offsets)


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
    bounds[: len(priors.auxiliary) if priors else 0] = AUXILIARY_BOUNDS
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
