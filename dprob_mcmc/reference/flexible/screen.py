"""Along which predictors the noise's shape may change.

A tilt can imitate the spread and the mean, and chains that had to choose between them would take
thousands of draws to cross. So a predictor may tilt the mixture only if the residuals of the pilot
fit clearly change shape along it.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc
from scipy.stats import rankdata

from dprob_mcmc.reference.fields import Fields, fit_log_scale, likely_sizes
from dprob_mcmc.support.arrays import Floats

_LEVEL = 0.001
"""The level of the test, for all the predictors together."""
_DEGREES = np.arange(3, 7)
_CURVES = 3


def p_values(fields: Fields, residual: Floats) -> Floats:
    """Test, by group, whether polynomials in the standardised residuals' ranks vary along it."""
    squares = np.minimum(residual**2, 25 * np.mean(residual**2))
    log_scale = fit_log_scale(fields, squares[:, None], likely_sizes(fields, squares))[1:, 0]
    ranks = (2 * rankdata(residual * np.exp(-fields.basis @ log_scale)) - 1) / len(residual) - 1
    scores = legvander(ranks, _DEGREES[-1])[:, _DEGREES] * np.sqrt(2 * _DEGREES + 1)
    by_group = []
    for columns, is_curve in zip(fields.groups, fields.is_curve, strict=True):
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        vectors = vectors[:, sizes > 1e-6][:, : _CURVES if is_curve else None]
        distances = ((vectors.T @ scores) ** 2).sum(axis=0)
        by_group.append(len(_DEGREES) * chdtrc(max(vectors.shape[1], 1), distances.max()))
    return np.array(by_group)


def tilting_groups(fields: Fields, residual: Floats) -> list[int]:
    """The groups that may tilt the mixture. A predictor's line and its curve come together."""
    predictors = np.cumsum(~fields.is_curve)
    is_clear = p_values(fields, residual) < _LEVEL / len(predictors)
    return np.flatnonzero(np.isin(predictors, predictors[is_clear])).tolist()
