"""Many regressions on the same rows, as arrays with one model along the first axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats, Ints

_MOST_PRODUCTS = 2**22


@dataclass(frozen=True)
class Basis:
    """Orthonormal columns. With their products at hand, one matrix product serves a whole batch."""

    columns: Floats

    @cached_property
    def _pairs(self) -> tuple[Floats, Ints, Ints, Ints] | None:
        size = self.columns.shape[1]
        left, right = np.tril_indices(size)
        if len(left) * len(self.columns) > _MOST_PRODUCTS:
            return None
        places = np.empty((size, size), dtype=np.int64)
        places[left, right] = places[right, left] = np.arange(len(left))
        return self.columns[:, left] * self.columns[:, right], left, right, places

    def gram(self, weights: Floats) -> Floats:
        """X'WX, for each model's row weights."""
        if self._pairs is None:
            return np.array([(self.columns.T * w) @ self.columns for w in weights])
        return (weights @ self._pairs[0])[:, self._pairs[3]]

    def variances(self, covariances: Floats) -> Floats:
        """The diagonal of X C X', for each model's covariance C."""
        if self._pairs is None:
            return np.array([((self.columns @ c) * self.columns).sum(1) for c in covariances])
        products, left, right, _ = self._pairs
        return (covariances[:, left, right] * (1 + (left != right))) @ products.T


@dataclass(frozen=True)
class Batch:
    """Models whose linear predictors are offset + basis @ directions' @ coordinates."""

    basis: Basis
    directions: Floats
    """By model, orthonormal rows. A row of zeros is a place that the model does not use."""
    precision: Floats
    """By model, the precision of the prior on its coordinates. An unused place has 1."""
    counts: DiscreteResponse
    weights: Floats | None = None
    """The weights of the rows' log likelihoods."""

    @classmethod
    def of_span(cls, span: Floats, precision: Floats, counts: DiscreteResponse) -> Self:
        """One model for each set of values, all with these orthonormal columns."""
        shape = len(np.atleast_2d(counts.values)), *precision.shape
        identity = np.broadcast_to(np.eye(span.shape[1]), shape)
        return cls(Basis(span), identity, np.broadcast_to(precision, shape), counts)

    def take(self, models: Ints) -> Self:
        counts = self.counts
        if counts.values.ndim > 1:
            counts = replace(counts, values=counts.values[models])
        directions, precision = self.directions[models], self.precision[models]
        return replace(self, directions=directions, precision=precision, counts=counts)

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def at_rows(self, coordinates: Floats) -> Floats:
        """The linear predictors, without the offset."""
        return (coordinates[:, None] @ self.directions)[:, 0] @ self.basis.columns.T

    def gradient(self, slopes: Floats) -> Floats:
        return times(self.directions, self.weighted(slopes) @ self.basis.columns)

    def information(self, curvatures: Floats) -> Floats:
        gram = self.basis.gram(self.weighted(curvatures))
        return self.directions @ gram @ self.directions.mT + self.precision

    def variances(self, information: Floats) -> Floats:
        """The posterior variance of each row's linear predictor."""
        covariances = np.asarray(np.linalg.inv(information), float)
        return self.basis.variances(self.directions.mT @ covariances @ self.directions).clip(0)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix by its vector."""
    return (matrices @ vectors[..., None])[..., 0]
