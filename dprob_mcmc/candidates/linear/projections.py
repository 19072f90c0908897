"""The sums that `log_dprob_of_projections` takes, for any subsets, from the columns' products.

This is quicker than the walk's arithmetic, and has half its digits. It only steers a search, whose
leading models are then fitted afresh.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.support.arrays import Bools, Floats
from dprob_mcmc.support.compiled import compiled

_ALIASED = 1e-11


@compiled(fastmath=True)
def _sums(gram: Floats, sides: Floats, spread: Floats, used: Bools) -> Floats:
    """The sums, by Cholesky's method. `sides` has each column's products with z and with v."""
    sums, size = np.zeros((4, len(used))), len(gram)
    root, inverse, solved = np.empty((size, size)), np.zeros((size, size)), np.empty((size, 2))
    kept, back = np.empty(size, np.int64), np.empty(size)
    for model in range(len(used)):
        rank = 0
        for column in np.flatnonzero(used[model]):
            lower, rest = root[rank], gram[column, column]
            for i in range(rank):
                total, earlier = gram[column, kept[i]], root[i]
                for j in range(i):
                    total -= lower[j] * earlier[j]
                lower[i] = total * earlier[i]
                rest -= lower[i] ** 2
            if rest <= _ALIASED:
                continue
            lower[rank], kept[rank] = rest**-0.5, column
            for side in range(2):
                total = sides[column, side]
                for j in range(rank):
                    total -= lower[j] * solved[j, side]
                solved[rank, side] = total * lower[rank]
            sums[0, model] -= solved[rank, 0] ** 2
            sums[1, model] -= solved[rank, 0] * solved[rank, 1]
            if len(spread):
                back[:] = 0.0
                back[column] = lower[rank]
                for j in range(rank):
                    factor, row = lower[j] * lower[rank], inverse[j]
                    for i in range(column):
                        back[i] -= factor * row[i]
                inverse[rank] = back
                for j in range(rank + 1):
                    total, row = 0.0, spread[kept[j]]
                    for i in range(column + 1):
                        total += row[i] * back[i]
                    sums[2, model] += total * back[kept[j]]
            rank += 1
        sums[3, model] = rank
    return sums


@dataclass(frozen=True)
class Projections:
    """The products of the centred columns with each other, with z and v, and through `spread`."""

    gram: Floats
    sides: Floats
    spread: Floats
    totals: Floats

    @classmethod
    def of(
        cls, geometry: Geometry, residual: Floats | None = None, spread: Floats | None = None
    ) -> Self:
        """Form the products. Dropping the first coordinate centres everything."""
        columns, z = geometry.columns[1:], geometry.response[1:]
        v = 0 * z if residual is None else residual[1:]
        by_column = np.empty((0, 0)) if spread is None else columns.T @ spread[1:, 1:] @ columns
        sides = columns.T @ np.column_stack([z, v])
        return cls(columns.T @ columns, sides, by_column, np.array([z @ z, v @ z, 0, 0]))

    def sums(self, used: Bools) -> Floats:
        """The four sums for each model. `used` is by model and column."""
        sums = _sums(self.gram, self.sides, self.spread, used) + self.totals[:, None]
        sums[0] = sums[0].clip(1e-14 * self.totals[0])
        return sums
