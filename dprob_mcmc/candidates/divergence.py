"""The two closed-form KL estimators.

With s = Q'(I - Hj)y, N = Q'Hj(I + Hj)^-1 Q, and the fields of `Statistics` (v is `residual`):

    n KL = (n / 2) (numerator / Rj + log Rj - log R0 - 1) + penalty

    estimator 1:  numerator = base - 2 v's + s's
                  penalty   = tr(Hj) / 2
    estimator 2:  numerator = base - 2 v'(I - N)s + s'(I - N)s - tr(N spread)
                  penalty   = (log|I + Hj| - log|I + H|) / 2
"""

from collections.abc import Sequence

import numpy as np

from dprob_mcmc.arrays import Floats, blocks
from dprob_mcmc.candidates.fits import Fit, Shrinkage
from dprob_mcmc.candidates.geometry import Geometry
from dprob_mcmc.statistics import Statistics


def _linear_form(fit: Fit, rows: int) -> Floats:
    """Both estimators' coefficients of (1, base, log R0, log|I + H|, v, spread)."""
    size, weight = len(fit.residual), rows / (2 * fit.rss)
    damping = (fit.directions * (fit.shrinkage / (1 + fit.shrinkage))) @ fit.directions.T
    residuals = np.array([fit.residual, fit.residual - damping @ fit.residual])
    form = np.zeros((2, 4 + size + size**2))
    form[:, 0] = weight * residuals @ fit.residual + rows / 2 * (np.log(fit.rss) - 1)
    form[:, 0] += fit.shrinkage.sum() / 2, np.log1p(fit.shrinkage).sum() / 2
    form[:, 1], form[:, 2], form[1, 3] = weight, -rows / 2, -0.5
    form[:, 4 : 4 + size] = -2 * weight * residuals
    form[1, 4 + size :] = -weight * damping.ravel()
    return form


def log_dprob(fits: Sequence[Fit], statistics: Statistics, rows: int) -> Floats:
    """-n KL by draw, estimator and model, as one matrix product."""
    draws = len(statistics.base)
    features = np.column_stack(
        [
            np.ones(draws),
            statistics.base,
            statistics.log_rss,
            statistics.log_det,
            statistics.residual,
            statistics.spread.reshape(draws, -1),
        ]
    )
    result = np.empty((draws, 2, len(fits)))
    for block in blocks(len(fits), 2**21 // features.shape[1]):
        forms = np.stack([_linear_form(fit, rows) for fit in fits[block]], axis=1)
        result[:, :, block] = -(features @ forms.reshape(-1, features.shape[1]).T).reshape(
            draws, 2, -1
        )
    return result


def log_dprob_of_projections(
    geometry: Geometry, statistics: Statistics, prior: Shrinkage, sums: Floats
) -> Floats:
    """-n KL by estimator and model, at one set of statistics, without a matrix for any model.

    P projects on a model's centred columns, and r is the centred z less Pz. The rows of `sums`
    are r'r, v'r, tr(P spread) and the rank of P. The residual s splits into three orthogonal
    pieces: r, and the shrunken parts of Pz and of the intercept.
    """
    unexplained, cross, spread, rank = sums
    z, v, rows = geometry.response, statistics.residual[0], geometry.rows
    rss = geometry.outside_rss + unexplained
    first = statistics.base[0] + unexplained - 2 * cross
    second = first - spread * (prior.slopes / (1 + prior.slopes))
    second -= statistics.spread[0, 0, 0] * prior.intercept / (1 + prior.intercept)
    if prior.slopes < 1:
        for kept, squares, products in (
            (prior.intercept, z[0] ** 2, v[0] * z[0]),
            (prior.slopes, z[1:] @ z[1:] - unexplained, v[1:] @ z[1:] - cross),
        ):
            piece = (1 - kept) * ((1 - kept) * squares - 2 * products)
            rss, first, second = (
                rss + (1 - kept) * squares,
                first + piece,
                second + piece / (1 + kept),
            )
    shared = np.log(rss) - statistics.log_rss[0] - 1
    penalty = np.log1p(prior.intercept) + rank * np.log1p(prior.slopes) - statistics.log_det[0]
    return -0.5 * np.array(
        [
            rows * (first / rss + shared) + prior.intercept + rank * prior.slopes,
            rows * (second / rss + shared) + penalty,
        ]
    )
