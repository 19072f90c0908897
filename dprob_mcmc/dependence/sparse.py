"""Cholesky factors of sparse matrices J'J that share one pattern.

J is given as a table: each row has a few `places`, and a value at each. SciPy finds a good order.
Its own factorisation cannot keep a pattern from one matrix to the next, solve by one triangle, or
give the inverse's entries, and a chain needs all three.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import splu

from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled

# A factor is kept by columns, each with its diagonal first. Column j is at starts[j]:starts[j + 1].


@compiled()
def _filled(given: Ints, size: int) -> Ints:
    """The factor's entries as column * size + row, from the matrix's as row * size + column."""
    parents, marks = np.full(size, -1), np.full(size, -1)
    entries = [j * size + j for j in range(size)]
    for entry in given:
        row, column = entry // size, entry % size
        while column != row and marks[column] != row:
            entries.append(column * size + row)
            marks[column] = row
            if parents[column] < 0:
                parents[column] = row
            column = parents[column]
    return np.sort(np.array(entries))


@compiled()
def _add_products(positions: Ints, table: Floats, values: Floats) -> None:
    for row in range(len(table)):
        for a in range(table.shape[1]):
            for b in range(table.shape[1]):
                if positions[row, a, b] >= 0:
                    values[positions[row, a, b]] += table[row, a] * table[row, b]


@compiled()
def _factorise(starts: Ints, rows: Ints, columns: Ints, by_row: Ints, values: Floats) -> bool:
    """Factorise in place. `by_row` lists the entries row by row, each row's diagonal last."""
    work, step = np.zeros(len(starts) - 1), 0
    for j in range(len(work)):
        for entry in range(starts[j], starts[j + 1]):
            work[rows[entry]] = values[entry]
        while by_row[step] != starts[j]:
            first = by_row[step]
            for entry in range(first, starts[columns[first] + 1]):
                work[rows[entry]] -= values[entry] * values[first]
            step += 1
        step += 1
        if not work[j] > 0:
            return False
        pivot = np.sqrt(work[j])
        for entry in range(starts[j], starts[j + 1]):
            values[entry] = work[rows[entry]] / pivot
    return True


@compiled(fastmath=True)
def _forward(starts: Ints, rows: Ints, values: Floats, right: Floats) -> None:
    for j in range(len(right)):
        here, inverse = right[j], 1 / values[starts[j]]
        for k in range(len(here)):
            here[k] *= inverse
        for entry in range(starts[j] + 1, starts[j + 1]):
            later, value = right[rows[entry]], values[entry]
            for k in range(len(here)):
                later[k] -= value * here[k]


@compiled(fastmath=True)
def _backward(starts: Ints, rows: Ints, values: Floats, right: Floats) -> None:
    for j in range(len(right) - 1, -1, -1):
        here, inverse = right[j], 1 / values[starts[j]]
        for entry in range(starts[j] + 1, starts[j + 1]):
            later, value = right[rows[entry]], values[entry]
            for k in range(len(here)):
                here[k] -= value * later[k]
        for k in range(len(here)):
            here[k] *= inverse


@compiled()
def _inverse(starts: Ints, rows: Ints, values: Floats) -> Floats:
    """The inverse's entries on the factor's pattern, by Takahashi's recurrence."""
    size, inverse = len(starts) - 1, np.zeros(len(values))
    column, sums = np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        first, end = starts[j], starts[j + 1]
        for entry in range(first + 1, end):
            column[rows[entry]], sums[rows[entry]] = values[entry] / values[first], 0.0
        for k in rows[first + 1 : end]:
            sums[k] += column[k] * inverse[starts[k]]
            for entry in range(starts[k] + 1, starts[k + 1]):
                sums[rows[entry]] += column[k] * inverse[entry]
                sums[k] += column[rows[entry]] * inverse[entry]
        inverse[first] = values[first] ** -2
        for entry in range(first + 1, end):
            inverse[entry] = -sums[rows[entry]]
            inverse[first] += column[rows[entry]] * sums[rows[entry]]
            column[rows[entry]] = 0.0
    return inverse


def _pairs(places: Ints) -> tuple[Ints, Ints]:
    """By row, every ordered pair of its places."""
    left, right = np.broadcast_arrays(places[:, :, None], places[:, None, :])
    return left, right


def _sparing_order(tables: list[Ints], size: int) -> Ints:
    """Each place's rank in an order that keeps the factor sparse."""
    if not size:
        return np.zeros(0, dtype=np.int64)
    left, right = np.hstack([np.reshape(_pairs(places), (2, -1)) for places in tables])
    ends = left.astype(np.int32), right.astype(np.int32)
    matrix = coo_array((np.ones(len(left)), ends), shape=(size, size)) + eye_array(size)
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return np.asarray(factors.perm_c, dtype=np.int64)


@dataclass(frozen=True)
class SparsePattern:
    """Where the factor of J'J has entries, for a J that stacks some tables."""

    ranks: Ints
    """Each place's position in the factor."""
    starts: Ints
    rows: Ints
    columns: Ints
    by_row: Ints
    positions: list[Ints]
    """By table, row and pair of places: the entry that their product adds to, or -1."""

    @classmethod
    def of(cls, tables: list[Ints], size: int) -> Self:
        """Analyse the tables' places, each of which is below `size`."""
        ranks = _sparing_order(tables, size)
        pairs = [_pairs(ranks[places]) for places in tables]
        given = np.unique(np.concatenate([(i * size + j)[i >= j] for i, j in pairs]))
        entries = _filled(given, size) if size else given
        columns, rows = np.divmod(entries, max(size, 1))
        positions = [np.where(i >= j, entries.searchsorted(j * size + i), -1) for i, j in pairs]
        starts = columns.searchsorted(np.arange(size + 1))
        return cls(ranks, starts, rows, columns, np.argsort(rows, kind="stable"), positions)

    @cached_property
    def order(self) -> Ints:
        """The place at each position."""
        return np.argsort(self.ranks)

    def factorised(self, tables: list[Floats]) -> "SparseFactor":
        """Factorise J'J, given the tables' values."""
        values = np.zeros(len(self.rows))
        for positions, table in zip(self.positions, tables, strict=True):
            _add_products(positions, np.ascontiguousarray(table), values)
        if not _factorise(self.starts, self.rows, self.columns, self.by_row, values):
            raise np.linalg.LinAlgError("The matrix is not positive definite to working precision.")
        return SparseFactor(self, values)


@dataclass(frozen=True)
class SparseFactor:
    """The factor L of one matrix. What it solves for is by place and column."""

    pattern: SparsePattern
    values: Floats

    @property
    def log_det(self) -> float:
        return 2 * float(np.log(self.values[self.pattern.starts[:-1]]).sum())

    def half_solve(self, right: Floats) -> Floats:
        """Columns whose products with each other are those of `right` through the inverse."""
        solved = np.ascontiguousarray(right[self.pattern.order])
        _forward(self.pattern.starts, self.pattern.rows, self.values, solved)
        return solved

    def solve(self, right: Floats) -> Floats:
        solved = self.half_solve(right if right.ndim == 2 else right[:, None])
        _backward(self.pattern.starts, self.pattern.rows, self.values, solved)
        return solved[self.pattern.ranks].reshape(right.shape)

    def quadratic_forms(self, table: int, values: Floats) -> Floats:
        """Each row's product with itself through the inverse, for values at one table's places."""
        pattern = self.pattern
        inverse = _inverse(pattern.starts, pattern.rows, self.values)
        both_ways = np.append(inverse * (1 + (pattern.rows != pattern.columns)), 0.0)
        return np.einsum("ra,rab,rb->r", values, both_ways[pattern.positions[table]], values)
