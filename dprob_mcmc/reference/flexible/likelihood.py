"""The mixture's log likelihood and its slopes, with each row's component summed out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dprob_mcmc.reference.flexible.components import COUNT
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

Singles = NDArray[Any]
_single = np.float32
_BLOCK = 256
_NEGLIGIBLE = 18.0
"""A component whose log weight is this far below another's, at every tilt, has no slope."""
_EXACT_DIVISION = {"reassoc", "contract", "nnan", "ninf", "nsz"}
"""Fast arithmetic, but for the rough reciprocals that only a loop on vectors would take."""


@compiled()
def log_likelihood(
    scaled: Floats, levels: Ints, weights: Floats, centres: Floats, variance: Floats
) -> float:
    """The log density of residuals over their scale, up to a constant. The tables are by level."""
    heights, halves, total = weights / np.sqrt(variance), 0.5 / variance, 0.0
    for i in range(len(scaled)):
        level, density = levels[i], 1e-300
        for k in range(COUNT):
            density += heights[level, k] * np.exp(-halves[k] * (scaled[i] - centres[level, k]) ** 2)
        total += np.log(density)
    return total


@compiled(fastmath=True, inline="always")
def _rough_exp(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, as a power of a series. Unlike the library's, it runs on vectors."""
    x = max(x, _single(-36)) * _single(1 / 32)
    value = _single(1 / 24) + x * (_single(1 / 120) + x * _single(1 / 720))
    value = _single(1) + x * (_single(1) + x * (_single(0.5) + x * (_single(1 / 6) + x * value)))
    for _ in range(5):
        value *= value
    return value


@compiled(fastmath=_EXACT_DIVISION, error_model="numpy")
def _slopes(scaled: Singles, tilt: Singles, parts: Singles) -> tuple[Floats, Singles, Singles]:
    """`parts` has rows of log masses, leans, locations and one over the standard deviations."""
    count, of_parts = parts.shape[1], np.zeros(parts.shape)
    by_residual, by_tilt = np.zeros(len(scaled), _single), np.zeros(len(scaled), _single)
    weights, heights = np.empty((count, _BLOCK), _single), np.empty((count, _BLOCK), _single)
    top, total = np.empty(_BLOCK, _single), np.empty(_BLOCK, _single)
    mean, density = np.empty(_BLOCK, _single), np.empty(_BLOCK, _single)
    logit = np.empty(_BLOCK, _single)
    for start in range(0, len(scaled), _BLOCK):
        r, t = scaled[start : start + _BLOCK], tilt[start : start + _BLOCK]
        slope, turn = by_residual[start : start + _BLOCK], by_tilt[start : start + _BLOCK]
        for i in range(len(r)):
            top[i], total[i], mean[i], density[i] = -1e30, 0, 0, 0
        for k in range(count):
            log_mass, lean = parts[0, k], parts[1, k]
            for i in range(len(r)):
                top[i] = max(top[i], log_mass + lean * t[i])
        for k in range(count):
            log_mass, lean, location, weight = parts[0, k], parts[1, k], parts[2, k], weights[k]
            for i in range(len(r)):
                weight[i] = _rough_exp(log_mass + lean * t[i] - top[i])
                total[i] += weight[i]
                mean[i] += weight[i] * location
        for i in range(len(r)):
            total[i] = _single(1) / total[i]
            mean[i] *= total[i]
        for k in range(count):
            location, inverse, weight, height = parts[2, k], parts[3, k], weights[k], heights[k]
            for i in range(len(r)):
                z = (r[i] + mean[i] - location) * inverse
                height[i] = weight[i] * inverse * _rough_exp(_single(-0.5) * z * z)
                density[i] += height[i]
                slope[i] -= height[i] * z * inverse
        for i in range(len(r)):
            density[i] = _single(1) / density[i]
            slope[i] *= density[i]
        for k in range(count):
            lean, location, inverse = parts[1, k], parts[2, k], parts[3, k]
            weight, height = weights[k], heights[k]
            for i in range(len(r)):
                weight[i] *= total[i]
                height[i] *= density[i]
                logit[i] = height[i] - weight[i] + slope[i] * weight[i] * (location - mean[i])
                turn[i] += lean * logit[i]
            # A loop that both sums and stores would round by where its arrays lie in memory.
            of_mass = of_lean = of_location = of_variance = _single(0)
            for i in range(len(r)):
                z = (r[i] + mean[i] - location) * inverse
                of_mass += logit[i]
                of_lean += logit[i] * t[i]
                of_location += height[i] * z * inverse + weight[i] * slope[i]
                of_variance += height[i] * (z * z - _single(1))
            for place, value in enumerate((of_mass, of_lean, of_location, of_variance)):
                of_parts[place, k] += value
    return of_parts, by_residual, by_tilt


def slopes(scaled: Singles, tilt: Singles, position: Floats) -> tuple[Floats, Singles, Singles]:
    """The log likelihood's slopes in `position`, in each row's `scaled` and in each row's `tilt`.

    The position has the log masses, the leans, the locations and the log variances.
    """
    parts, of_parts = position.reshape(4, COUNT).copy(), np.zeros((4, COUNT))
    reach = np.abs(parts[1])
    kept = ~(parts[0] + reach < (parts[0] - reach).max() - _NEGLIGIBLE)
    parts[3] = np.exp(-parts[3] / 2)
    found = _slopes(scaled, tilt, np.ascontiguousarray(parts[:, kept], _single))
    of_parts[:, kept], by_residual, by_tilt = found
    of_parts[3] /= 2
    return of_parts.ravel(), by_residual, by_tilt
