"""The two closed-form KL estimators.

With s = Q'(I - Hj)y, N = Q'Hj(I + Hj)^-1 Q, and the fields of `Statistics` (v is `residual`):

    n KL = (m / 2) numerator / Rj + (n / 2) (log Rj - log R0 - 1 + excess) + penalty

    m is the degrees of freedom of the candidate's noise variance, which the paper takes to be n
    excess = digamma(n / 2) - digamma(m / 2)

    estimator 1:  numerator = base - 2 v's + s's
                  penalty   = tr(Hj) / 2
    estimator 2:  numerator = base - 2 v'(I - N)s + s'(I - N)s - tr(N spread)
                  penalty   = (log|I + Hj| - log|I + H|) / 2
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from dprob_mcmc.candidates.linear.fits import Fit, Shrinkage
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Bools, Floats, blocks
from dprob_mcmc.support.compiled import compiled

_ALIASED = 1e-11


def _excess(rows: int, freedom: ArrayLike) -> Floats:
    return digamma(rows / 2) - digamma(np.divide(freedom, 2))


def _linear_form(fit: Fit, rows: int, estimators: int) -> tuple[Floats, Floats]:
    """By estimator, the coefficients of 1, base, log R0 and v. Then estimator 2's of `spread`."""
    weight = fit.scored_freedom / (2 * fit.rss)
    residuals, damping = fit.residual[None], np.empty(0)
    if estimators == 2:
        damping = (fit.directions * (fit.shrinkage / (1 + fit.shrinkage))) @ fit.directions.T
        residuals = np.array([fit.residual, fit.residual - damping @ fit.residual])
    form = np.empty((estimators, 3 + len(fit.residual)))
    shared = np.log(fit.rss) - 1 + _excess(rows, fit.scored_freedom)
    form[:, 0] = weight * residuals @ fit.residual + rows / 2 * shared
    form[:, 0] += (fit.shrinkage.sum() / 2, np.log1p(fit.shrinkage).sum() / 2)[:estimators]
    form[:, 1], form[:, 2], form[:, 3:] = weight, -rows / 2, -2 * weight * residuals
    return form, -weight * damping.ravel()


def log_dprob(fits: Sequence[Fit], statistics: Statistics, rows: int) -> Floats:
    """-n KL by draw, estimator and model, as matrix products."""
    draws, estimators = len(statistics.base), statistics.estimators
    columns = np.ones(draws), statistics.base, statistics.log_rss, statistics.residual
    features = np.column_stack(columns)
    result = np.empty((draws, estimators, len(fits)))
    for block in blocks(len(fits), 2**21 // features.shape[1] ** estimators):
        pairs = [_linear_form(fit, rows, estimators) for fit in fits[block]]
        forms, dampings = zip(*pairs, strict=True)
        products = features @ np.stack(forms, axis=1).reshape(-1, features.shape[1]).T
        result[:, :, block] = -products.reshape(draws, estimators, -1)
        if statistics.spread is not None and statistics.log_det is not None:
            second = statistics.spread.reshape(draws, -1) @ np.array(dampings).T
            result[:, 1, block] += statistics.log_det[:, None] / 2 - second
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
    if prior.slopes < 1:
        for kept, squares, products in (
            (prior.intercept, z[0] ** 2, v[0] * z[0]),
            (prior.slopes, z[1:] @ z[1:] - unexplained, v[1:] @ z[1:] - cross),
        ):
            piece = (1 - kept) * ((1 - kept) * squares - 2 * products)
            rss = rss + (1 - kept) * squares
            first = first + piece
            second = second + piece / (1 + kept)
    by_rank = rows - prior.spent(np.arange(rank.max(initial=0) + 1))  # a digamma is slow
    freedom, excess = (table[rank.astype(int)] for table in (by_rank, _excess(rows, by_rank)))
    shared = rows * (np.log(rss) - statistics.log_rss[0] - 1 + excess)
    scores = [freedom * first / rss + shared + prior.intercept + rank * prior.slopes]
    if statistics.spread is not None and statistics.log_det is not None:
        second -= statistics.spread[0, 0, 0] * prior.intercept / (1 + prior.intercept)
        penalty = np.log1p(prior.intercept) + rank * np.log1p(prior.slopes) - statistics.log_det[0]
        scores.append(freedom * second / rss + shared + penalty)
    return -0.5 * np.array(scores)


@compiled(fastmath=True)
def _sums(gram: Floats, sides: Floats, spread: Floats, used: Bools) -> Floats:
    """The sums, by Cholesky's method. `sides` has each column's products with z and with v."""
    sums, size = np.zeros((4, len(used))), len(gram)
    root, inverse, solved = np.empty((size, size)), np.zeros((size, size)), np.empty((size, 2))
    kept, back = np.empty(size, np.int64), np.empty(size)
    for model in range(len(used)):
        rank = 0
        for column in np.flatnonzero(used[model]):
            lower, rest = root[rank], gram[column, column]
            for i in range(rank):
                total, earlier = gram[column, kept[i]], root[i]
                for j in range(i):
                    total -= lower[j] * earlier[j]
                lower[i] = total * earlier[i]
                rest -= lower[i] ** 2
            if rest <= _ALIASED:
                continue
            lower[rank], kept[rank] = rest**-0.5, column
            for side in range(2):
                total = sides[column, side]
                for j in range(rank):
                    total -= lower[j] * solved[j, side]
                solved[rank, side] = total * lower[rank]
            sums[0, model] -= solved[rank, 0] ** 2
            sums[1, model] -= solved[rank, 0] * solved[rank, 1]
            if len(spread):
                back[:] = 0.0
                back[column] = lower[rank]
                for j in range(rank):
                    factor, row = lower[j] * lower[rank], inverse[j]
                    for i in range(column):
                        back[i] -= factor * row[i]
                inverse[rank] = back
                for j in range(rank + 1):
                    total, row = 0.0, spread[kept[j]]
                    for i in range(column + 1):
                        total += row[i] * back[i]
                    sums[2, model] += total * back[kept[j]]
            rank += 1
        sums[3, model] = rank
    return sums


@dataclass(frozen=True)
class Projections:
    """The products of the centred columns with each other, with z and v, and through `spread`.

    They give the sums for any subset more quickly than the walk does, with half its digits. They
    only steer a search, whose leading models are then fitted afresh.
    """

    gram: Floats
    sides: Floats
    spread: Floats
    totals: Floats

    @classmethod
    def of(
        cls, geometry: Geometry, residual: Floats | None = None, spread: Floats | None = None
    ) -> Self:
        """Form the products. Dropping the first coordinate centres everything."""
        columns, z = geometry.columns[1:], geometry.response[1:]
        v = 0 * z if residual is None else residual[1:]
        by_column = np.empty((0, 0)) if spread is None else columns.T @ spread[1:, 1:] @ columns
        sides = columns.T @ np.column_stack([z, v])
        return cls(columns.T @ columns, sides, by_column, np.array([z @ z, v @ z, 0, 0]))

    def sums(self, used: Bools) -> Floats:
        """The four sums for each model. `used` is by model and column."""
        sums = _sums(self.gram, self.sides, self.spread, used) + self.totals[:, None]
        sums[0] = sums[0].clip(1e-14 * self.totals[0])
        return sums
