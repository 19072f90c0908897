"""The mixture's components, and their updates given each row's component.

The tilt takes one of a few dozen levels, so the rows enter only through sums by level and
component, and an update costs nothing in the number of rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

COUNT = 10
MASS_SHAPE = 1.0 / COUNT
"""Gamma masses of this shape make the finite form of a Dirichlet process of concentration 1."""
LEAN_SD, VARIANCE_SHAPE = 3.0, 2.0
LEVELS_PER_UNIT, MIDDLE_LEVEL = 8, 20
TILTS = np.tanh(np.arange(-MIDDLE_LEVEL, MIDDLE_LEVEL + 1) / LEVELS_PER_UNIT)


class Components(NamedTuple):
    """The mixture's parameters, each by component."""

    mass: Floats
    lean: Floats
    location: Floats
    variance: Floats


@compiled(inline="always")
def level_of(tilt: float) -> int:
    """The place in `TILTS` of the level that is nearest to a value of the tilt's field."""
    level = int(np.floor(tilt * LEVELS_PER_UNIT + 0.5))
    return min(max(level, -MIDDLE_LEVEL), MIDDLE_LEVEL) + MIDDLE_LEVEL


@compiled()
def levels_of(tilts: Floats) -> Ints:
    """The level of each row's tilt."""
    return np.array([level_of(tilt) for tilt in tilts])


@compiled()
def tables(parts: Components) -> tuple[Floats, Floats]:
    """The weights, and the locations less their mean, by level and component."""
    weights, centres = np.empty((len(TILTS), COUNT)), np.empty((len(TILTS), COUNT))
    for level in range(len(TILTS)):
        total, mean = 0.0, 0.0
        for k in range(COUNT):
            weights[level, k] = parts.mass[k] * np.exp(parts.lean[k] * TILTS[level])
            total += weights[level, k]
            mean += weights[level, k] * parts.location[k]
        for k in range(COUNT):
            weights[level, k] /= total
            centres[level, k] = parts.location[k] - mean / total
    return weights, centres


# The sums are of 1, r, 1/s, 1/s^2 and r/s, where r is a residual over its scale s. The last
# three serve a shift of the mean, which must move with the weights as it is the mixture's mean.
_ROWS, _R, _U, _U2, _RU = range(5)


@compiled(fastmath=True)
def _sums(residual: Floats, inverse_scale: Floats, levels: Ints, labels: Ints) -> Floats:
    sums = np.zeros((len(TILTS), COUNT, 5))
    for i in range(len(residual)):
        u, level, k = inverse_scale[i], levels[i], labels[i]
        r = residual[i] * u
        for place, value in enumerate((1.0, r, u, u * u, r * u)):
            sums[level, k, place] += value
    return sums


@compiled()
def _log_likelihood(parts: Components, boosts: Floats, sums: Floats, used: Ints) -> float:
    """The weights' log likelihood, with the shift integrated out. `boosts` is exp(lean * tilt)."""
    value, precision, gradient = 0.0, 0.0, 0.0
    for level in used:
        total, mean, rows = 0.0, 0.0, 0.0
        for k in range(COUNT):
            total += parts.mass[k] * boosts[level, k]
            mean += parts.mass[k] * boosts[level, k] * parts.location[k]
        for k in range(COUNT):
            count = sums[level, k, _ROWS]
            if count:
                centre, weight = parts.location[k] - mean / total, 1 / parts.variance[k]
                value += count * parts.lean[k] * TILTS[level]
                value += weight * centre * (sums[level, k, _R] - count * centre / 2)
                precision += weight * sums[level, k, _U2]
                gradient += weight * (sums[level, k, _RU] - centre * sums[level, k, _U])
                rows += count
        value -= rows * np.log(total)
    return value + gradient**2 / (2 * precision)


@compiled()
def _update_weights(parts: Components, sums: Floats, used: Ints, rng: Generator) -> None:
    """Metropolis steps. An empty component is proposed afresh from its prior."""
    counts, boosts = sums[:, :, _ROWS].sum(axis=0), np.ones((len(TILTS), COUNT))
    for level in used:
        for k in range(COUNT):
            boosts[level, k] = np.exp(parts.lean[k] * TILTS[level])
    current = _log_likelihood(parts, boosts, sums, used)
    for k in range(COUNT):
        for move in range(3 if counts[k] else 1):
            mass, lean, ratio = parts.mass[k], parts.lean[k], 0.0
            if not counts[k]:
                parts.mass[k] = max(rng.gamma(MASS_SHAPE, 1.0), 1e-300)
                parts.lean[k] = LEAN_SD * rng.standard_normal()
            else:
                step = rng.standard_normal() * 2.5 / np.sqrt(counts[k])
                if move == 1:
                    parts.lean[k] += step * np.exp(4 * rng.random())
                else:
                    parts.mass[k] *= np.exp(step)
                ratio = (counts[k] + MASS_SHAPE) * np.log(parts.mass[k] / mass)
                ratio += mass - parts.mass[k] + (lean**2 - parts.lean[k] ** 2) / (2 * LEAN_SD**2)
            for level in used:
                boosts[level, k] = np.exp(parts.lean[k] * TILTS[level])
            proposed = _log_likelihood(parts, boosts, sums, used)
            if np.log(rng.random()) < proposed - current + ratio:
                current = proposed
                continue
            parts.mass[k], parts.lean[k] = mass, lean
            for level in used:
                boosts[level, k] = np.exp(lean * TILTS[level])
    # The likelihood sees neither the masses' total nor the leans' mean.
    parts.mass[:] *= rng.gamma(MASS_SHAPE * COUNT, 1.0) / parts.mass.sum()
    parts.lean[:] += LEAN_SD * rng.standard_normal() / np.sqrt(COUNT) - parts.lean.mean()


@compiled()
def _update_locations(parts: Components, sums: Floats, used: Ints, rng: Generator) -> float:
    """Draw the locations with the mean's shift, which is returned. Together they are normal."""
    weights, _ = tables(parts)
    precision, gradient, contrast = np.eye(COUNT + 1), np.zeros(COUNT + 1), np.empty(COUNT)
    precision[COUNT, COUNT] = 0.0
    for level in used:
        for k in range(COUNT):
            if sums[level, k, _ROWS]:
                weight = 1 / parts.variance[k]
                for j in range(COUNT):
                    contrast[j] = (j == k) - weights[level, j]
                for j in range(COUNT):
                    for other in range(COUNT):
                        product = contrast[j] * contrast[other]
                        precision[j, other] += weight * sums[level, k, _ROWS] * product
                    precision[j, COUNT] += weight * sums[level, k, _U] * contrast[j]
                    precision[COUNT, j] = precision[j, COUNT]
                    gradient[j] += weight * sums[level, k, _R] * contrast[j]
                precision[COUNT, COUNT] += weight * sums[level, k, _U2]
                gradient[COUNT] += weight * sums[level, k, _RU]
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(COUNT + 1)
    drawn = np.linalg.solve(precision, gradient + noise)
    parts.location[:] = drawn[:COUNT]
    return drawn[COUNT]


@compiled()
def update_components(
    parts: Components,
    typical: float,
    residual: Floats,
    inverse_scale: Floats,
    levels: Ints,
    labels: Ints,
    rng: Generator,
) -> tuple[float, float]:
    """Update `parts` in place, and return the variances' new prior scale and the mean's shift."""
    sums = _sums(residual, inverse_scale, levels, labels)
    used = np.flatnonzero(sums[:, :, _ROWS].sum(axis=1))
    _update_weights(parts, sums, used, rng)
    shift = _update_locations(parts, sums, used, rng)
    centres, counts, squares = tables(parts)[1], np.zeros(COUNT), np.zeros(COUNT)
    for i in range(len(residual)):
        k = labels[i]
        counts[k] += 1
        squares[k] += ((residual[i] - shift) * inverse_scale[i] - centres[levels[i], k]) ** 2
    shape, rate = 1.0, 1.0
    for k in np.flatnonzero(counts):
        parts.variance[k] = (typical + squares[k] / 2) / rng.gamma(VARIANCE_SHAPE + counts[k] / 2)
        shape, rate = shape + VARIANCE_SHAPE, rate + 1 / parts.variance[k]
    typical = rng.gamma(shape, 1 / rate)
    for k in np.flatnonzero(counts == 0):
        parts.variance[k] = typical / rng.gamma(VARIANCE_SHAPE)
    return typical, shift
