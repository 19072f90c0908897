"""The reference's statistics at every draw, and its leave-one-out densities."""

from functools import partial

import numpy as np

from dprob_mcmc import runner
from dprob_mcmc.arrays import Bools, Floats, blocks
from dprob_mcmc.errors import InputError
from dprob_mcmc.progress import progress
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.statistics import Statistics, left_out_log_density

_DRAWS_PER_TASK = 125
_EXACT_CELLS, _LOW_RANK_CELLS, _FEWEST_DRAWS = 10_000_000, 1_000_000, 48


def pointwise_stride(reference: Reference, draws: int) -> int:
    """Every this many draws get densities by row.

    They take memory, and cost a low-rank reference a pass over the rows.
    """
    cells = _EXACT_CELLS if reference.kernel.rank is None else _LOW_RANK_CELLS
    return int(np.ceil(draws / max(cells / reference.sample.rows, _FEWEST_DRAWS)))


def _score(reference: Reference, task: tuple[Floats, Bools]) -> tuple[Statistics, list[Floats]]:
    parts, densities = [], []
    for point, by_row in zip(*task, strict=True):
        if by_row:
            statistics, residuals = reference.statistics_and_residuals(point)
            densities.append(left_out_log_density(*residuals, reference.degrees_of_freedom))
        else:
            statistics = reference.statistics(point)
        parts.append(statistics)
    return Statistics.concatenate(parts), densities


def score_draws(
    reference: Reference, points: Floats, by_row: Bools, cores: int | None, show: bool
) -> tuple[Statistics, Floats]:
    """The statistics, and log p(y_i | the other rows) at the draws that `by_row` marks."""
    largest = reference.sample.largest_scale
    if np.exp(points[:, -1].max()) > reference.sample.breakdown_scale:
        raise InputError(
            f"A scale of {np.exp(points[:, -1].max()):.3g} is too large for double precision with "
            f"this many rows. Keep it below {largest:.3g}."
        )
    tasks = [(points[block], by_row[block]) for block in blocks(len(points), _DRAWS_PER_TASK)]
    parts, densities = [], []
    with progress("Scoring the draws", len(tasks), show) as meter:
        for statistics, found in runner.run(partial(_score, reference), tasks, cores):
            parts.append(statistics)
            densities += found
            meter.advance()
    return Statistics.concatenate(parts), np.array(densities)
