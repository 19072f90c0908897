"""Sweeps over everything about the noise, at a given mean."""

import numpy as np
from numpy.random import Generator

from dprob_mcmc.reference.flexible.components import (
    COUNT,
    Components,
    levels_of,
    tables,
    update_components,
)
from dprob_mcmc.reference.flexible.field_moves import Field, FieldBasis, update_spread, update_tilt
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

_GROUPS_PER_SWEEP = 6


@compiled()
def _allocate(
    scaled: Floats, levels: Ints, weights: Floats, centres: Floats, variance: Floats, rng: Generator
) -> Ints:
    """Draw each row's component."""
    heights = np.log(np.maximum(weights, 1e-300)) - np.log(variance) / 2
    labels, halves, odds = np.empty(len(scaled), np.int64), 0.5 / variance, np.empty(COUNT)
    for i in range(len(scaled)):
        level, top, total = levels[i], -1e300, 0.0
        for k in range(COUNT):
            odds[k] = heights[level, k] - halves[k] * (scaled[i] - centres[level, k]) ** 2
            top = max(top, odds[k])
        for k in range(COUNT):
            if odds[k] > top - 25:
                total += np.exp(odds[k] - top)
            odds[k] = total
        mark, k = rng.random() * total, 0
        while k < COUNT - 1 and odds[k] <= mark:
            k += 1
        labels[i] = k
    return labels


@compiled()
def _unround(
    residual: Floats, rounding: Floats, widths: Floats, centre: Floats, sd: Floats, rng: Generator
) -> None:
    """A Metropolis step on what rounding took from each response, and so on its residual."""
    for i in np.flatnonzero(widths):
        now = residual[i] - centre[i]
        if widths[i] > 3 * sd[i]:
            step = sd[i] * rng.standard_normal() - now
            is_taken = abs(rounding[i] + step) <= widths[i] / 2
        else:
            step = widths[i] * (rng.random() - 0.5) - rounding[i]
            is_taken = np.log(rng.random()) < (now**2 - (now + step) ** 2) / (2 * sd[i] ** 2)
        if is_taken:
            rounding[i] += step
            residual[i] += step


@compiled()
def _by_row(table: Floats, levels: Ints, labels: Ints) -> Floats:
    return np.array([table[levels[i], labels[i]] for i in range(len(labels))])


@compiled()
def sweep(
    count: int,
    residual: Floats,
    rounding: Floats,
    widths: Floats,
    intercept: Floats,
    basis: FieldBasis,
    spread: Field,
    tilt: Field,
    tilting: Ints,
    tilts: Floats,
    parts: Components,
    typical: float,
    rng: Generator,
) -> tuple[float, Floats, Floats]:
    """Sweep `count` times, in place. `residual` includes `rounding`, and loses the mean's shifts.

    Returns the variances' prior scale, and each row's noise mean and variance given its component.
    """
    groups, inverse_scale = len(spread.sizes), np.exp(-spread.values)
    levels, (weights, centres) = levels_of(tilt.values, len(tilts)), tables(parts, tilts)
    for _ in range(count):
        labels = _allocate(residual * inverse_scale, levels, weights, centres, parts.variance, rng)
        centre, variance = _by_row(centres, levels, labels), parts.variance[labels]
        if widths.any():
            sd = np.sqrt(variance) / inverse_scale
            _unround(residual, rounding, widths, centre / inverse_scale, sd, rng)
        chosen = (rng.integers(0, groups) + np.arange(min(groups, _GROUPS_PER_SWEEP))) % groups
        update_spread(spread, basis, chosen, residual, centre, 1 / variance, rng)
        inverse_scale = np.exp(-spread.values)
        scaled = residual * inverse_scale
        update_tilt(tilt, basis, tilting, scaled, labels, weights, centres, parts.variance, rng)
        levels = levels_of(tilt.values, len(tilts))
        typical, shift = update_components(
            parts, typical, tilts, scaled, intercept * inverse_scale, levels, labels, rng
        )
        residual -= shift * intercept
        weights, centres = tables(parts, tilts)
    centre, variance = _by_row(centres, levels, labels), parts.variance[labels]
    return typical, centre / inverse_scale, variance / inverse_scale**2
