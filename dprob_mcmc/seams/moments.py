"""The fast seam for counts: all that generalised linear candidates need of a reference.

Such a candidate's log density at row i is

    log base(y) + a_i y + b_i trials_i + c_i [y = 0] + excess(y)

so its divergence is linear in each row's mean and chance of zero, and in the distribution of y
pooled over the rows. The average over draws of a KL is then the KL of the averaged moments.

Any other family's log density is interpolated between a few nodes in each row, and its divergence
is linear in the masses that the reference gives to those nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit, logit

from dprob_mcmc.families.discrete import SPACINGS
from dprob_mcmc.families.summation import by_panel, panel_nodes
from dprob_mcmc.seams.rows import ByDraw
from dprob_mcmc.support.arrays import Floats

_PANELS, _BEYOND_THE_DATA, _TOLERANCE = 48, 1000, 1e-5
_SHORT_SUPPORT = len(SPACINGS) + 1
"""It takes in every ordinal response, which has no density between its levels."""
POOLED_NODES = np.exp(panel_nodes(_PANELS))


def pool(y: Floats, weights: Floats) -> Floats:
    """Pool weighted counts at `POOLED_NODES`. Zeros are left out, as every excess is zero there."""
    kept = y > 0.5
    return by_panel(np.log(y[kept]), weights[kept], _PANELS)


@dataclass(frozen=True)
class RowNodes:
    """Counts at which to evaluate a smooth function in each row, so as to find its mean.

    They are 0, the top, and Chebyshev's points in u = log(y / (top - y)) between those. A log
    density has no singularity within pi of the real u axis, which sets how many are needed.
    """

    top: Floats

    @classmethod
    def of(cls, values: Floats, largest: Floats) -> Self:
        """Cover each row's support, or as much of it as can have any mass."""
        return cls(np.minimum(largest, _BEYOND_THE_DATA * (1 + values.max())))

    @cached_property
    def _reach(self) -> Floats:
        return np.log(self.top.clip(3) - 1)[:, None]

    @cached_property
    def _points(self) -> Floats:
        count = np.log(self.top.max() / _TOLERANCE) / np.arcsinh(np.pi / self._reach.max())
        return chebyshev.chebpts1(int(np.ceil(count)))

    @property
    def _is_whole(self) -> bool:
        """Whether the support is so short that it is itself the nodes."""
        return bool(self.top.max() <= _SHORT_SUPPORT)

    @cached_property
    def nodes(self) -> Floats:
        """The counts, by row and node. Unless the support is short, most are not whole numbers."""
        top = self.top[:, None]
        if self._is_whole:
            return np.minimum(np.arange(top.max() + 1), top)
        return np.hstack([0 * top, top, top * expit(self._reach * self._points)])

    def masses(self, y: Floats, weights: Floats) -> Floats:
        """The weights at the nodes that give the same means as these do at `y`. Both are by row."""
        if self._is_whole:
            counts = range(self.nodes.shape[1])
            return np.column_stack([(weights * (y.round() == k)).sum(axis=1) for k in counts])
        top, count = self.top[:, None], len(self._points)
        is_zero, is_top = y < 0.5, y > top - 0.5
        places = (logit((y / top).clip(0, 1)) / self._reach).clip(-1, 1)
        terms = chebyshev.chebvander(places, count - 1)
        sums = np.einsum("ij,ijk->ik", weights * ~(is_zero | is_top), terms)
        inner = np.linalg.solve(chebyshev.chebvander(self._points, count - 1).T, sums.T).T
        return np.column_stack([(weights * is_zero).sum(1), (weights * is_top).sum(1), inner])


@dataclass(frozen=True)
class Needs:
    """Which moments the candidates use, besides the means."""

    zeros: bool
    pooled: bool
    by_row: RowNodes | None = None


@dataclass(frozen=True)
class Moments(ByDraw):
    """The reference's moments, by draw along the first axis. One that is not needed is empty."""

    base: Floats
    """The sum over the rows of the reference's mean log kernel."""
    means: Floats
    zeros: Floats
    pooled: Floats
    by_row: Floats
    """The masses at `RowNodes`."""
