"""Each predictor's orthonormal functions, and the covariance of the coefficients on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import roots_legendre

from dprob_mcmc.reference.data import correlation, squared_distances
from dprob_mcmc.support.arrays import Floats

_SPARE_NODES = 6
_FEW_VALUES = 12


def _legendre(values: Floats, size: int) -> Floats:
    return legvander(2 * values - 1, size - 1).astype(float) * np.sqrt(2.0 * np.arange(size) + 1)


@lru_cache(maxsize=32)
def _quadrature(size: int) -> tuple[Floats, Floats]:
    """Nodes on [0, 1], and the projector on so many polynomials."""
    roots, weights = roots_legendre(size + _SPARE_NODES)
    nodes = (roots + 1) / 2
    return nodes, _legendre(nodes, size).T * (weights / 2)


@dataclass(frozen=True)
class Axis:
    """One predictor's orthonormal functions. `projector @ f(nodes)` gives f's coefficients."""

    nodes: Floats
    projector: Floats
    squares: Floats
    is_factor: bool
    is_discrete: bool

    @classmethod
    def build(cls, values: Floats, is_factor: bool, size: int) -> "Axis":
        nodes = np.unique(values)
        is_discrete = is_factor or len(nodes) <= _FEW_VALUES
        if is_discrete:
            count = len(nodes)
            functions = np.eye(count) if is_factor else _legendre(nodes, count)
            functions[:, 0] = 1.0
            projector = np.linalg.qr(functions)[0].T[:size] / np.sqrt(count)
        else:
            nodes, projector = _quadrature(size)
        squares = squared_distances(nodes, nodes, is_factor)
        return cls(nodes, projector, squares, is_factor, is_discrete)

    def functions(self, values: Floats) -> Floats:
        """The functions at these values. If a predictor has few, they are straight in between."""
        if self.is_discrete:
            columns = [np.interp(values, self.nodes, row) for row in self.projector]
            return len(self.nodes) * np.column_stack(columns)
        return _legendre(values, len(self.projector))

    def covariance(self, bandwidth: float) -> Floats:
        return self.projector @ correlation(self.squares, bandwidth) @ self.projector.T

    def cross(self, values: Floats, bandwidth: float) -> Floats:
        """The covariance of f(values) with the coefficients. It holds outside [0, 1] too."""
        squares = squared_distances(values, self.nodes, self.is_factor)
        return correlation(squares, bandwidth) @ self.projector.T


class Stacks:
    """Many axes' covariances, laid end to end from their `starts`.

    Axes of one shape are multiplied together, since a call costs more than so small a product.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        alike: dict[tuple[int, ...], list[int]] = {}
        for place, axis in enumerate(axes):
            alike.setdefault(axis.projector.shape, []).append(place)
        self._stacks = []
        for places in alike.values():
            projectors = np.array([axes[i].projector for i in places])
            squares = np.array([axes[i].squares for i in places])
            self._stacks.append((np.array(places)[:, None, None], projectors, squares))
        self.sizes = np.array([len(axis.projector) for axis in axes])
        order = np.concatenate(list(alike.values()))
        self.starts = np.empty_like(self.sizes)
        self.starts[order] = np.cumsum(self.sizes[order] ** 2) - self.sizes[order] ** 2

    def covariances(self, bandwidths: Floats, *, is_slope: bool = False) -> Floats:
        """The covariances, or with `is_slope` their slopes by the log bandwidths."""
        parts = []
        for places, projectors, squares in self._stacks:
            scaled = squares / bandwidths[places] ** 2
            values = correlation(scaled) * (scaled if is_slope else 1.0)
            parts.append((projectors @ values @ projectors.mT).ravel())
        return np.concatenate(parts)
