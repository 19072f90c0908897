"""Replicates of a regression on related rows, for which its mean and its structure are right.

A replicate splits the residual at random into each row's own noise and each effect's own step, as
their posterior says. Those are independent, so each gets a random sign, and keeps its size. The
replicate is then moved the least that gives it the observed estimates of the parameters. So a test
need not fit them again, and is not flattered by their having been fitted.
"""

from collections.abc import Callable

import numpy as np

from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.support.arrays import Floats

_NUDGE, _MOST_STEPS, _SETTLED, _LONGEST_STEP = 1e-4, 12, 0.02, 1.5


Sampler = Callable[[GeneralisedLeastSquares, int, np.random.Generator], Floats]
"""A source of so many sets of noise, of about unit size, for a regression."""


def _with_random_signs(
    covariance: Covariance, errors: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Split noise whose innovations are these, and give each part a sign."""
    shape = len(errors) + covariance.layout.size, count
    signs = 2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1
    if not covariance.layout.size:
        return signs * errors
    white = rng.standard_normal(shape)
    errors = errors - covariance.solve(covariance.colour(white))
    return covariance.colour(signs * (white + covariance.colour_transposed(errors)))


def wild(fit: GeneralisedLeastSquares, count: int, rng: np.random.Generator) -> Floats:
    """As in the plain wild bootstrap, each row starts from its error when it is left out."""
    shares = np.where(fit.kept_shares > 1e-10, fit.kept_shares, np.inf)
    return _with_random_signs(fit.covariance, (fit.observed / fit.sd / shares)[:, None], count, rng)


def wild_at_draws(fit: GeneralisedLeastSquares, count: int, rng: np.random.Generator) -> Floats:
    """The same from the residuals at a draw of the coefficients, which suits a fit of many."""
    moves = fit.dual_basis @ rng.standard_normal((fit.span.shape[1], count))
    return _with_random_signs(fit.covariance, fit.observed[:, None] / fit.sd + moves, count, rng)


def normal(fit: GeneralisedLeastSquares, count: int, rng: np.random.Generator) -> Floats:
    """Normal noise of one variance."""
    covariance = fit.covariance
    return covariance.colour(rng.standard_normal((len(fit.root) + covariance.layout.size, count)))


def _conditioned(fit: GeneralisedLeastSquares, observed: Floats, values: Floats) -> Floats:
    """Move the values until the restricted likelihood's slopes are the observed ones.

    With a the innovations, those depend on the values only through a'Va, and a'Da for each
    derivative D of V. Newton's method moves along each Va and Da.
    """
    nudges = _NUDGE * np.eye(len(fit.logs))
    sides = [
        [fit.structure.covariance(fit.logs + h, fit.root) for h in (step, -step)] for step in nudges
    ]

    def directions(innovations: Floats) -> Floats:
        slopes = [
            (up.times(innovations) - down.times(innovations)) / (2 * _NUDGE) for up, down in sides
        ]
        return np.array([fit.covariance.times(innovations), *slopes])

    target, innovations = directions(observed) @ observed, fit.innovations(values)
    for _ in range(_MOST_STEPS if sides else 0):
        moves = directions(innovations)
        answers = np.array([innovations, *map(fit.innovations, moves[1:])])
        gram = np.einsum("irc,jrc->cij", moves, answers, optimize=True)
        sizes = np.sqrt(np.einsum("cii->ci", gram).clip(1e-300))
        inverse = np.linalg.pinv(gram / sizes[:, :, None] / sizes[:, None], 1e-7, hermitian=True)
        shortfalls = (target - gram[:, :, 0]) / 2 / sizes
        steps = np.einsum("cij,cj->ci", inverse, shortfalls)
        lengths = np.sqrt((steps * shortfalls).sum(axis=1).clip(1e-300))
        steps *= np.minimum(1, _LONGEST_STEP / lengths)[:, None] / sizes
        innovations = innovations + np.einsum("irc,ci->rc", answers, steps)
        if np.quantile(lengths, 0.95) < _SETTLED:
            break
    return innovations


def resampled(
    fit: GeneralisedLeastSquares, count: int, rng: np.random.Generator, sampler: Sampler = wild
) -> Floats:
    """The innovations of so many replicates, one a column, with the observed sum of squares."""
    covariance, unit, values = fit.covariance, fit.sd, sampler(fit, count, rng)

    def scaled(innovations: Floats, squares: Floats) -> Floats:
        return innovations * np.sqrt(fit.freedom / squares.clip(1e-20))

    values = scaled(values, (values * fit.innovations(values)).sum(axis=0))
    innovations = _conditioned(fit, fit.observed / unit, values)
    return unit * scaled(innovations, (innovations * covariance.times(innovations)).sum(axis=0))
