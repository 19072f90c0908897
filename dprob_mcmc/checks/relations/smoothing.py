"""The smooth mean that is taken out first, so that a wrong mean does not pass for related rows."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats

_FEW_VALUES, _VALUES_PER_DEGREE, _MOST_DEGREES, _MOST_PAIRED = 6, 5, 8, 10
_ROWS_PER_COLUMN, _MOST_COLUMNS = 4, 150


def _indicators(values: Floats, most: int) -> Floats:
    """A column for each different row of values but the first, or none if they are too many."""
    codes = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    count = codes.max() if codes.max() <= most else 0
    return np.equal.outer(codes, 1 + np.arange(count)).astype(float)


def _is_constant_within(values: Floats, groups: Floats) -> bool:
    return len(np.unique(groups + 1j * values)) == len(np.unique(groups))


def _blocks(data: Data, clues: Sequence[Clue], most: int) -> Iterator[np.ndarray]:
    """Sets of columns, with the likeliest to matter first."""
    counts = np.array([len(np.unique(values)) for values in data.unit.T])
    groupings = [clue.values[:, 0] for clue in clues if clue.kind in ("labels", "codes")]
    groupings += [
        part.layout.loadings.places[:, 0].astype(float)
        for part in (data.structure.components if data.structure else ())
        if not part.is_noise
    ]
    # A curve in a predictor of the groups would take their effects with it.
    is_of_groups = np.array(
        [any(_is_constant_within(x, g) for g in groupings) for x in data.unit.T]
    )
    degrees = np.where(is_of_groups, counts // _VALUES_PER_DEGREE, counts - 1)
    is_discrete = data.is_factor | (counts <= _FEW_VALUES)
    numbers: list[Floats] = list(2 * data.inputs.T[~is_discrete] - 1)
    levels = [_indicators(values, most) for values in data.unit.T[is_discrete]]
    mains = [*(values[:, None] for values in numbers), *levels]
    yield from mains
    if len(levels) > 1:
        yield _indicators(data.unit[:, is_discrete], most)
    for clue in clues:
        if clue.kind == "strata":
            yield _indicators(clue.values, most)
        # A code or a time may be a predictor that was left out, and a trend in it is no dependence.
        if clue.kind in ("codes", "time") and clue.names[0] not in data.predictors:
            ranks = np.unique(clue.values[:, 0], return_inverse=True)[1]
            degree = min(3, int(ranks.max() + 1) // _VALUES_PER_DEGREE)
            yield legvander(2 * ranks / ranks.max() - 1, degree)[:, 1:]
    for degree in range(2, _MOST_DEGREES + 1):
        for values, highest in zip(numbers, degrees[~is_discrete], strict=True):
            if degree <= highest:
                yield legvander(values, degree)[:, -1:]
        if degree == 2 and len(mains) <= _MOST_PAIRED:
            for (first, left), (_, right) in combinations(enumerate(mains), 2):
                if first < len(numbers):
                    yield left * right


def smooth_columns(data: Data, clues: Sequence[Clue], spare_rows: int) -> Floats:
    """Curves, cells and products of the predictors: as many as the rows have room for."""
    room = min(spare_rows // _ROWS_PER_COLUMN, _MOST_COLUMNS)
    kept = [np.empty((data.rows, 0))]
    for block in _blocks(data, clues, room):
        if block.shape[1] <= room:
            kept.append(block)
            room -= block.shape[1]
        if not room:
            break
    return np.hstack(kept)
