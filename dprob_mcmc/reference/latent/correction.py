"""What Laplace's method leaves out of the marginal likelihood, by importance sampling.

With q the normal at the process's mode, and R the log likelihood less its expansion there,

    p(y | point) = Laplace's value times the mean of exp(R) under q.

A mean over a few draws from q is unbiased, so chains that carry it with their point sample the
exact posterior (pseudo-marginal MCMC). It is used where it matters, is cheap and is steady.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.sampling.jumps import JumpTarget
from dprob_mcmc.support.arrays import Floats

_PAIRS = 32
"""An estimate has this many draws, each with its mirror image in the mode."""
_TRIAL_POINTS, _TRIAL_ESTIMATES, _TRIAL_ROWS = 24, 4, 2000
"""The error is measured at so many points. Up to so many rows, each gets several estimates."""
_NEGLIGIBLE, _STEADY = 0.1, 0.5
"""Standard deviations in nats: of the correction over the posterior, and of an estimate of it."""
_MOST_COORDINATES = 200


def log_corrections(laplace: Laplace, count: int, point: Floats, rng: Generator) -> Floats:
    """So many independent estimates of the log marginal likelihood, less Laplace's value."""
    family, kernel_point = laplace.split(point)
    state = laplace.solve(family, laplace.covariance(kernel_point))[0]
    y, trials, weights = laplace.counts.values, laplace.counts.trials, state.factor.root.weights
    half = laplace.process.at_rows(state.factor.inverse().draw(count * _PAIRS, rng)).T
    moves, slopes = np.stack([half, -half]), family.derivatives(y, state.eta, trials)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        logs = np.array([family.log_kernel(y, state.eta + side, trials) for side in moves])
    rest = (logs - family.log_kernel(y, state.eta, trials)).sum(axis=-1)
    rest += moves**2 @ weights / 2 - moves @ slopes
    rest = np.where(np.isnan(rest), -np.inf, rest).reshape(2, count, _PAIRS)
    return logsumexp(rest, axis=(0, 2)) - np.log(2 * _PAIRS)


def _log_correction(laplace: Laplace, point: Floats, rng: Generator) -> float:
    return float(log_corrections(laplace, 1, point, rng)[0])


def with_correction(target: JumpTarget, laplace: Laplace, *, may_correct: bool) -> JumpTarget:
    """Measure the error of Laplace's method, and have the chains correct it if that pays.

    The error is the correction's standard deviation over the posterior. To first order, no
    posterior mean is off by more than that many of its own standard deviations.
    """
    rng, points = np.random.default_rng(0), list[Floats]()
    while len(points) < _TRIAL_POINTS:
        points += [place.point for place in target.proposals(rng)]
    count = _TRIAL_ESTIMATES if len(laplace.near) <= _TRIAL_ROWS else 1
    usable = (point for point in points[:_TRIAL_POINTS] if target.height(point) > -np.inf)
    logs = np.array([log_corrections(laplace, count, point, rng) for point in usable])
    error = float(logsumexp(logs, axis=1).std(ddof=1))
    is_cheap = count > 1 and len(laplace.process.trend) <= _MOST_COORDINATES
    is_steady = is_cheap and logs.var(axis=1, ddof=1).mean() < _STEADY**2
    if may_correct and is_steady and error > _NEGLIGIBLE:
        return replace(target, correction=partial(_log_correction, laplace), error=0.0)
    return replace(target, error=error)
