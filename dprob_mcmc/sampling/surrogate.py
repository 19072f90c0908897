"""A surrogate: a cheap likeness of a log density near one mode, from some values and gradients.

It is a Student t in the mode's coordinates, plus a Gaussian-process regression on what that
leaves. Far from the points it falls back to the t, so it has no false peak there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dprob_mcmc.support.arrays import Floats

_MOST_NUMBERS = 3000
"""The regression takes as many points as have this many values and slopes. It costs their cube."""
_WIDTH, _NUGGET, _FREEDOM = 1.2, 3e-3, 6.0
_HEADROOM = 1.0
"""The regression stays within this of the highest value that it was given."""


def _student(z: Floats) -> tuple[Floats, Floats]:
    """A t's log density, up to a constant, and the multiple of -z that is its gradient."""
    size, squares = z.shape[1], np.vecdot(z, z)
    freedom = _FREEDOM + 2 * size
    return -(freedom + size) / 2 * np.log1p(squares / freedom), (freedom + size) / (
        freedom + squares
    )


def _covariance(centres: Floats) -> Floats:
    """The covariance of the values and then the gradients, for unit bandwidth and a vague level."""
    (count, size), offsets = centres.shape, centres[:, None] - centres
    values = np.exp(-(offsets**2).sum(-1) / 2)
    mixed = offsets * values[..., None]
    slopes = np.einsum("ija,ijb->iajb", -mixed, offsets, order="C")
    np.einsum("iaja->ija", slopes)[:] += values[..., None]
    mixed = mixed.reshape(count, -1)
    return np.block([[values + 1, mixed], [mixed.T, slopes.reshape(count * size, -1)]])


@dataclass(frozen=True)
class Surrogate:
    """A function of coordinates that is close to their log density."""

    centres: Floats
    levels: Floats
    slopes: Floats
    level: float
    ceiling: float

    @classmethod
    def fit(cls, z: Floats, values: Floats, gradients: Floats) -> Self:
        """Fit it to the log density at these coordinates, or at the first if they are too many."""
        size = z.shape[1]
        z, values, gradients = (a[: _MOST_NUMBERS // (size + 1)] for a in (z, values, gradients))
        width, (base, pull) = _WIDTH * np.sqrt(size), _student(z)
        centres, rest, gradients = z / width, values - base, (gradients + pull[:, None] * z) * width
        # A steep point is near a cliff, which a smooth fit should not bend to follow.
        steepness = np.vecdot(gradients, gradients) + 1e-12
        noise = _NUGGET * (1 + steepness / np.median(steepness))
        covariance = _covariance(centres)
        np.einsum("ii->i", covariance)[:] += np.append(noise, np.repeat(3 * noise, size))
        factor = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = cho_solve(factor, np.append(rest - rest.mean(), gradients), check_finite=False)
        levels, slopes = weights[: len(z)], weights[len(z) :].reshape(z.shape)
        level, ceiling = rest.mean() + levels.sum(), rest.max() + _HEADROOM
        return cls(centres, levels - np.vecdot(centres, slopes), slopes, level, ceiling)

    def __call__(self, z: Floats) -> Floats:
        places = z / (_WIDTH * np.sqrt(z.shape[1]))
        nearness = places @ self.centres.T - np.vecdot(self.centres, self.centres) / 2
        nearness -= np.vecdot(places, places)[:, None] / 2
        np.exp(nearness.clip(-60, 0), out=nearness)
        rest = self.level + nearness @ self.levels + np.vecdot(places, nearness @ self.slopes)
        return rest.clip(max=self.ceiling) + _student(z)[0]
