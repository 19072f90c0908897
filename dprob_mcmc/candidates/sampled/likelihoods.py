"""The likelihoods of other libraries' regressions, each given its mean.

`dispersion` is the library's own parameter. `sizes` are the rows' precisions, or their trials.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from dprob_mcmc.families.poisson import LARGEST_MEAN
from dprob_mcmc.families.rising import log_excess
from dprob_mcmc.support.arrays import Floats

_LOG_2_PI = float(np.log(2 * np.pi))
Rng = np.random.Generator


@dataclass(frozen=True)
class RowLikelihood:
    """A density and its simulator. Both take the mean, the dispersion and the sizes."""

    log_density: Callable[[Floats, Floats, Floats, Floats], Floats]
    simulate: Callable[[Rng, Floats, Floats, Floats], Floats]
    family: str
    """The family of ours that has the same kind of response."""
    lowest: float = -np.inf
    """The bound that a continuous response lies above."""
    is_logged: bool = True
    """Whether the dispersion is positive, and has a flat prior on its logarithm."""


def _normal(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
    variance = dispersion / sizes
    return -((y - mean) ** 2 / variance + np.log(variance) + _LOG_2_PI) / 2


def _gamma(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
    shape = sizes / dispersion
    return shape * (np.log(shape * y / mean) - y / mean) - np.log(y) - gammaln(shape)


def _inverse_gaussian(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
    squares = sizes * (y - mean) ** 2 / (dispersion * y * mean**2)
    logs = -(squares + np.log(dispersion / sizes) + 3 * np.log(y) + _LOG_2_PI) / 2
    return np.where(mean > 0, logs, -np.inf)


def _binomial(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
    ways = gammaln(sizes + 1) - gammaln(y + 1) - gammaln(sizes - y + 1)
    mean = np.where((mean >= 0) & (mean <= 1), mean.clip(1e-300, 1 - 1e-16), np.nan)
    return ways + xlogy(y, mean) + xlog1py(sizes - y, -mean)


def _poisson(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
    return y * np.log(mean) - mean - gammaln(y + 1)


def _negative_binomial(y: Floats, mean: Floats, dispersion: Floats, _: Floats, p: float) -> Floats:
    size = mean ** (2 - p) / dispersion
    rest = y * np.log(mean) - (y + size) * np.log1p(mean / size)
    return log_excess(size, y) + rest - gammaln(y + 1)


def _poisson_counts(rng: Rng, mean: Floats, *_: Floats) -> Floats:
    return np.asarray(rng.poisson(np.minimum(mean, LARGEST_MEAN)), float)


def negative_binomial(power: float) -> RowLikelihood:
    """Counts with the variance mean + dispersion mean^power."""

    def simulate(rng: Rng, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
        size = mean ** (2 - power) / dispersion
        return _poisson_counts(rng, rng.gamma(size, mean / size))

    return RowLikelihood(partial(_negative_binomial, p=power), simulate, "poisson")


def generalised_poisson(power: float) -> RowLikelihood:
    """Counts with the variance mean (1 + dispersion mean^(power - 1))^2. A negative dispersion
    gives them a ceiling, past which the chance is taken to be tiny and not zero."""

    def log_density(y: Floats, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
        ratio = 1 + dispersion * mean ** (power - 1)
        rate = np.maximum(mean + (ratio - 1) * y, 1e-3 * mean) / ratio
        return np.log(mean / ratio) + (y - 1) * np.log(rate) - rate - gammaln(y + 1)

    def simulate(rng: Rng, mean: Floats, dispersion: Floats, sizes: Floats) -> Floats:
        """Invert the distribution function, for the rows that have not yet reached their chance."""
        counts, left, rows = np.zeros(len(mean)), rng.random(len(mean)), np.arange(len(mean))
        while len(rows):
            masses = np.exp(log_density(counts[rows] + _BLOCK, mean[rows], dispersion, sizes))
            steps = (np.cumsum(masses, axis=0) < left[rows]).sum(axis=0)
            counts[rows] += steps
            left[rows] -= masses.sum(axis=0)
            has_more = (masses[-1] > 1e-12) | (counts[rows] < mean[rows])
            is_over = steps == len(_BLOCK)
            lost = rows[is_over & ~has_more]
            counts[lost] = mean[lost].round()
            rows = rows[is_over & has_more]
        return counts

    return RowLikelihood(log_density, simulate, "poisson", is_logged=False)


_BLOCK = np.arange(32.0)[:, None]
NORMAL = RowLikelihood(_normal, lambda rng, m, d, s: rng.normal(m, np.sqrt(d / s)), "gaussian")
GAMMA = RowLikelihood(_gamma, lambda rng, m, d, s: rng.gamma(s / d, m * d / s), "gaussian", 0.0)
INVERSE_GAUSSIAN = RowLikelihood(
    _inverse_gaussian, lambda rng, m, d, s: rng.wald(m, s / d), "gaussian", 0.0
)
BINOMIAL = RowLikelihood(
    _binomial,
    lambda rng, m, d, s: np.asarray(rng.binomial(s.astype(np.int64), m), float),
    "bernoulli",
)
POISSON = RowLikelihood(_poisson, _poisson_counts, "poisson")
