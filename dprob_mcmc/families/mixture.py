"""For each row, a mixture of shifted and scaled copies of one distribution."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np
from scipy.optimize.elementwise import find_root

from dprob_mcmc.families.continuous import Distribution
from dprob_mcmc.support.arrays import Floats, Ints

_MOST_COMPONENTS = 256
_GOLDEN = (5**0.5 - 1) / 2


def condense(weights: Floats) -> tuple[Ints, Floats]:
    """Pick at most 256 components and their weights, by systematic resampling if there are more."""
    kept = np.flatnonzero(weights > 1e-12)
    if len(kept) <= _MOST_COMPONENTS:
        return kept, weights[kept] / weights[kept].sum()
    positions = (np.arange(_MOST_COMPONENTS) + 0.5) / _MOST_COMPONENTS
    kept, counts = np.unique(np.searchsorted(np.cumsum(weights), positions), return_counts=True)
    return kept, counts / _MOST_COMPONENTS


@lru_cache(maxsize=2)
def _staggered(family: Any, rows: int) -> tuple[Floats, Floats]:
    nodes, shares = family.quadrature((np.arange(rows) * _GOLDEN % 1 - 0.5)[:, None, None])
    matters = (shares * (1 + nodes**2)).max(axis=(0, 1)) > 1e-16
    return np.ascontiguousarray(nodes[..., matters]), np.ascontiguousarray(shares[..., matters])


@dataclass(frozen=True)
class Mixture:
    """A mixture for each row. The arrays are rows x components. A scale of zero is a point mass."""

    family: Distribution
    weights: Floats
    """The components' weights. One row may serve for all."""
    centres: Floats
    scales: Floats

    @property
    def mean(self) -> Floats:
        return (self.weights * self.centres).sum(axis=1)

    @property
    def variance(self) -> Floats:
        nodes, shares = self.family.quadrature()
        squares = (self.centres - self.mean[:, None]) ** 2 + self.scales**2 * (shares @ nodes**2)
        return (self.weights * squares).sum(axis=1)

    def standard_density(self, rows: Ints, values: Floats) -> Floats:
        """The density of these rows' noise over its standard deviation, by row and value."""
        sd = np.sqrt(self.variance[rows])[:, None]
        centres, scales = (self.centres - self.mean[:, None])[rows] / sd, self.scales[rows] / sd
        weights = np.broadcast_to(self.weights, self.centres.shape)[rows] / scales
        logs = self.family.log_density((values[:, None, None] - centres) / scales)
        return (weights * np.exp(logs)).sum(axis=-1).T

    def by_component(self, values: Floats) -> Floats:
        """For one value a row, the log of each component's weight times its density."""
        densities = self.family.log_density((values[:, None] - self.centres) / self.scales)
        return densities + np.log(self.weights.clip(1e-300) / self.scales)

    def rescaled(self, origin: Floats | float, unit: float) -> Self:
        return replace(self, centres=origin + unit * self.centres, scales=unit * self.scales)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Nodes and their weights, both rows x nodes. The rows' nodes are staggered, so that
        their errors cancel even for a function with a kink."""
        standard, shares = _staggered(cast(Hashable, self.family), len(self.centres))
        nodes = self.centres[..., None] + self.scales[..., None] * standard
        weights = np.broadcast_to(self.weights[..., None] * shares, nodes.shape)
        return nodes.reshape(len(nodes), -1), weights.reshape(len(nodes), -1)

    def interval(self, level: float) -> Floats:
        """The central interval's two ends, by end and row."""
        origin, unit = self.mean, np.maximum(self.scales.max(axis=1), 1e-300)
        shifted = (self.centres - origin[:, None]) / unit[:, None]
        widths = np.maximum(self.scales / unit[:, None], 1e-12)
        weights = np.broadcast_to(self.weights, shifted.shape)

        def excess(value: Floats, rows: Ints, probability: Floats) -> Floats:
            below = self.family.cdf((value[:, None] - shifted[rows]) / widths[rows])
            return (below * weights[rows]).sum(axis=1) - probability

        ends = []
        for probability in ((1 - level) / 2, (1 + level) / 2):
            each = shifted + widths * self.family.quantile(probability)
            bracket = each.min(axis=1) - 1e-6, each.max(axis=1) + 1e-6
            arguments = np.arange(len(each)), probability
            root = find_root(excess, bracket, args=arguments, tolerances={"xatol": 1e-12})
            ends.append(origin + unit * root.x)
        return np.array(ends)
