"""The test of normal noise, whatever the mean and the spread.

Each data set's residuals are divided by a scale that is fitted to them. The statistic is a Bayes
factor over groups of their moments, and is calibrated on normal noise of the observed scale.
"""

import numpy as np
from numpy.polynomial.legendre import Legendre
from scipy.special import logsumexp, ndtr
from scipy.stats import rankdata

from dprob_mcmc.checks.evidence import STRENGTH_WEIGHTS, STRENGTHS
from dprob_mcmc.checks.leftovers import Leftovers
from dprob_mcmc.reference.fields import Fields, fit_log_scale, likely_sizes
from dprob_mcmc.support.arrays import Floats, blocks
from dprob_mcmc.support.progress import progress

_CELLS_AT_ONCE = 2**21
_GROUPS = {(0,): 3.0, (1,): 3.0, (2,): 1.0, (3,): 1.0, (2, 3): 1.0, tuple(range(2, 10)): 1.0}
"""Positions among the moments, with their prior weights."""
_LOCAL_WEIGHT = 2.0
_LEAST_SIZE = 0.03


def _moments(standard: Floats, contrasts: Floats) -> Floats:
    """By moment and data set: the third and fourth, eight that outliers cannot sway, and then
    how two of those change along each contrast."""
    standard = (standard - standard.mean(axis=0)) / standard.std(axis=0)
    ranks, squares = 2 * ndtr(standard) - 1, standard**2
    bounded = [Legendre.basis(degree)(ranks) for degree in range(3, 11)]
    overall = [np.mean(squares * standard, axis=0), np.log(np.mean(squares**2, axis=0))]
    overall += [values.mean(axis=0) for values in bounded]
    return np.vstack([overall, *(contrasts.T @ values for values in bounded[:2])])


def _log_evidence(moments: Floats) -> Floats:
    """For a shift in these moments. All the data sets alike give their mean and covariance."""
    centred = moments - moments.mean(axis=1, keepdims=True)
    precision = np.linalg.pinv(centred @ centred.T / centred.shape[1], hermitian=True)
    distances, signal = np.einsum("ij,ij->j", centred, precision @ centred), STRENGTHS[:, None]
    signal = signal / np.sqrt(len(moments))
    by_strength = (distances * signal / (1 + signal) - len(moments) * np.log1p(signal)) / 2
    return logsumexp(by_strength, axis=0, b=STRENGTH_WEIGHTS[:, None])


def statistics(leftovers: Leftovers, count: int, cores: int | None, show: bool) -> Floats:
    """The observed one first. A low one speaks against normal noise."""
    sample, is_free = leftovers.sample, leftovers.gain > 0
    fields, squares = Fields(sample), leftovers.observed**2
    sizes = likely_sizes(fields, squares).clip(_LEAST_SIZE)
    scale = np.exp(fields.basis @ fit_log_scale(fields, squares[:, None], sizes)[1:, 0])
    contrasts = rankdata(sample.inputs[is_free], axis=0) - (is_free.sum() + 1) / 2
    batches, parts = blocks(count, _CELLS_AT_ONCE // sample.rows), []
    with progress("Calibrating", len(batches), show) as meter:
        for batch in batches:
            left = leftovers.replicates(lambda rng: scale * rng.standard_normal(len(scale)), batch)
            standard = left * np.exp(-fields.basis @ fit_log_scale(fields, left**2, sizes)[1:])
            parts.append(_moments(standard[is_free], contrasts))
            meter.advance()
    moments, predictors = np.hstack(parts), contrasts.shape[1]
    groups = _GROUPS | {
        (10 + axis, 10 + predictors + axis): _LOCAL_WEIGHT / predictors
        for axis in range(predictors)
    }
    weights = np.array(list(groups.values()))[:, None]
    evidence = [_log_evidence(moments[list(group)]) for group in groups]
    return -logsumexp(evidence, axis=0, b=weights / weights.sum())
