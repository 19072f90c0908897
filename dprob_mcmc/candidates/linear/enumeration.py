"""A compiled walk over all subsets, which updates one factorisation as it goes.

The walk is depth-first. At each node, the columns of the terms still to come are kept orthogonal
to those already in (modified Gram-Schmidt, which is stable for least-squares residuals however
collinear the design). Most nodes have few terms to come, so a subset costs a few short loops.
"""

import numpy as np

from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled


@compiled(fastmath=True, inline="always")
def _add_term(
    work: Floats, sums: Floats, depth: int, first: int, end: int, residual: Floats, tolerance: float
) -> None:
    """Make level depth + 1 from level depth, with columns first to end taken in.

    work[level, c] holds column c and then `spread` times it; the last row is the response.
    """
    rows, size = work.shape[1], len(residual)
    new, source = depth + 1, depth
    sums[new, 2], sums[new, 3] = sums[depth, 2], sums[depth, 3]
    for column in range(first, end):
        squares, spread = 0.0, 0.0
        for i in range(size):
            squares += work[source, column, i] ** 2
            spread += work[source, column, i] * work[source, column, size + i]
        inverse = 1.0 / squares if squares > tolerance**2 else 0.0
        sums[new, 2] += spread * inverse
        sums[new, 3] += inverse > 0
        for later in range(column + 1, rows):
            overlap = 0.0
            for i in range(size):
                overlap += work[source, column, i] * work[source, later, i]
            overlap *= inverse
            for i in range(size if later == rows - 1 else 2 * size):
                work[new, later, i] = work[source, later, i] - overlap * work[source, column, i]
        source = new
    unexplained, cross = 0.0, 0.0
    for i in range(size):
        unexplained += work[source, rows - 1, i] ** 2
        cross += work[source, rows - 1, i] * residual[i]
    sums[new, 0], sums[new, 1] = unexplained, cross


@compiled(fastmath=True)
def walk(
    work: Floats,
    edges: Ints,
    needs: Ints,
    residual: Floats,
    tolerance: float,
    prefix: int,
    decided: int,
    largest: int,
    masks: Ints,
    results: Floats,
) -> int:
    """Visit every allowed subset of at most `largest` terms that agrees with `prefix` on the first
    `decided` terms.

    Term t owns the columns edges[t + 1] to edges[t + 2], and needs the terms in the bit mask
    needs[t], all of which come before it. The columns before edges[1] are in every subset; they
    start with one of zeros, so that there is at least one. Fills `masks`, and `results` with the
    sums of `log_dprob_of_projections`, and returns how many subsets there were.
    """
    terms = len(needs)
    sums = np.zeros((terms + 2, 4))
    path = np.zeros(terms + 2, dtype=np.int64)
    depth, floor, count, mask, term = 0, 0, 0, 0, -1
    while True:
        if term < decided:
            wanted = term < 0 or (prefix >> term) & 1 == 1
        elif term < terms:
            wanted = needs[term] & ~mask == 0 and depth <= largest
        elif depth > floor:
            depth -= 1
            mask ^= 1 << path[depth]
            term = path[depth] + 1
            continue
        else:
            return count
        if wanted:
            _add_term(work, sums, depth, edges[term + 1], edges[term + 2], residual, tolerance)
            path[depth] = term
            depth += 1
            if term >= 0:
                mask |= 1 << term
        if term == decided - 1:
            floor = depth
        if term == decided - 1 or (wanted and term >= decided):
            masks[count] = mask
            for i in range(4):
                results[i, count] = sums[depth, i]
            count += 1
        term += 1
