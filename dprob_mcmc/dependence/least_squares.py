"""Generalised least squares, with the covariance's parameters at their posterior mode.

The coefficients and the noise variance are integrated out, which is REML. The parameters' weak
priors keep the mode off the boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import gammaln

from dprob_mcmc.dependence.covariance import Covariance, by_row
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.support.arrays import Floats, Ints

PRIOR_WEIGHT = 0.25
"""A candidate's log priors are the reference's times this, so that they are twice as wide."""
_STEP = 0.05


def highest(
    height: Callable[[Floats], float], start: Floats, bounds: list[tuple[float, float]]
) -> Floats:
    """Find the nearest maximum of a smooth function of a few logarithms."""
    if not len(start):
        return start

    def depth(logs: Floats) -> float:
        try:
            return -height(logs)
        except np.linalg.LinAlgError:
            return 1e12

    # L-BFGS-B's first step is the whole gradient, which would leap to the bounds.
    first = depth(start)
    unit = max(
        *(abs(depth(start + _STEP * axis) - first) / _STEP for axis in np.eye(len(start))), 1
    )
    options = {"gtol": 1e-3 / unit, "ftol": 1e-13, "maxiter": 200}
    best = minimize(
        lambda logs: (depth(logs) - first) / unit,
        start,
        jac="3-point",
        bounds=bounds,
        options=options,
    )
    return best.x


def _curvature(height: Callable[[Floats], float], mode: Floats) -> Floats:
    steps, curvature = _STEP * np.eye(len(mode)), np.zeros((len(mode),) * 2)
    for i, j in combinations_with_replacement(range(len(mode)), 2):
        corners = (
            a * b * height(mode + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        )
        curvature[i, j] = curvature[j, i] = -sum(corners) / (2 * _STEP) ** 2
    return curvature


def axes_of(curvature: Floats, structure: Structure) -> Floats:
    """Steps of one standard deviation along each axis of Laplace's approximation, one to a row.

    None is longer than the reference's priors allow.
    """
    widest = max((prior.sd for prior in structure.priors.values()), default=1.0)
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.sqrt(values.clip(widest**-2))).T


def log_evidence(log_det: float, rss: float, freedom: int) -> float:
    """The log density of normal rows, with flat priors on the mean and the log variance."""
    return float(gammaln(freedom / 2) - (freedom * np.log(np.pi * rss) + log_det) / 2)


def left_out_by_fold(folds: Ints, evidence: Callable[[Floats], float]) -> Floats:
    """By row, an even share of its fold's log density given the other folds.

    `evidence` is the log density of the rows that are marked with a 1, or NaN if they cannot tell.
    """
    sizes, whole = np.bincount(folds), evidence(np.ones(len(folds)))
    densities = [whole - evidence(1.0 * (folds != fold)) for fold in range(len(sizes))]
    return (densities / sizes.clip(1))[folds]


@dataclass(frozen=True)
class GeneralisedLeastSquares:
    """One regression on related rows. All its arrays come times the roots of the weights."""

    structure: Structure
    root: Floats
    span: Floats
    """Orthonormal columns."""
    response: Floats
    logs: Floats

    @classmethod
    def fit(
        cls,
        structure: Structure,
        root: Floats,
        span: Floats,
        response: Floats,
        start: Floats | None = None,
    ) -> Self:
        return cls(
            structure, root, span, response, structure.centre if start is None else start
        ).refitted()

    def refitted(self) -> Self:
        """The regression at the mode that is nearest to its `logs`."""
        return replace(self, logs=highest(self.log_posterior, self.logs, self.structure.bounds))

    @property
    def is_noisy(self) -> bool:
        """Whether the span leaves more of the response than rounding error."""
        return bool(np.linalg.norm(self._columns[:, -1]) > 1e-9 * np.linalg.norm(self.response))

    @property
    def freedom(self) -> int:
        return len(self.span) - self.span.shape[1]

    @cached_property
    def covariance(self) -> Covariance:
        return self.structure.covariance(self.logs, self.root)

    @cached_property
    def _columns(self) -> Floats:
        """The span, and what it leaves of the response."""
        return np.column_stack(
            [self.span, self.response - self.span @ (self.span.T @ self.response)]
        )

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        return self._columns.T @ self._columns, self.covariance.gathered(self._columns)

    def _pivots(self, logs: Floats) -> tuple[float, Floats]:
        covariance = self.structure.covariance(logs, self.root)
        return covariance.log_det, np.linalg.cholesky(covariance.gram(*self._sums)).diagonal() ** 2

    def log_posterior(self, logs: Floats) -> float:
        log_det, pivots = self._pivots(logs)
        evidence = log_evidence(log_det + np.log(pivots[:-1]).sum(), pivots[-1], self.freedom)
        return evidence + PRIOR_WEIGHT * self.structure.log_prior(logs)

    def maximum(self) -> float:
        """The largest log likelihood, with nothing integrated out and no prior."""

        def profile(logs: Floats) -> float:
            (log_det, pivots), rows = self._pivots(logs), len(self.span)
            return -float(log_det + rows * (1 + np.log(2 * np.pi * pivots[-1] / rows))) / 2

        return profile(highest(profile, self.logs, self.structure.bounds)) + float(
            np.log(self.root).sum()
        )

    @cached_property
    def uncertainty(self) -> Floats:
        """Steps of one posterior standard deviation in the logs, one to a row."""
        return axes_of(_curvature(self.log_posterior, self.logs), self.structure)

    @cached_property
    def _triangle(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.covariance.gram(*self._sums)), float)

    @property
    def rss(self) -> float:
        return float(self._triangle[-1, -1] ** 2)

    @property
    def sd(self) -> float:
        """The estimate of the noise's standard deviation."""
        return float(np.sqrt(self.rss / self.freedom))

    @cached_property
    def basis(self) -> Floats:
        """Columns with the same span, which are orthonormal through the covariance's inverse."""
        return solve_triangular(self._triangle[:-1, :-1], self.span.T, lower=True).T

    @cached_property
    def dual_basis(self) -> Floats:
        return self.covariance.solve(self.basis)

    def innovations(self, values: Floats) -> Floats:
        """V^-1 times the residual: each row's error when all the others predict it, over that
        error's variance."""
        return self.covariance.solve(values) - self.dual_basis @ (self.dual_basis.T @ values)

    @cached_property
    def observed(self) -> Floats:
        """The response's `innovations`."""
        return self.innovations(self._columns[:, -1])

    @cached_property
    def kept_shares(self) -> Floats:
        """By row, the share of its innovation's variance that fitting the mean leaves."""
        return 1 - (self.dual_basis**2).sum(axis=1) / self.covariance.inverse_diagonal

    def left_out_log_density(self, folds: Ints) -> Floats:
        """See `left_out_by_fold`. The parameters stay at their mode."""

        def evidence(kept: Floats) -> float:
            columns, freedom = by_row(kept, self._columns), int(kept.sum()) - self.span.shape[1]
            lengths = np.linalg.norm(self._columns, axis=0)
            if np.linalg.eigvalsh(columns.T @ columns / np.outer(lengths, lengths))[0] < 1e-10:
                return np.nan
            covariance = self.covariance.reweighted(self.root * kept)
            pivots = np.linalg.cholesky(covariance.products(columns)).diagonal() ** 2
            return log_evidence(covariance.log_det + np.log(pivots[:-1]).sum(), pivots[-1], freedom)

        return left_out_by_fold(folds, evidence)
