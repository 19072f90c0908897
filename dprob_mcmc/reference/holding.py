"""How much prior variance the default reference gives to each term that it holds.

A candidate is fitted to the data and then judged against the reference. If the reference keeps the
share k of an effect whose z-score is z, the term gains (2k - 1) z^2 / 2 - 1/2 in log D-probability.
A smooth process can keep under half of a real effect, and stronger evidence then counts against
the true model. So each term gets a normal prior of its own, beside the process.

Its variance is 2F - 1 times that of its estimate, where F is the mean of z^2 over its columns. The
gain is then AIC's, z^2 / 2 - 1. Among many terms most large F arise by chance, so the share kept is
multiplied by the chance that the term is real, under a proportion of real terms that is learnt.
docs/method.md has the derivation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, logsumexp

from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.support.arrays import Bools, Floats, centred

GENEROSITY = 2.0
"""The 2 of 2F - 1."""
_ROUNDS = 50
_NEGLIGIBLE = 1e-3
"""A term of which the reference would keep a smaller share is left out."""
_REAL_TERMS = 20.0
"""The prior on the proportion of real terms is worth this many, all real. A short list of terms is
therefore taken at its word, and a long one speaks for itself."""
_REAL_SIZES = np.geomspace(1, 100, 5)[:, None]
"""A real term's variance, over that of its estimate, is equally likely to be any of these."""
_SPARE_ROWS = 4.0
_LARGEST_SPREAD, _LONGEST_STEP = 4.0, 2.0
"""Limits in log odds or log counts, on a term's prior over the rows and on Newton's steps."""


@dataclass(frozen=True)
class _Shrunk:
    """The posterior of the terms' coefficients, each divided by its prior standard deviation."""

    mean: Floats
    covariance: Floats
    coefficients: Floats
    """The mean, on the columns' own scale."""

    @classmethod
    def of(cls, information: Floats, scores: Floats, sds: Floats) -> "_Shrunk":
        precision = np.eye(len(sds)) + sds[:, None] * information * sds
        covariance = np.asarray(np.linalg.inv(precision), float)
        mean = covariance @ (sds * scores)
        return cls(mean, covariance, sds * mean)

    @property
    def freedom(self) -> float:
        """How many coefficients it has fitted, with the intercept."""
        return 1 + len(self.mean) - float(self.covariance.trace())


def _centred_triangle(columns: Floats, root: Floats, covariance: Covariance | None) -> Floats:
    """A few rows with the same products as these columns have, once their means are taken out."""
    if covariance is None:
        return np.asarray(np.linalg.qr(centred(columns, root), mode="r"))
    basis, triangle = np.linalg.qr(np.column_stack([root, centred(columns, root)]))
    return (np.linalg.cholesky(covariance.products(basis)).T @ triangle)[1:, 1:]


class _Continuous:
    """Ridge regression, in units of the noise."""

    def __init__(self, data: Data, columns: Floats) -> None:
        data = replace(data, term_columns=columns, generosity=1.0).for_hyperparameters()
        self._rows, columns = data.rows, cast(Floats, data.term_columns)
        both = np.column_stack([data.root[:, None] * columns, data.y])
        triangle = _centred_triangle(both, data.root, data.first_covariance(data.root))
        self._design, self._response = triangle[:, :-1], triangle[:, -1]
        self._information = self._design.T @ self._design
        full, _, rank, _ = np.linalg.lstsq(self._design, self._response, rcond=1e-8)
        self._spare = max(self._rows - 1 - int(rank), 0)
        self._rss = self._squares(np.asarray(full, float))
        total = self._squares(0 * full)
        self._least_noise = total / self._rows / data.largest_scale**2
        self.largest = self._rows * data.largest_scale**2 / 100
        self.first = 10 * total / self._noise(total / self._rows) / columns.shape[1]

    def _squares(self, coefficients: Floats) -> float:
        return float(((self._response - self._design @ coefficients) ** 2).sum())

    def _noise(self, guess: float) -> float:
        """The variance that all the terms leave. With few rows to spare, the guess fills in."""
        weight = max(_SPARE_ROWS - self._spare, 0.0)
        return max((self._rss + weight * guess) / (self._spare + weight), self._least_noise)

    def fit(self, sds: Floats) -> _Shrunk:
        shrunk = _Shrunk.of(self._information, self._design.T @ self._response, sds)
        left = max(self._rows - shrunk.freedom, 0.5)
        cross_validated = self._squares(shrunk.coefficients) * self._rows / left**2
        return replace(shrunk, mean=shrunk.mean / np.sqrt(self._noise(cross_validated)))


class _Discrete:
    """Ridge regression on the log odds or the log mean. Each fit is one more of Newton's steps."""

    def __init__(self, data: Data, columns: Floats) -> None:
        self._counts, self._columns, self._data = data.counts, columns, data
        self._eta, self._overdispersion = data.counts.rough(), 0.0
        self.largest = len(columns) * _LARGEST_SPREAD**2
        self.first = len(columns) / columns.shape[1]

    def _working(self) -> tuple[Floats, Floats, Floats]:
        """By row: the score, the information, and how far overdispersion widens the variance."""
        counts = self._counts
        scores, weights = counts.plain_family.derivatives(counts.values, self._eta, counts.trials)
        return scores, weights, counts.reach(weights)

    def _learn_overdispersion(self, freedom: float) -> None:
        """Set the overdispersion so that Pearson's statistic equals its degrees of freedom."""
        scores, weights, reach = self._working()

        def excess(value: float) -> float:
            squares = scores**2 / (weights * (1 + value * reach))
            return float(squares.sum()) - max(len(scores) - freedom, 1.0)

        least, most = self._counts.least_overdispersion, self._counts.largest_overdispersion
        if excess(least) > 0 > excess(most):
            self._overdispersion = brentq(excess, least, most)
        else:
            self._overdispersion = least if excess(least) <= 0 else most

    def fit(self, sds: Floats) -> _Shrunk:
        scores, weights, reach = self._working()
        target = self._eta - self._counts.offset + scores / weights
        weights = weights / (1 + self._overdispersion * reach)
        covariance = self._data.first_covariance(root := np.sqrt(weights))
        solve = covariance.solve if covariance else np.asarray
        precisions = root * solve(root)  # what each row counts for in a mean
        columns = self._columns - precisions @ self._columns / precisions.sum()
        weighted = solve(root[:, None] * columns).T * root
        shrunk = _Shrunk.of(weighted @ columns, weighted @ target, sds)
        fitted, freedom = (
            precisions @ target / precisions.sum() + columns @ shrunk.coefficients,
            shrunk.freedom,
        )
        if covariance:
            fitted += covariance.layout.to_rows @ covariance.effects(root * (target - fitted))
            freedom += float(weights @ covariance.effect_variances)
        step = self._counts.offset + fitted - self._eta
        furthest = self._counts.furthest
        self._eta = (self._eta + step.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(-furthest, furthest)
        self._learn_overdispersion(freedom)
        return shrunk


_REGRESSIONS: dict[str, Any] = {"continuous": _Continuous, "discrete": _Discrete}


def _chances_of_being_real(ratios: Floats, sizes: Floats, most: float) -> Floats:
    """Each term's chance, from its F and its columns. At most the share `most` is expected."""
    by_size = sizes / 2 * (ratios * _REAL_SIZES / (1 + _REAL_SIZES) - np.log1p(_REAL_SIZES))
    log_factors, share = logsumexp(by_size, axis=0) - np.log(len(_REAL_SIZES)), 0.5
    for _ in range(30):
        chances = expit(log_factors + logit(share))
        share = min((chances.sum() + _REAL_TERMS) / (len(chances) + _REAL_TERMS + 1), most)
    return chances


def term_variances(
    data: Data, terms: Sequence[Floats], is_candidates: Bools, largest: Floats | float = np.inf
) -> Floats:
    """Each term's prior variance, for each coefficient and over the noise variance.

    A term is given by its orthonormal columns. One that no candidate has, such as a group effect,
    gets an ordinary variance component, F - 1, in place of 2F - 1.

    F is taken with all the other terms in, each under its own prior. That serves terms that stand
    in for each other, and more terms than rows. The update is MacKay's (1992).
    """
    sizes, columns = np.array([term.shape[1] for term in terms]), np.hstack(terms)
    owners = np.repeat(np.arange(len(terms)), sizes)
    is_same_term = owners[:, None] == owners
    regression = _REGRESSIONS[data.response.measure](data, columns)
    largest = np.minimum(largest, regression.largest / sizes)
    generosity = np.where(is_candidates, GENEROSITY, 1.0)
    variances = np.minimum(regression.first, largest)
    for _ in range(_ROUNDS):
        shrunk = regression.fit(np.sqrt(variances)[owners])
        rest = shrunk.covariance.diagonal()
        squares = np.bincount(owners, shrunk.mean**2)
        kept = np.bincount(owners, 1 - rest).clip(1e-300)
        expected = np.bincount(owners, rest - (shrunk.covariance**2 * is_same_term).sum(axis=1))
        ratios = squares / expected.clip(1e-14 * sizes)
        real = _chances_of_being_real(ratios, sizes, data.rows / (2 * len(owners)))
        growth = squares / kept / (ratios * (1 - real) + real / generosity).clip(1e-300)
        floor = variances * np.minimum(_NEGLIGIBLE / 10 * sizes / kept, 1.0)
        variances = np.minimum(np.maximum(variances * growth, floor), largest)
    return np.where(kept > _NEGLIGIBLE * sizes, variances, 0.0)


def holding_lines(data: Data) -> Data:
    """The data with each predictor's main effect held, for a pilot fit with no candidates."""
    effects = (data.main_effect(axis, data.unit) for axis in range(len(data.is_factor)))
    parts = (np.linalg.svd(effect - effect.mean(axis=0), full_matrices=False) for effect in effects)
    terms = [vectors[:, sizes > 1e-9] for vectors, sizes, _ in parts if (sizes > 1e-9).any()]
    if not terms:
        return data
    sds = np.sqrt(term_variances(data, terms, np.zeros(len(terms), dtype=bool)))
    held = np.hstack([sd * term for sd, term in zip(sds, terms, strict=True)])
    return replace(data, mean=HELD, term_columns=held[:, held.any(axis=0)])
