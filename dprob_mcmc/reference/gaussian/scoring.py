"""The reference's statistics at every draw, and its leave-one-out densities."""

from functools import partial

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.left_out import left_out_log_density
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.sampling.hyperparameters import BREAKDOWN, SCALE
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support import limits, runner
from dprob_mcmc.support.arrays import Floats, blocks

_DRAWS_PER_TASK = 125


def _score(
    solver: Solver, by_row: bool, has_second: bool, points: Floats
) -> tuple[Statistics, list[Floats]]:
    distinct, places = np.unique(points, axis=0, return_inverse=True)  # a chain may stay put
    parts, densities = [], []
    for point in distinct:
        if by_row:
            statistics, rows = solver.statistics_and_residuals(point)
            densities.append(left_out_log_density(*rows, solver.degrees_of_freedom))
        else:
            statistics = solver.statistics(point)
        parts.append(statistics if has_second else statistics.first())
    order = places.ravel()
    return Statistics.concatenate([parts[i] for i in order]), [
        densities[i] for i in order if by_row
    ]


def score_draws(
    solver: Solver, points: Floats, cores: int | None, show: bool
) -> tuple[Statistics, Floats]:
    """The statistics, and log p(y_i | the other rows) by draw unless they would be too many."""
    largest = solver.data.largest_scale
    if np.exp(points[SCALE].max()) > BREAKDOWN * largest:
        raise InputError(
            f"A scale of {np.exp(points[SCALE].max()):.3g} is too large for double precision with "
            f"this many rows. Keep it below {largest:.3g}."
        )
    tasks = [points[block] for block in blocks(len(points), _DRAWS_PER_TASK)]
    by_row = len(points) * solver.data.rows <= limits.DENSITIES
    has_second = len(points) == 1 or solver.basis.shape[1] <= limits.SECOND_ESTIMATOR_COLUMNS
    score = partial(_score, solver, by_row, has_second)
    parts, densities = zip(
        *runner.tracked("Scoring the draws", score, tasks, cores, show), strict=True
    )
    return Statistics.concatenate(list(parts)), np.array(
        [row for part in densities for row in part]
    )
