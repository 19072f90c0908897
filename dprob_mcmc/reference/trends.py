"""The predictors that the default reference takes a linear trend in.

A slope in the trend has a flat prior, so a useless one would keep its noise, and candidates would
gain by copying it. The trend therefore takes only clear slopes, and the process shrinks the rest.
"""

import numpy as np
from scipy.linalg import lstsq

from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.support.arrays import centred

_ROWS_PER_COLUMN, _MOST_BACKWARD = 3, 70
_PENALTY = 4.0
"""On the deviance for each column, so that a slope needs about two standard errors."""
_MANY = 40
"""Among more predictors than this, a slope must stand out from the largest that chance gives."""


def _stands_on_one_row(sample: Sample, axis: int) -> bool:
    counts = np.unique(sample.unit[:, axis], return_counts=True)[1]
    return bool(counts.min() == 1 and (sample.is_factor[axis] or len(counts) == 2))


def sloping_predictors(sample: Sample) -> tuple[int, ...]:
    """By stepwise least squares, from no predictors and, unless they are many, from all."""
    sample = sample.for_hyperparameters()
    axes = [
        axis
        for axis in range(len(sample.is_factor))
        if axis not in sample.groups and not _stands_on_one_row(sample, axis)
    ]
    effects = [sample.main_effect(axis, sample.unit) for axis in axes]
    owners = np.repeat(axes, [effect.shape[1] for effect in effects])
    columns = np.column_stack([*(sample.root[:, None] * own for own in effects), sample.response])
    triangle = np.asarray(np.linalg.qr(centred(columns, sample.root), mode="r"))
    response, rows = triangle[:, -1], sample.rows

    penalty = _PENALTY if len(axes) <= _MANY else 2 * np.log(len(axes))

    def cost(chosen: frozenset[int]) -> float:
        design = triangle[:, :-1][:, np.isin(owners, list(chosen))]
        size = design.shape[1] + 1
        if _ROWS_PER_COLUMN * size > rows and chosen:
            return np.inf
        residual = response - design @ lstsq(design, response, 1e-13, lapack_driver="gelsy")[0]
        share = max(float(residual @ residual / (response @ response)), 1e-20)
        return rows * float(np.log(share)) + size * penalty

    def descend(chosen: frozenset[int]) -> frozenset[int]:
        while True:
            step = min([chosen, *(chosen ^ {axis} for axis in axes)], key=cost)
            if step == chosen:
                return chosen
            chosen = step

    starts = [frozenset[int](), frozenset(axes)][: 1 + (len(axes) <= _MOST_BACKWARD)]
    best = min(map(descend, starts), key=cost)
    return tuple(sorted(best))
