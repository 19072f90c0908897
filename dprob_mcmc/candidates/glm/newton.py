"""Newton's method for many regressions on the same rows, with one model along the first axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from dprob_mcmc.families.uncertain import Curved
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_MOST_PRODUCTS = 2**22
_MOST_STEPS, _MOST_HALVINGS = 200, 40
_SETTLED = 0.01
"""After a step this short in every row's linear predictor, the error is about its square."""
_FLAT = 1e-11
_NUDGE, _LONGEST_STEP, _BOUNDS = 0.01, 2.0, (-20.0, 6.0)
"""The finite difference, the longest step and the bounds of an auxiliary parameter."""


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


@dataclass(frozen=True)
class Optimum:
    """Where Newton's method ended, by model."""

    coordinates: Floats
    auxiliary: Floats
    information: Floats
    """The observed information of the coordinates and then the auxiliary parameters."""
    is_adrift: Bools
    """Whether the fit kept moving after the likelihood had stopped rising, as under separation."""


def _given(family: Any, auxiliary: Floats) -> Curved:
    return family.with_auxiliary(auxiliary) if auxiliary.size else family


def _height(family: Curved, batch: Batch, eta: Floats, place: Floats, auxiliary: Floats) -> Floats:
    logs = _given(family, auxiliary).log_kernel(batch.counts.values, eta, batch.counts.trials)
    penalty = (place * times(batch.precision, place)).sum(axis=1) / 2
    return batch.weighted(logs).sum(axis=1) - penalty


def _information(batch: Batch, curvatures: Floats) -> Floats:
    """The information. Where it is not positive, rows that curve the wrong way count as flat."""
    total = batch.information(curvatures)
    if curvatures.min() < 0:
        is_bad = np.linalg.eigvalsh(total)[:, 0] <= 0
        total[is_bad] = batch.take(np.flatnonzero(is_bad)).information(curvatures[is_bad].clip(0))
    np.einsum("bii->bi", total)[:] += 1e-15 * total.max(axis=(1, 2))[:, None] + 1e-300
    return total


def _differences(
    family: Curved, batch: Batch, eta: Floats, place: Floats, auxiliary: Floats, middle: Floats
) -> tuple[Floats, Floats, Floats]:
    """The auxiliary parameters' slopes, their information, and that with the coordinates."""
    nudges = _NUDGE * np.eye(auxiliary.shape[1])
    up, down = (
        np.column_stack([_height(family, batch, eta, place, auxiliary + h) for h in sign * nudges])
        for sign in (1, -1)
    )
    block = (2 * middle[:, None] - up - down)[..., None] * np.eye(len(nudges))
    for i, j in combinations(range(len(nudges)), 2):
        both = _height(family, batch, eta, place, auxiliary + nudges[i] + nudges[j])
        block[:, i, j] = block[:, j, i] = up[:, i] + up[:, j] - both - middle

    def gradient(at: Floats) -> Floats:
        counts = batch.counts
        return batch.gradient(_given(family, at).derivatives(counts.values, eta, counts.trials)[0])

    cross = np.stack([gradient(auxiliary - h) - gradient(auxiliary + h) for h in nudges], axis=-1)
    return (up - down) / (2 * _NUDGE), block / _NUDGE**2, cross / (2 * _NUDGE)


def _with_auxiliary(
    information: Floats, step: Floats, aux: Floats, slopes: Floats, block: Floats, cross: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The coordinates' step, the auxiliary parameters' step and gain, and the whole information.

    A parameter that the data do not need sinks to its bound, along a curve that is not concave.
    """
    follow = np.asarray(np.linalg.solve(information, cross), float)
    values, vectors = np.linalg.eigh(block - cross.mT @ follow)
    values, slopes = np.abs(values).clip(1e-9), slopes - times(cross.mT, step)
    move = times(vectors, (times(vectors.mT, slopes) / values).clip(-_LONGEST_STEP, _LONGEST_STEP))
    move = (aux + move).clip(*_BOUNDS) - aux
    block = (vectors * values[:, None]) @ vectors.mT + cross.mT @ follow
    whole = np.block([[information, cross], [cross.mT, block]])
    return step - times(follow, move), move, np.abs((slopes * move).sum(axis=1)), whole


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], float)


def first_guess(family: Curved, batch: Batch, eta: Floats) -> Floats:
    """The coordinates, were the likelihood as quadratic everywhere as it is at this `eta`."""
    counts = batch.counts
    slopes, curvatures = family.derivatives(counts.values, eta, counts.trials)
    gradient = batch.gradient(np.atleast_2d(slopes + curvatures * (eta - counts.offset)))
    information = _information(batch, np.atleast_2d(curvatures))
    return _solved(information, gradient)


def maximise_batch(
    family: Curved, batch: Batch, start: Floats, auxiliary: Floats, tolerance: float = 1e-7
) -> Optimum:
    """Maximise each model's log posterior from its `start` and `auxiliary`. `tolerance` is on the
    log likelihood, and matters only if there are auxiliary parameters."""
    size, active = start.shape[1] + auxiliary.shape[1], np.arange(len(start))
    information = np.empty((len(start), size, size))
    best = Optimum(start.copy(), auxiliary.copy(), information, np.ones(len(start), bool))
    eta, rounding = batch.at_rows(start) + batch.counts.offset, batch.counts.rounding
    for _ in range(_MOST_STEPS):
        place, aux, counts = best.coordinates[active], best.auxiliary[active], batch.counts
        slopes, curvatures = _given(family, aux).derivatives(counts.values, eta, counts.trials)
        gradient = batch.gradient(slopes) - times(batch.precision, place)
        information = _information(batch, curvatures)
        step, move = _solved(information, gradient), 0 * aux
        gain = (gradient * step).sum(axis=1)
        if aux.size:
            before = _height(family, batch, eta, place, aux)
            differences = _differences(family, batch, eta, place, aux, before)
            step, move, more, information = _with_auxiliary(information, step, aux, *differences)
            gain += more
        change = batch.at_rows(step)
        reach, share = np.abs(change).max(axis=1), np.ones(len(step))
        # A step of at most 1 in every row is sure to rise, if there are no auxiliary parameters.
        doubtful = np.flatnonzero((reach > 1) | bool(aux.size))
        if len(doubtful) and not aux.size:
            current = eta[doubtful], place[doubtful], aux[doubtful]
            before = _height(family, batch.take(doubtful), *current)
        for _ in range(_MOST_HALVINGS):
            if not len(doubtful):
                break
            tried = (
                old[doubtful] + share[doubtful, None] * new[doubtful]
                for old, new in ((eta, change), (place, step), (aux, move))
            )
            after = _height(family, batch.take(doubtful), *tried)
            is_lower = ~(after >= before - rounding)
            doubtful, before = doubtful[is_lower], before[is_lower]
            share[doubtful] /= 2
        share[doubtful] = 0
        best.coordinates[active] += share[:, None] * step
        best.auxiliary[active] += share[:, None] * move
        best.information[active], best.is_adrift[active] = information, reach > _SETTLED
        gain *= share
        is_still = (reach < _SETTLED) & (gain < 1e-3)
        is_done = gain < max(tolerance, rounding) if aux.size else is_still
        going = np.flatnonzero(~is_done & (gain > _FLAT))
        if not len(going):
            break
        eta += share[:, None] * change
        if len(going) < len(active):
            eta, active, batch = eta[going], active[going], batch.take(going)
    return best
