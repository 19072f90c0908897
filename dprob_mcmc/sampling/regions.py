"""What the chains know of the posterior around one mode, and how that is learnt.

A region is the part of the space that is nearer to its mode than to any other. It has a mixture
that is a fair likeness of the posterior there, and a surrogate that is a close one. Both only
propose points, so a poor one costs nothing but time.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from dprob_mcmc.sampling.coordinates import Coordinates, LogDensity
from dprob_mcmc.sampling.modes import Mode, nearest_mode
from dprob_mcmc.sampling.surrogate import Surrogate
from dprob_mcmc.sampling.tries import Tries
from dprob_mcmc.support.arrays import Floats, blocks

_LEAST_POINTS, _POINTS_PER_AXIS, _MOST_POINTS = 40, 20, 160
"""The points at which the likelihood is evaluated in each round."""
_MOST_ROUNDS, _GOOD_ACCEPTANCE, _FINE_ACCEPTANCE = 3, 0.75, 0.92
"""A good surrogate is fitted once more, with the points that tried it, and a fine one is not."""
_BAD_ACCEPTANCE, _SURE_ACCEPTANCE = 0.1, 0.5
"""A region that is not sure is often several modes, of which the search found one."""
_SPREAD, _TEMPERING = 1.3, 0.5
"""The points are wider than the posterior: at first by this factor, and then by this power."""
_DEPTH = 10.0
"""Points this far below the median are over a cliff, which no smooth fit can follow."""
_CLOUD, _MOST_MOVES, _GOOD_EFFICIENCY = 4096, 3, 0.6
_FLOOR = 0.15
"""The share of the tries' density that is added to the surrogate, as a chain would stick at a point
where that was far too low."""


class Cloud(NamedTuple):
    """Points, with their log densities under the tries and under the surrogate."""

    points: Floats
    proposal: Floats
    likeness: Floats


@dataclass(frozen=True)
class Region:
    """The neighbourhood of `modes[index]`. Its tries and its surrogate are in its coordinates."""

    modes: list[Mode]
    index: int
    coordinates: Coordinates
    tries: Tries
    log_mass: float
    surrogate: Surrogate | None = None
    efficiency: float = 1.0
    """The effective share of the tries, once they are weighted by the surrogate."""
    acceptance: float = 0.0
    """How often the exact density would let a jump stand."""

    @property
    def is_sure(self) -> bool:
        return self.acceptance >= _SURE_ACCEPTANCE

    def among(self, modes: list[Mode], index: int, rng: Generator) -> Self:
        """The same region, less what further modes take of it."""
        region = replace(self, modes=modes, index=index)
        return region._following(self.surrogate, rng) if self.surrogate else region

    def holds(self, points: Floats) -> Floats:
        return nearest_mode(self.modes, points) == self.index

    @np.errstate(all="ignore")
    def at(self, z: Floats) -> Cloud:
        """The points that have these coordinates, with their densities."""
        points, slopes, _ = self.coordinates.stretch(z)
        proposal = self.tries.log_density(z)
        likeness = self.log_mass + proposal
        if self.surrogate:
            likeness = np.logaddexp(self.surrogate(z), likeness + np.log(_FLOOR))
        volumes = np.log(slopes * self.coordinates.mixing.diagonal()).sum(axis=1)
        likeness = np.where(self.holds(points), likeness - volumes, -np.inf)
        return Cloud(points, proposal - volumes, likeness)

    def _cloud(self, rng: Generator) -> tuple[Floats, Cloud]:
        z = self.tries.draw(_CLOUD, rng)
        parts = [self.at(z[block]) for block in blocks(_CLOUD, 256)]
        return z, Cloud(*map(np.concatenate, zip(*parts, strict=True)))

    def _following(self, surrogate: Surrogate, rng: Generator) -> Self:
        """The region with this surrogate, and with the tries moved to where its mass is."""
        region = replace(self, surrogate=surrogate)
        for left in reversed(range(_MOST_MOVES + 1)):
            z, cloud = region._cloud(rng)
            logs = cloud.likeness - cloud.proposal
            mass, efficiency = logsumexp(logs) - np.log(_CLOUD), 1 / np.sum(softmax(logs) ** 2)
            region = replace(region, log_mass=mass, efficiency=efficiency / _CLOUD)
            if not left or region.efficiency > _GOOD_EFFICIENCY:
                break
            # A few huge weights would draw all the tries to themselves.
            weights = softmax(logs.clip(max=mass + np.log(_CLOUD) / 2))
            region = replace(region, tries=region.tries.fitted(z, weights, rng))
        return region

    def _tempered(self, count: int, rng: Generator) -> Floats:
        """The coordinates of distinct points from a wider form of the surrogate."""
        z, cloud = self._cloud(rng)
        ranks = _TEMPERING * cloud.likeness - cloud.proposal + rng.gumbel(size=_CLOUD)
        return rng.permutation(z[np.argsort(-ranks)[:count]])

    def _judged(self, z: Floats, values: Floats) -> Self:
        """The region with the acceptance that the exact densities at tempered points imply."""
        _, proposal, likeness = self.at(z)
        heights, likeness = values + proposal - self.tries.log_density(z), likeness.clip(-1e9)
        errors = np.where(likeness > -1e9, heights - likeness, 0.0).clip(-1e6, 1e6)
        proposed = softmax((1 - _TEMPERING) * likeness)
        held = softmax((1 - _TEMPERING) * likeness + errors)
        acceptance = held @ np.exp(np.minimum(errors - errors[:, None], 0)) @ proposed
        return replace(self, acceptance=float(acceptance))

    @classmethod
    def learn(cls, density: LogDensity, modes: list[Mode], index: int, rng: Generator) -> Self:
        """Fit a surrogate, try it at new points, and fit it again with those until it is good."""
        mode, size = modes[index], len(modes[index].point)
        coordinates = Coordinates.around(density, mode)
        log_mass = mode.log_mass + size / 2 * np.log(2 * np.pi)
        region = plain = cls(modes, index, coordinates, Tries.standard(size), log_mass)
        count = min(_LEAST_POINTS + _POINTS_PER_AXIS * size, _MOST_POINTS)
        z, known = _SPREAD * rng.standard_normal((count, size)), list[Any]()
        for _ in range(_MOST_ROUNDS):
            found = [coordinates.pull_back(density, place) for place in z]
            values, gradients = map(np.array, zip(*found, strict=True))
            values += np.log(coordinates.mixing.diagonal()).sum()
            region = region._judged(z, values) if region.surrogate else region
            is_kept = np.isfinite(values) & (values > np.median(values) - _DEPTH)
            is_kept &= region.holds(coordinates.stretch(z)[0])
            if region.acceptance > _FINE_ACCEPTANCE or not is_kept.any():
                break
            known.insert(0, (z[is_kept], values[is_kept], gradients[is_kept]))
            surrogate = Surrogate.fit(*map(np.concatenate, zip(*known, strict=True)))
            region = region._following(surrogate, rng)
            if region.acceptance > _GOOD_ACCEPTANCE:
                break
            z = region._tempered(count, rng)
        # A bad surrogate may claim far too much mass, and take the other regions' jumps.
        return region if region.acceptance > _BAD_ACCEPTANCE else plain
