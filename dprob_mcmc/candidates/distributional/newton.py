"""Newton's method for a regression with several linear predictors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from dprob_mcmc.candidates.distributional.parameters import Parameters, Predictors
from dprob_mcmc.support.arrays import Bools, Floats

_NUDGE, _LONGEST_STEP, _STILL_MOVING = 1e-3, 3.0, 0.2
"""In a predictor's units: a finite difference, the longest step, and a step that is not short."""
_MOST_STEPS, _MOST_HALVINGS = 100, 30


@dataclass(frozen=True)
class Block:
    """One linear predictor: its columns, an offset, and the precision of a normal prior.

    The columns are orthonormal, but for any of group effects, which are longer."""

    columns: Floats
    offset: Floats | float = 0.0
    precision: Floats | float = 0.0

    def nearest(self, predictor: Floats) -> Floats:
        """The coefficients that come nearest to a predictor."""
        gram = self.columns.T @ self.columns
        gram += 1e-12 * np.eye(len(gram)) + 1e-6 * np.diag(gram.diagonal() - 1).clip(0)
        return np.asarray(np.linalg.solve(gram, (predictor - self.offset) @ self.columns), float)


@dataclass(frozen=True)
class Peak:
    """Where Newton's method ended. The coefficients of all the blocks lie end to end."""

    coefficients: Floats
    root: Floats
    """root @ root.T is their covariance."""
    predictors: Floats
    slopes: Floats
    curvatures: Floats
    """These three are by row, and by predictor or pair of them before that."""
    is_adrift: Bools
    """By block, whether it kept moving after the likelihood had stopped rising."""


@dataclass(frozen=True)
class Joint:
    """A response, a family and a block for each of its parameters."""

    y: Floats
    parameters: Parameters
    blocks: Sequence[Block]

    @cached_property
    def places(self) -> list[slice]:
        """Where each block's coefficients lie."""
        ends = np.cumsum([0, *(block.columns.shape[1] for block in self.blocks)])
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def precision(self) -> Floats:
        sizes = (np.eye(block.columns.shape[1]) for block in self.blocks)
        return block_diag(
            *(np.dot(b.precision, i) for b, i in zip(self.blocks, sizes, strict=True))
        )

    def predictors(self, points: Floats) -> list[Floats]:
        pairs = zip(self.blocks, self.places, strict=True)
        return [points[..., place] @ block.columns.T + block.offset for block, place in pairs]

    def _by_row(self, predictors: Predictors) -> Floats:
        prior = self.parameters.log_prior(predictors) / len(self.y)
        return self.parameters.log_density(self.y, predictors) + prior

    def log_density(self, points: Floats) -> Floats:
        """The log posterior, at points that lie along the last axis."""
        logs = self._by_row(self.predictors(points)).sum(axis=-1)
        logs = logs - np.vecdot(points @ self.precision, points) / 2
        return np.where(np.isfinite(logs), logs, -np.inf)

    def nearest(self, predictors: Predictors) -> Floats:
        """The coefficients that come nearest to these predictors."""
        pairs = zip(self.blocks, np.broadcast_arrays(*predictors), strict=True)
        return np.hstack([block.nearest(values) for block, values in pairs])

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        """Least squares for the mean, or else a level, and constants for the rest."""
        mean, y, family = self.blocks[0], self.y, self.parameters
        rough = family.rough(y)
        for target in (rough, np.full(len(y), np.mean(rough - mean.offset)) + mean.offset):
            linear = mean.columns @ mean.nearest(target) + mean.offset
            if (
                self.log_density(point := self.nearest([linear, *family.first(y, linear)]))
                > -np.inf
            ):
                break
        return point

    def _derivatives(self, predictors: Floats, nudges: Floats) -> tuple[Floats, Floats]:
        """Each row's slopes, and its curvatures with the sign changed, by central differences."""
        count, pairs = len(nudges), list(combinations(range(len(nudges)), 2))
        steps = np.diag(nudges)
        steps = np.array([*steps, *(steps[i] + steps[j] for i, j in pairs)])
        moves = np.vstack([np.zeros(count), steps, -steps])
        logs = self._by_row(list(predictors[:, None] + moves.T[..., None]))
        up, down = np.split(logs[1:] - logs[0], 2)
        bends, curvatures = -(up + down), np.empty((count, count, len(self.y)))
        curvatures[range(count), range(count)] = bends[:count]
        for (i, j), both in zip(pairs, bends[count:], strict=True):
            curvatures[i, j] = curvatures[j, i] = (both - bends[i] - bends[j]) / 2
        slopes = (up - down)[:count] / (2 * nudges[:, None])
        return np.nan_to_num(slopes), np.nan_to_num(
            curvatures / np.outer(nudges, nudges)[..., None]
        )

    def _root(self, curvatures: Floats) -> Floats:
        """A root of the information's inverse. A direction that curves upwards is turned over."""
        columns = [block.columns for block in self.blocks]
        information = self.precision + np.block(
            [
                [(left.T * weights) @ right for right, weights in zip(columns, row, strict=True)]
                for left, row in zip(columns, curvatures, strict=True)
            ]
        )
        sds = np.abs(information.diagonal()).clip(1e-300) ** -0.5
        values, vectors = np.linalg.eigh(information * sds * sds[:, None])
        return sds[:, None] * vectors / np.sqrt(np.abs(values).clip(1e-12))

    def _units(self, predictors: Floats) -> Floats:
        """The mean's is the noise's size, if the response has units."""
        units = np.ones(len(predictors))
        if self.parameters.has_scale:
            units[0] = np.std(self.parameters.rough(self.y) - predictors[0])
        return units

    @np.errstate(all="ignore")
    def maximised(self, start: Floats, tolerance: float = 1e-7) -> Peak:
        """Climb from a start until a step would gain less than the tolerance."""
        point, height = start, self.log_density(start)
        for _ in range(_MOST_STEPS):
            predictors = np.array(self.predictors(point))
            units = self._units(predictors)
            slopes, curvatures = self._derivatives(predictors, _NUDGE * units)
            parts = [row @ block.columns for row, block in zip(slopes, self.blocks, strict=True)]
            gradient, root = np.hstack(parts) - self.precision @ point, self._root(curvatures)
            step = root @ (gradient @ root)
            reach = np.abs(self.predictors(point + step) - predictors).max(axis=1) / units
            if not gradient @ step > tolerance:
                break
            longest = max(reach[1:].max(initial=0) / _LONGEST_STEP, 1)
            for share in 0.5 ** np.arange(_MOST_HALVINGS) / longest:
                if (new := self.log_density(point + share * step)) > height:
                    point, height = point + share * step, new
                    break
            else:
                break
        return Peak(point, root, predictors, slopes, curvatures, reach > _STILL_MOVING)

    def left_out(self, peak: Peak) -> tuple[Floats, Floats]:
        """Each row's predictors, were it left out, and what that takes from its log density.

        Each predictor takes one of Newton's steps with the others held, and is then integrated out.
        That is exact for least squares. A joint step would be erratic at an outlier."""
        moves, losses = [], np.zeros(len(self.y))
        for i, (block, at) in enumerate(zip(self.blocks, self.places, strict=True)):
            x, weights, slopes = block.columns, peak.curvatures[i, i].clip(0), peak.slopes[i]
            inverse = np.linalg.pinv((x.T * weights) @ x + self.precision[at, at], hermitian=True)
            variances = np.vecdot(x @ inverse, x)
            rest = (1 - variances * weights).clip(1e-9)
            moves.append(variances * slopes / rest)
            losses += (moves[-1] * slopes - np.log(rest)) / 2
        return peak.predictors - moves, losses
