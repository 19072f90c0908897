"""The mixture's components, and their updates given each row's component.

The tilt is rounded to levels, so the rows enter only through sums by level and component.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled, summed

COUNT = 10
MASS_SHAPE = 1.0 / COUNT
"""Gamma masses of this shape make the finite form of a Dirichlet process of concentration 1."""
LEAN_SD, VARIANCE_SHAPE = 3.0, 2.0
REACH, USUAL_LEVELS = 2.5, 41
"""The tilt's field is rounded to evenly spaced levels from -REACH to REACH."""


class Components(NamedTuple):
    """The mixture's parameters, each by component."""

    mass: Floats
    lean: Floats
    location: Floats
    variance: Floats


def levels_for(rows: int) -> int:
    """Enough levels that the rounding changes the log likelihood by well under one."""
    return 1 + (USUAL_LEVELS - 1) * int(np.ceil(np.sqrt(rows / 400)))


def tilts_at(levels: int) -> Floats:
    """The tilt at each of an odd number of levels."""
    middle = levels // 2
    return np.tanh(np.arange(-middle, middle + 1) / (max(middle, 1) / REACH))


@compiled(inline="always")
def level_of(field: float, levels: int) -> int:
    """Which of so many levels is nearest to a value of the tilt's field."""
    middle = levels // 2
    return min(max(int(np.floor(field * (middle / REACH) + 0.5)), -middle), middle) + middle


@compiled()
def levels_of(field: Floats, levels: int) -> Ints:
    """The level of each row's tilt."""
    return np.array([level_of(value, levels) for value in field])


@compiled()
def tables(parts: Components, tilts: Floats) -> tuple[Floats, Floats]:
    """The weights, and the locations less their mean, by level and component."""
    weights, centres = np.empty((len(tilts), COUNT)), np.empty((len(tilts), COUNT))
    for level in range(len(tilts)):
        total, mean = 0.0, 0.0
        for k in range(COUNT):
            weights[level, k] = parts.mass[k] * np.exp(parts.lean[k] * tilts[level])
            total += weights[level, k]
            mean += weights[level, k] * parts.location[k]
        for k in range(COUNT):
            weights[level, k] /= total
            centres[level, k] = parts.location[k] - mean / total
    return weights, centres


# The sums are of 1, r, u, u^2 and ru, where r is a residual and u the intercept's column, both over
# the row's scale. The last three serve a shift of the mean, which must move with the weights as it
# is the mixture's mean.
_ROWS, _R, _U, _U2, _RU = range(5)


@compiled()
def _sums(scaled: Floats, intercept: Floats, levels: Ints, labels: Ints, count: int) -> Floats:
    sums = np.zeros((count, COUNT, 5))
    for i in range(len(scaled)):
        r, u, level, k = scaled[i], intercept[i], levels[i], labels[i]
        for place, value in enumerate((1.0, r, u, u * u, r * u)):
            sums[level, k, place] += value
    return sums


@compiled()
def _log_likelihood(
    parts: Components, tilts: Floats, boosts: Floats, sums: Floats, used: Ints
) -> float:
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
                value += count * parts.lean[k] * tilts[level]
                value += weight * centre * (sums[level, k, _R] - count * centre / 2)
                precision += weight * sums[level, k, _U2]
                gradient += weight * (sums[level, k, _RU] - centre * sums[level, k, _U])
                rows += count
        value -= rows * np.log(total)
    return value + gradient**2 / (2 * precision)


@compiled()
def _update_weights(
    parts: Components, tilts: Floats, sums: Floats, used: Ints, rng: Generator
) -> None:
    """Metropolis steps. An empty component is proposed afresh from its prior."""
    counts, boosts = sums[:, :, _ROWS].sum(axis=0), np.ones((len(tilts), COUNT))
    for level in used:
        for k in range(COUNT):
            boosts[level, k] = np.exp(parts.lean[k] * tilts[level])
    current = _log_likelihood(parts, tilts, boosts, sums, used)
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
                boosts[level, k] = np.exp(parts.lean[k] * tilts[level])
            proposed = _log_likelihood(parts, tilts, boosts, sums, used)
            if np.log(rng.random()) < proposed - current + ratio:
                current = proposed
                continue
            parts.mass[k], parts.lean[k] = mass, lean
            for level in used:
                boosts[level, k] = np.exp(lean * tilts[level])
    # The likelihood sees neither the masses' total nor the leans' mean.
    parts.mass[:] *= rng.gamma(MASS_SHAPE * COUNT, 1.0) / summed(parts.mass)
    parts.lean[:] += LEAN_SD * rng.standard_normal() / np.sqrt(COUNT) - parts.lean.mean()


@compiled()
def _update_locations(
    parts: Components, tilts: Floats, sums: Floats, used: Ints, rng: Generator
) -> float:
    """Draw the locations with the mean's shift, which is returned. Together they are normal."""
    weights, _ = tables(parts, tilts)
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
    tilts: Floats,
    scaled: Floats,
    intercept: Floats,
    levels: Ints,
    labels: Ints,
    rng: Generator,
) -> tuple[float, float]:
    """Update `parts` in place, and return the variances' new prior scale and the mean's shift.

    `scaled` is the residual and `intercept` the intercept's column, both over the rows' scales.
    """
    sums = _sums(scaled, intercept, levels, labels, len(tilts))
    used = np.flatnonzero(sums[:, :, _ROWS].sum(axis=1))
    _update_weights(parts, tilts, sums, used, rng)
    shift = _update_locations(parts, tilts, sums, used, rng)
    centres, counts, squares = tables(parts, tilts)[1], np.zeros(COUNT), np.zeros(COUNT)
    for i in range(len(scaled)):
        k = labels[i]
        counts[k] += 1
        squares[k] += (scaled[i] - shift * intercept[i] - centres[levels[i], k]) ** 2
    shape, rate = 1.0, 1.0
    for k in np.flatnonzero(counts):
        parts.variance[k] = (typical + squares[k] / 2) / rng.gamma(VARIANCE_SHAPE + counts[k] / 2)
        shape, rate = shape + VARIANCE_SHAPE, rate + 1 / parts.variance[k]
    typical = rng.gamma(shape, 1 / rate)
    for k in np.flatnonzero(counts == 0):
        parts.variance[k] = typical / rng.gamma(VARIANCE_SHAPE)
    return typical, shift
