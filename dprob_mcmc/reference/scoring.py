"""The reference's statistics at every draw."""

from functools import partial

import numpy as np

from dprob_mcmc import runner
from dprob_mcmc.arrays import Floats, blocks
from dprob_mcmc.errors import InputError
from dprob_mcmc.progress import progress
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.statistics import Statistics

_DRAWS_PER_TASK = 125


def _score(reference: Reference, points: Floats) -> Statistics:
    return Statistics.concatenate([reference.statistics(point) for point in points])


def score_draws(reference: Reference, points: Floats, cores: int | None, show: bool) -> Statistics:
    largest = reference.sample.largest_scale
    if np.exp(points[:, -1].max()) > reference.sample.breakdown_scale:
        raise InputError(
            f"A scale of {np.exp(points[:, -1].max()):.3g} is too large for double precision with "
            f"this many rows. Keep it below {largest:.3g}."
        )
    tasks, parts = [points[block] for block in blocks(len(points), _DRAWS_PER_TASK)], []
    with progress("Scoring the draws", len(tasks), show) as meter:
        for part in runner.run(partial(_score, reference), tasks, cores):
            parts.append(part)
            meter.advance()
    return Statistics.concatenate(parts)
