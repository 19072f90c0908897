"""A mixture of multivariate Student t distributions, from which a jump draws its tries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, softmax

from dprob_mcmc.support.arrays import Floats

_FIRST_SHARE = 0.1
"""The weight that the first component keeps, unmoved, in case the others miss something."""
_MOST_COMPONENTS, _POINTS_PER_AXIS, _ROUNDS = 6, 8, 6


def moments(points: Floats, weights: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """A weighted mean and covariance. Few effective points leave the latter near `prior`."""
    weights = weights / weights.sum()
    centre, count = weights @ points, 1 / (weights @ weights)
    trust, offsets = count / (count + 2 * points.shape[1]), points - centre
    return centre, trust * (offsets.T * weights) @ offsets + (1 - trust) * prior


@dataclass(frozen=True)
class Tries:
    """The components' weights, centres, and Cholesky factors of their scale matrices."""

    weights: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def standard(cls, size: int) -> Self:
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @property
    def _freedom(self) -> float:
        """In many dimensions, heavier tails would waste most of the points."""
        return 4.0 + self.centres.shape[1]

    @cached_property
    def _whitening(self) -> Floats:
        return np.asarray(np.linalg.inv(self.roots).transpose(0, 2, 1), float)

    def draw(self, count: int, rng: Generator) -> Floats:
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(self._freedom, (count, 1)) / self._freedom)
        owners = rng.choice(len(self.weights), count, p=self.weights)
        for index, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[owners == index] = centre + points[owners == index] @ root.T
        return points

    def _by_component(self, points: Floats) -> Floats:
        freedom, size = self._freedom, points.shape[1]
        white = (points - self.centres[:, None]) @ self._whitening
        heights = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        heights += gammaln((freedom + size) / 2) - gammaln(freedom / 2)
        heights -= size / 2 * np.log(freedom * np.pi)
        return heights[:, None] - (freedom + size) / 2 * np.log1p(np.vecdot(white, white) / freedom)

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self._by_component(points))

    def fitted(self, points: Floats, weights: Floats, rng: Generator) -> Self:
        """The first component, and others that are fitted to these weighted points by EM."""
        size, count = points.shape[1], 1 / (weights @ weights)
        whole = moments(points, weights, np.eye(size))[1]
        number = int(np.clip(count / (_POINTS_PER_AXIS * size), 1, _MOST_COMPONENTS))
        roots = np.tile(np.linalg.cholesky(whole), (number, 1, 1))
        new = type(self)(np.ones(number), rng.choice(points, number, p=weights), roots)
        for _ in range(_ROUNDS if number > 1 else 1):
            shares = (softmax(new._by_component(points), axis=0) + 1e-9) * weights
            parts = (moments(points, share, whole) for share in shares)
            centres, spreads = map(np.array, zip(*parts, strict=True))
            new = type(self)(
                shares.sum(axis=1) / shares.sum(), centres, np.linalg.cholesky(spreads)
            )
        return type(self)(
            np.append(_FIRST_SHARE, (1 - _FIRST_SHARE) * new.weights),
            np.concatenate([self.centres[:1], new.centres]),
            np.concatenate([self.roots[:1], new.roots]),
        )
