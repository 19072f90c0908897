"""One candidate's posterior under a flat prior, a g-prior or a general prior covariance."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import digamma

from dprob_mcmc.candidates.fitted import FittedModel, Working
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.student_t import left_out_log_density
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Bools, Floats, Ints
from dprob_mcmc.support.compiled import compiled


@dataclass(frozen=True)
class Shrinkage:
    """The eigenvalues of the hat matrix: 1 under a flat prior, and g / (g + 1) under a g-prior."""

    intercept: float = 1.0
    slopes: float = 1.0
    spends_rows: bool = False
    """Whether, in a divergence, each flat coefficient costs the noise variance a degree of freedom.
    It does in the exact posterior. The paper takes a limit of proper priors, in which none does."""

    @classmethod
    def from_g(cls, g: float | None, flat_intercept: bool, spends_rows: bool = False) -> Self:
        factor = 1.0 if g is None else g / (g + 1)
        return cls(1.0 if flat_intercept else factor, factor, spends_rows)

    def spent(self, slopes: Floats) -> Floats:
        """The degrees of freedom that an intercept and so many slopes cost."""
        return self.spends_rows * ((self.intercept == 1) + (self.slopes == 1) * slopes)


@dataclass(frozen=True)
class Fit:
    """A linear fit, whose hat matrix is Hj = Q U diag(shrinkage) U' Q', with U the `directions`."""

    directions: Floats
    shrinkage: Floats
    residual: Floats
    """Q'(I - Hj)y"""
    rss: float
    """Rj = y'(I - Hj)y"""
    least_squares_rss: float
    coefficients: Floats
    """The coefficients of the geometry's standardised columns."""
    root: Floats
    """root @ root.T is the coefficients' covariance, over the noise variance."""
    degrees_of_freedom: int
    """The rows, less one for each coefficient with a flat prior."""
    aliased: Ints
    scored_freedom: int
    """The noise variance's degrees of freedom in a divergence. See `Shrinkage.spends_rows`."""

    @property
    def noise_variance(self) -> float:
        return self.rss / self.degrees_of_freedom


@compiled()
def _orthonormalise(vectors: Floats, loadings: Floats, size: int, tolerance: float) -> None:
    """Gram-Schmidt on the rows, twice over, in place. An aliased row becomes zero."""
    for row in range(len(vectors)):
        for _ in range(2):
            for earlier in range(row):
                overlap = 0.0
                for i in range(size):
                    overlap += vectors[earlier, i] * vectors[row, i]
                for i in range(size):
                    vectors[row, i] -= overlap * vectors[earlier, i]
                for i in range(loadings.shape[1]):
                    loadings[row, i] -= overlap * loadings[earlier, i]
        squares = 0.0
        for i in range(size):
            squares += vectors[row, i] ** 2
        factor = squares**-0.5 if squares > tolerance**2 else 0.0
        for i in range(size):
            vectors[row, i] *= factor
        for i in range(loadings.shape[1]):
            loadings[row, i] *= factor


@compiled()
def _orthonormalise_each(vectors: Floats, loadings: Floats, tolerance: float) -> None:
    for model in range(len(vectors)):
        _orthonormalise(vectors[model], loadings[model], vectors.shape[2], tolerance)


def spans(geometry: Geometry, columns: Ints) -> tuple[Floats, Floats]:
    """By model: orthonormal rows that span its columns, and each one's standardised coefficients.

    `columns` is filled up with -1. Those places and the aliased columns get rows of zeros.
    """
    raw = geometry.from_user_units.T
    raw = raw / np.linalg.norm(raw, axis=1, keepdims=True)
    centred = np.eye(len(raw))
    has_intercept = (columns == 0).any(axis=1)[:, None, None]
    loadings = np.where(has_intercept, centred[columns], raw[columns]) * (columns >= 0)[..., None]
    vectors = loadings @ geometry.columns.T
    _orthonormalise_each(vectors, loadings, geometry.tolerance)
    return vectors, loadings


def _finish(
    geometry: Geometry,
    directions: Floats,
    shrinkage: Floats,
    loadings: Floats,
    root: Floats,
    aliased: Ints,
    spends_rows: bool = False,
) -> Fit:
    freedom = geometry.rows - int(np.count_nonzero(shrinkage == 1))
    along = directions.T @ geometry.response
    unexplained = geometry.response - directions @ along
    least_squares_rss = geometry.outside_rss + float(unexplained @ unexplained)
    return Fit(
        directions=directions,
        shrinkage=shrinkage,
        residual=unexplained + directions @ ((1 - shrinkage) * along),
        rss=least_squares_rss + float((1 - shrinkage) @ along**2),
        least_squares_rss=least_squares_rss,
        coefficients=loadings @ (shrinkage * along),
        root=root,
        degrees_of_freedom=freedom,
        aliased=aliased,
        scored_freedom=freedom if spends_rows else geometry.rows,
    )


def fit_columns(geometry: Geometry, columns: Ints, prior: Shrinkage) -> Fit:
    """Fit the given columns. One that earlier ones already span is left out."""
    (vectors,), (loadings,) = spans(geometry, columns[None])
    kept = vectors.any(axis=1)
    shrinkage = np.where(columns[kept] == 0, prior.intercept, prior.slopes)
    loadings, aliased = loadings[kept].T, columns[~kept]
    root = loadings * np.sqrt(shrinkage)
    return _finish(geometry, vectors[kept].T, shrinkage, loadings, root, aliased, prior.spends_rows)


def rss_and_ranks(geometry: Geometry, models: Iterable[Ints]) -> tuple[Floats, Floats]:
    """The residual sum of squares and the rank of each set of columns, by least squares."""
    fits = [fit_columns(geometry, columns, Shrinkage()) for columns in models]
    return np.array([f.rss for f in fits]), np.array([len(f.shrinkage) for f in fits], float)


def fit_with_covariance(geometry: Geometry, columns: Ints, covariance: Floats) -> Fit:
    """Fit under coefficients ~ N(0, noise variance * covariance), in the user's units."""
    prior_root = geometry.from_user_units[:, columns] @ np.linalg.cholesky(covariance)
    design = geometry.columns @ prior_root
    directions, singular, rotation = np.linalg.svd(design, full_matrices=False)
    rotated = prior_root @ rotation.T
    kept = singular > 1e-13 * singular[0]
    shrinkage = singular[kept] ** 2 / (1 + singular[kept] ** 2)
    root = rotated / np.sqrt(1 + singular**2)
    loadings = rotated[:, kept] / singular[kept]
    return _finish(geometry, directions[:, kept], shrinkage, loadings, root, columns[:0])


def broken_relations(geometry: Geometry, fit: Fit, has_intercept: bool, rows: Floats) -> Bools:
    """For each standardised row and aliased column, whether the row breaks the relation."""
    aliased = np.eye(len(geometry.lengths))[:, fit.aliased]
    if not has_intercept:
        aliased = geometry.from_user_units[:, fit.aliased]
        aliased /= np.linalg.norm(aliased, axis=0)
    fitted = geometry.columns @ aliased
    relations = aliased - fit.root / np.sqrt(fit.shrinkage) @ (fit.directions.T @ fitted)
    # A constant column is not standardised, so its rounding error is in its own units.
    rounding = 1e-12 * np.abs(geometry.centres[fit.aliased])
    slack = np.where(fitted.any(axis=0), 10 * geometry.tolerance, rounding)
    return np.abs(rows @ relations) > slack + 1e-8 * np.abs(rows) @ np.abs(relations)


@dataclass(frozen=True)
class LinearModel(FittedModel):
    """A linear model with Gaussian noise, in closed form."""

    geometry: Geometry
    fit: Fit
    replicates = "signs"

    @property
    def variances(self) -> Floats:
        return np.full(self.geometry.rows, self.noise_variance)

    @property
    def noise_variance(self) -> float:
        return self.fit.noise_variance

    @property
    def rank(self) -> int:
        return len(self.fit.shrinkage)

    @cached_property
    def fitted(self) -> Floats:
        return self.geometry.basis @ (self.geometry.response - self.fit.residual)

    @property
    def working(self) -> Working:
        root = self.geometry.root
        return Working(self.fitted / root, root, root, self.noise_variance)

    @cached_property
    def span(self) -> Floats:
        return self.geometry.basis @ self.fit.directions

    @cached_property
    def leverage(self) -> Floats:
        return self.span**2 @ self.fit.shrinkage

    def log_density(self, nodes: Floats) -> Floats:
        """The mean log density. The noise variance has the closed forms' degrees of freedom."""
        freedom = self.fit.scored_freedom
        spread = np.sqrt(self.fit.rss / freedom)
        at_estimates = Normal().log_density((nodes - self.fitted[:, None]) / spread)
        charge = self.leverage + np.log(freedom / 2) - digamma(freedom / 2)
        return at_estimates - np.log(spread) - charge[:, None] / 2

    def left_out_log_density(self, response: Floats) -> Floats:
        fit, residual = self.fit, response - self.fitted
        return left_out_log_density(residual, 1 - self.leverage, fit.rss, fit.degrees_of_freedom)

    def tails(self, response: Response) -> Tails:
        fit, residual = self.fit, response.values - self.fitted
        return Tails.of_normal(residual, 1 - self.leverage, fit.rss, fit.degrees_of_freedom)
