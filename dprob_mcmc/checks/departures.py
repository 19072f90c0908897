"""The ways in which a mean may be wrong, each as a Gaussian process with a prior weight.

They depend on the predictors and the candidate's fitted values, which every replicate shares.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from dprob_mcmc.reference.data import Data, cross_correlation
from dprob_mcmc.reference.gp.shaping import possible_warps
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.support.arrays import Bools, Floats, thin

MOST_PAIRED = 40
"""The most predictors whose pairs are all tried."""
_MOST_LANDMARKS = 400
_EDGE = 0.01
"""A bend at the end of a range is a smooth curve in log(distance from that end + this)."""


@dataclass(frozen=True)
class Departure:
    """A squared-exponential process on some inputs."""

    inputs: tuple[Floats, ...]
    is_factor: Bools
    bandwidth: float
    weight: float = 1.0
    is_slope: bool = False
    """Whether it includes the predictors' straight lines, or only what it adds to them."""

    def _correlation(self, left: Floats, right: Floats) -> Floats:
        widths = np.full(len(self.inputs), self.bandwidth)
        return cross_correlation(left, right, self.is_factor, widths)

    def landmarks(self) -> tuple[Floats, Floats]:
        """A few rows that stand for the rest, and the inverse root of their correlations."""
        order = np.argsort(self.inputs[0], kind="stable")
        most = _MOST_LANDMARKS
        if len(self.inputs) == 1 and not self.is_factor[0]:  # five to a bandwidth are plenty
            most = min(most, 40 + int(10 / self.bandwidth))
        steps = np.linspace(0, 1, most // 2)
        # Evenly by rank and evenly by value, so that neither a crowd nor a tail is passed over.
        by_value = np.searchsorted(self.inputs[0][order], steps).clip(max=len(order) - 1)
        by_rank = thin(np.arange(len(order), dtype=float), most // 2).astype(int)
        chosen = order if len(order) <= most else order[np.union1d(by_rank, by_value)]
        rows = np.unique(np.column_stack([values[chosen] for values in self.inputs]), axis=0)
        factor, pivots, rank, _ = lapack.dpstrf(self._correlation(rows, rows), tol=1e-9, lower=1)
        root = np.asfortranarray(np.tril(factor[:rank, :rank]))
        return rows[pivots[:rank] - 1], linalg.invert_triangle(root)

    def features(self, landmarks: tuple[Floats, Floats], rows: slice) -> Floats:
        """F at these rows, where FF' is the process's correlation matrix (Nystrom's method)."""
        inputs = np.column_stack([values[rows] for values in self.inputs])
        return self._correlation(inputs, landmarks[0]) @ landmarks[1].T


def rescaled(values: Floats) -> Floats:
    """Map the values linearly onto [0, 1]."""
    return (values - values.min()) / np.ptp(values)


@dataclass(frozen=True)
class Emphasis:
    """The prior weights of the kinds of departure."""

    ends: tuple[float, float] = (4.0, 1.0)
    """Bends at the low and high ends. Logs, roots and reciprocals bend most at the low one."""
    waves: tuple[float, float, float] = (1.0, 1.0, 1.0)
    surface: float = 2.0


def _along(values: Floats, weight: float, emphasis: Emphasis) -> list[Departure]:
    """Curves in one number: at either end, and with waves of three lengths."""
    numeric = np.zeros(1, dtype=bool)
    curves = [(rescaled(np.log(side + _EDGE)), 3.0) for side in (values, 1 - values)]
    curves += [(values, width) for width in (0.15, 0.05, 0.015)]
    return [
        Departure((inputs,), numeric, width, weight * share)
        for (inputs, width), share in zip(curves, (*emphasis.ends, *emphasis.waves), strict=True)
    ]


def most_curves(rows: int) -> int:
    """How many curves may be added to a wrong mean, so that it does not pass for wrong noise."""
    return min(rows // 8 + 1, 30)


def departures(
    data: Data, fitted: Floats, was_chosen: bool, emphasis: Emphasis, has_level: bool = True
) -> list[Departure]:
    """List the departures to test a mean against. `has_level` says whether the model can move all
    its fitted values together. If it was chosen as the best, omissions get little weight: it has
    few left."""
    omission = 0.3 if was_chosen else 4.0
    warps, count = possible_warps(data), len(data.is_factor)
    plain, is_factor = list(data.unit.T), data.is_factor
    spread_out = [warps[axis](x) if axis in warps else x for axis, x in enumerate(plain)]
    reach = np.sqrt(max(count / 2, 1))
    kinds = [
        Departure(tuple(spread_out), is_factor, 1.5 * reach, emphasis.surface),
        Departure(tuple(spread_out), is_factor, 0.4 * reach, 1.0),
    ]
    for axis, values in enumerate(plain):
        if is_factor[axis] or len(np.unique(values)) == 2:
            kinds.append(Departure((values,), np.ones(1, dtype=bool), 0.1, omission / count, True))
            continue
        # So long a bandwidth leaves a straight line, and nothing once the model has that.
        # But without a level, the process's own would drown that line.
        width = 1e3 if has_level else 0.5
        kinds.append(Departure((values,), is_factor[[axis]], width, omission / count, True))
        scales = [values, spread_out[axis]] if axis in warps else [values]
        for scale in scales:
            kinds += _along(scale, 1 / count / len(scales), emphasis)
            if count > 1:
                kinds.append(Departure((scale,), is_factor[[axis]], 1.0, 2 / count / len(scales)))
    if 2 < count <= MOST_PAIRED:
        pairs = list(combinations(range(count), 2))
        kinds += [
            Departure((spread_out[i], spread_out[j]), is_factor[[i, j]], 1.5, 3 / len(pairs))
            for i, j in pairs
        ]
    # A response on the wrong scale bends along the fitted values. With many predictors, that is as
    # likely as all the other faults together.
    if count > 1 and np.ptp(fitted) > 1e-10 * np.abs(fitted).max():
        weight = min(6.0 * count - 9, 18.0)
        kinds.append(Departure((rescaled(fitted),), np.zeros(1, dtype=bool), 1.0, weight))
    return kinds
