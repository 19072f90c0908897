"""Updates of one group of the log scale or of the tilt, given each row's component."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dprob_mcmc.reference.fields import SIZES, Fields
from dprob_mcmc.reference.flexible.components import level_of
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled, summed

_LOG_PROPOSALS = np.log(np.where(SIZES > 0, 1 / (len(SIZES) - 1), 1.0))
"""The log chance of proposing each size. Half are zero, however likely the prior makes that."""


class FieldBasis(NamedTuple):
    """The fields' basis, rotated within each group so that a group's columns are orthogonal."""

    columns: Floats
    """The basis, by column and row."""
    squares: Floats
    """Each column's squared length."""
    edges: Ints


def rotated(fields: Fields) -> tuple[FieldBasis, Floats]:
    """Rotate each group of the basis so that its columns are orthogonal, and give the rotation."""
    rotation = block_diag(*(np.linalg.eigh(columns.T @ columns)[1] for columns in fields.groups))
    columns = np.ascontiguousarray(rotation.T @ fields.basis.T)
    return FieldBasis(columns, (columns**2).sum(axis=1), fields.edges), rotation


class Field(NamedTuple):
    """The state of the log scale or of the tilt, which the updates change in place."""

    sizes: Ints
    """For each group, a place in `SIZES`."""
    standard: Floats
    """The coefficients over their group's size."""
    values: Floats
    """The field at the rows."""
    log_chances: Floats
    """The sizes' log prior."""


@compiled()
def _choose(log_weights: Floats, rng: np.random.Generator) -> int:
    totals = np.cumsum(np.exp(log_weights - log_weights.max()))
    return min(int(np.searchsorted(totals, rng.random() * totals[-1])), len(totals) - 1)


@compiled()
def moved(field: Field, basis: FieldBasis, group: int, size: int, standard: Floats) -> Floats:
    """The field at the rows, were this group to have this size and these coefficients."""
    values, first = field.values.copy(), basis.edges[group]
    for j in range(len(standard)):
        change = SIZES[size] * standard[j] - SIZES[field.sizes[group]] * field.standard[first + j]
        column = basis.columns[first + j]
        for i in range(len(values)):
            values[i] += change * column[i]
    return values


@compiled()
def take(
    field: Field, basis: FieldBasis, group: int, size: int, new: Floats, values: Floats
) -> None:
    """Give a group this size and these coefficients, and the field the `values` that follow."""
    field.sizes[group] = size
    field.standard[basis.edges[group] : basis.edges[group + 1]] = new
    field.values[:] = values


@compiled()
def nearby(
    field: Field, basis: FieldBasis, group: int, rng: np.random.Generator
) -> tuple[int, Floats, float]:
    """A proposal, and what it adds to the log likelihood ratio."""
    size = field.sizes[group]
    standard = field.standard[basis.edges[group] : basis.edges[group + 1]].copy()
    fresh = rng.standard_normal(len(standard))
    if rng.random() < 0.3:
        new = _choose(_LOG_PROPOSALS, rng)
        excess = field.log_chances - _LOG_PROPOSALS
        return new, fresh, excess[new] - excess[size]
    if not size:
        return size, fresh, 0.0
    # The size given the coefficients themselves, which stay as they are.
    squares = SIZES[size] ** 2 * summed(standard**2)
    log_weights = -len(standard) * np.log(SIZES[1:]) - squares / (2 * SIZES[1:] ** 2)
    new = 1 + _choose(log_weights + field.log_chances[1:], rng)
    standard *= SIZES[size] / SIZES[new]
    field.sizes[group] = new
    field.standard[basis.edges[group] : basis.edges[group + 1]] = standard
    rows = len(field.values)
    step = min(np.exp(3 * rng.random()) / (SIZES[new] * np.sqrt(rows)), 1.0)
    return new, np.sqrt(1 - step**2) * standard + step * fresh, 0.0


@compiled()
def _scale_likelihood(
    log_scale: Floats, residual: Floats, centre: Floats, precision: Floats, slopes: Floats
) -> float:
    total = 0.0
    for i in range(len(residual)):
        scaled = residual[i] * np.exp(-log_scale[i])
        total -= log_scale[i] + precision[i] * (scaled - centre[i]) ** 2 / 2
        slopes[i] = precision[i] * (scaled - centre[i]) * scaled - 1
    return total


@compiled()
def _by_size(field: Field, information: Floats, gradient: Floats) -> Floats:
    """The sizes' log posterior, were the log likelihood gradient'c - c' information c / 2."""
    result = field.log_chances.copy()
    for size in range(1, len(SIZES)):
        for j in range(len(gradient)):
            gain = 1 + information[j] * SIZES[size] ** 2
            result[size] += ((SIZES[size] * gradient[j]) ** 2 / gain - np.log(gain)) / 2
    return result


@compiled()
def _log_sum(values: Floats) -> float:
    return values.max() + np.log(summed(np.exp(values - values.max())))


@compiled()
def update_spread(
    field: Field,
    basis: FieldBasis,
    groups: Ints,
    residual: Floats,
    centre: Floats,
    precision: Floats,
    rng: np.random.Generator,
) -> None:
    """Update these groups of the log scale. `centre` and `precision` are each row's component's.

    Most proposals draw a size and its coefficients together, under a quadratic log likelihood.
    """
    slopes, new_slopes = np.empty(len(residual)), np.empty(len(residual))
    current = _scale_likelihood(field.values, residual, centre, precision, slopes)
    per_row = 2 + (centre**2 * precision).mean()
    for group in groups:
        part = slice(basis.edges[group], basis.edges[group + 1])
        information = per_row * basis.squares[part]
        is_quadratic = rng.random() < 0.8
        old = SIZES[field.sizes[group]] * field.standard[part]
        gradient = basis.columns[part] @ slopes + information * old
        by_size = _by_size(field, information, gradient)
        if is_quadratic:
            size, ratio = _choose(by_size, rng), 0.0
            gain = 1 + information * SIZES[size] ** 2
            standard = SIZES[size] * gradient / gain + rng.standard_normal(len(old)) / np.sqrt(gain)
        else:
            size, standard, ratio = nearby(field, basis, group, rng)
        if not size and not field.sizes[group]:
            field.standard[part] = standard
            continue
        values = moved(field, basis, group, size, standard)
        proposed = _scale_likelihood(values, residual, centre, precision, new_slopes)
        ratio += proposed - current
        if is_quadratic:
            new = SIZES[size] * standard
            back = basis.columns[part] @ new_slopes + information * new
            ratio += summed(back * old - gradient * new + information * (new**2 - old**2) / 2)
            ratio += _log_sum(by_size) - _log_sum(_by_size(field, information, back))
        if np.log(rng.random()) < ratio:
            take(field, basis, group, size, standard, values)
            current, slopes, new_slopes = proposed, new_slopes, slopes


@compiled()
def _tilt_likelihood(
    tilt: Floats, scaled: Floats, labels: Ints, log_weights: Floats, centres: Floats, halves: Floats
) -> float:
    total = 0.0
    for i in range(len(tilt)):
        level, k = level_of(tilt[i], len(centres)), labels[i]
        total += log_weights[level, k] - halves[k] * (scaled[i] - centres[level, k]) ** 2
    return total


@compiled()
def update_tilt(
    field: Field,
    basis: FieldBasis,
    groups: Ints,
    scaled: Floats,
    labels: Ints,
    weights: Floats,
    centres: Floats,
    variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Update the tilt. `scaled` is residual over scale. `weights` and `centres` are by level."""
    log_weights, halves = np.log(np.maximum(weights, 1e-300)), 0.5 / variance
    current = _tilt_likelihood(field.values, scaled, labels, log_weights, centres, halves)
    for group in groups:
        for _ in range(4):
            size, standard, ratio = nearby(field, basis, group, rng)
            if not size and not field.sizes[group]:
                field.standard[basis.edges[group] : basis.edges[group + 1]] = standard
                continue
            values = moved(field, basis, group, size, standard)
            proposed = _tilt_likelihood(values, scaled, labels, log_weights, centres, halves)
            if np.log(rng.random()) < proposed - current + ratio:
                take(field, basis, group, size, standard, values)
                current = proposed
