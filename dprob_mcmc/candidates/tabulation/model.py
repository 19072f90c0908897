"""Each row's log density at some knots, with cubics between them, and the model that they make."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.candidates.tabulation.pareto import LARGEST_K
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

_STEPS = np.r_[0.05, 0.11, 0.19, np.arange(0.3, 3, 0.18), 3.2, 3.6, 4.1, 4.8, 5.7, 7.0, 9.0]
STANDARD_KNOTS = np.sinh(np.r_[-_STEPS[::-1], 0.0, _STEPS])
_LADDER = np.r_[0:4, np.round(4 * 1.3 ** np.arange(90))]
_NEGLIGIBLE = 1e-12
BATCHES = 16
"""A table for each batch of a candidate's draws shows the Monte Carlo error that they leave."""


def whole_knots(centre: Floats, scale: Floats, top: Floats) -> tuple[Floats, Ints]:
    """Knots for counts, and the place of each row's last. They crowd at the support's ends too."""
    top, near = top[:, None], np.round(centre[:, None] + scale[:, None] * STANDARD_KNOTS)
    top = np.where(np.isfinite(top), top, near[:, -1:] + 50)
    rungs = np.where(2 * scale[:, None] + 4 > _LADDER, _LADDER, 0)
    ladders = [rungs, np.where(top < near[:, -1:], top - rungs, top)]
    knots = np.sort(np.hstack([near, *ladders]).clip(0, top), axis=1)
    knots[:, 1:][np.diff(knots) == 0] = np.inf
    knots.sort(axis=1)
    last = np.isfinite(knots).sum(axis=1) - 1
    return np.minimum(knots, top)[:, : last.max() + 1], last


@compiled()
def _cubics(knots: Floats, values: Floats, last: Ints, first: int) -> Floats:
    """By row and cell, the coefficients of the powers of the distance from its left knot.

    A cubic through values that only rise, or only fall, must do so too. Where a tail steepens so
    fast that it would not, the cell gets a line."""
    cubics, x, differences = np.zeros((*knots.shape, 4)), np.empty(4), np.empty(4)
    for row in range(len(knots)):
        for cell in range(last[row]):
            size = 2 if cell < first else min(4, last[row] - first + 1)
            start = cell if cell < first else min(max(cell - 1, first), last[row] + 1 - size)
            c = cubics[row, cell]
            for i in range(size):
                x[i] = knots[row, start + i] - knots[row, cell]
                differences[i] = values[row, start + i]
            for order in range(1, size):
                for i in range(size - 1, order - 1, -1):
                    differences[i] = (differences[i] - differences[i - 1]) / (x[i] - x[i - order])
            for i in range(size - 1, -1, -1):
                for power in range(3, 0, -1):
                    c[power] = c[power - 1] - x[i] * c[power]
                c[0] = differences[i] - x[i] * c[0]
            width = knots[row, cell + 1] - knots[row, cell]
            slope, is_monotone = (values[row, cell + 1] - values[row, cell]) / width, size == 4
            for i in range(start, start + size - 1):
                is_monotone &= (values[row, i + 1] - values[row, i]) * slope > 0
            at_end = c[1] + width * (2 * c[2] + 3 * width * c[3])
            if is_monotone and min(c[1] * slope, at_end * slope) < 0:
                c[1], c[2], c[3] = slope, 0.0, 0.0
    return cubics


@compiled(fastmath=True)
def _interpolate(
    knots: Floats, cubics: Floats, last: Ints, nodes: Floats, weights: Floats, out: Floats
) -> float:
    """The weighted sum. Unless `out` is empty, it takes each value."""
    total = 0.0
    for row in range(len(knots)):
        grid, cell = knots[row], 0
        for k in range(nodes.shape[1]):
            if abs(weights[row, k]) > _NEGLIGIBLE:
                place = min(max(nodes[row, k], grid[0]), grid[last[row]])
                while place < grid[cell]:
                    cell -= 1
                while cell < last[row] - 1 and place >= grid[cell + 1]:
                    cell += 1
                x, c = place - grid[cell], cubics[row, cell]
                value = c[0] + x * (c[1] + x * (c[2] + x * c[3]))
                total += weights[row, k] * value
                if len(out):
                    out[row, k] = value
    return total


@dataclass(frozen=True)
class DensityTable:
    """Each row's log density at its knots, as rows x knots. `last` is the place of a row's last."""

    knots: Floats
    values: Floats
    last: Ints
    first_smooth: int
    """The first knot that a cubic may lean on. For counts it is 1, since zero may be inflated."""

    @cached_property
    def _cubics(self) -> Floats:
        return _cubics(self.knots, self.values, self.last, self.first_smooth)

    def at(self, nodes: Floats) -> Floats:
        nodes, values = np.ascontiguousarray(nodes), np.empty(nodes.shape)
        _interpolate(self.knots, self._cubics, self.last, nodes, np.ones(nodes.shape), values)
        return values

    def weighted_sum(self, nodes: Floats, weights: Floats) -> float:
        return _interpolate(self.knots, self._cubics, self.last, nodes, weights, np.empty((0, 0)))


def batch_of(draws: Ints, few: list[int], is_chained: bool) -> Ints:
    """Give each draw the batch of the last of the `few` before it. A chain is cut into stretches,
    which hold its autocorrelation. Other draws are dealt out in turn, since they may be sorted."""
    place = np.searchsorted(few, draws, side="right") - 1
    return place * BATCHES // len(few) if is_chained else place % BATCHES


def batch_sums(
    table: DensityTable, batches: Floats, rules: list[tuple[Floats, Floats]]
) -> list[float]:
    """The table's total under some quadrature rules, with each batch's values for its own."""
    tables = (replace(table, values=batch) for batch in batches)
    return [sum(each.weighted_sum(*rule) for rule in rules) for each in tables]


@dataclass(frozen=True)
class Tabulation:
    """The arrays that a result stores of a candidate. The last axis is the rows', unless noted."""

    knots: Floats
    values: Floats
    """The posterior mean of the log density at the knots. Both are rows x knots."""
    last: Ints
    mean: Floats
    variance: Floats
    """The noise variance."""
    leverage: Floats
    span: Floats
    """The directions in which the mean can move, as rows x directions."""
    left_out: Floats
    pareto_k: Floats
    """The Pareto k of the weights behind `left_out`. NaN where none was needed, or was saved."""
    pivot: Floats
    """At one draw: the responses' normal scores, or for events and counts some replicates."""
    pivot_moments: Floats
    """That draw's mean and variance."""
    simulated: Floats
    """For events and counts, responses from the posterior predictive distribution."""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        stored = {"pareto_k": np.full(len(stored["left_out"]), np.nan)} | stored
        return cls(*(np.array(stored[field.name], order="C") for field in fields(cls)))


@dataclass(frozen=True)
class TabulatedModel(FittedModel):
    """A model with no closed form, of which all that is known is in its tabulation."""

    arrays: Tabulation
    counted_rank: int | None
    """How many parameters its mean has, if they can be counted."""
    response: Response
    batches: Floats | None = None
    """The table's values by batch of the draws. Only the scoring needs them, so none are stored."""
    is_held_out: bool = False
    first_smooth: ClassVar[int] = 0
    """The first of a row's knots that a cubic may lean on."""

    def changed(self, **arrays: Floats) -> Self:
        """The same model with some of its arrays replaced."""
        return replace(self, arrays=replace(self.arrays, **arrays))  # type: ignore[arg-type]

    @cached_property
    def table(self) -> DensityTable:
        """Its log density in each row."""
        arrays = self.arrays
        return DensityTable(arrays.knots, arrays.values, arrays.last, self.first_smooth)

    def log_density(self, nodes: Floats) -> Floats:
        return self.table.at(nodes)

    def left_out_log_density(self, response: Floats) -> Floats:
        return self.arrays.left_out

    @property
    def fitted(self) -> Floats:
        return self.arrays.mean / self.response.trials

    @property
    def variances(self) -> Floats:
        return self.arrays.variance

    @property
    def rank(self) -> int:
        return self.counted_rank or round(self.leverage.sum())

    @property
    def span(self) -> Floats:
        return self.arrays.span

    @property
    def leverage(self) -> Floats:
        return self.arrays.leverage

    @property
    def is_span_exact(self) -> bool:
        return bool(self.counted_rank)

    @property
    def is_left_out_reliable(self) -> bool:
        return not (self.arrays.pareto_k > LARGEST_K).any()
