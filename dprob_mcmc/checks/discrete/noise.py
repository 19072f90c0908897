"""The tests of a count's dispersion and of its zeros, by simulating and refitting the model.

Both are two-sided. A model that has the parameter in question gets the overall level right by
construction, so its test is of a trend with the mean. But that parameter can only add variance or
zeros, so the model is also tested for having too much of them with the parameter at zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.discrete.mean import reach
from dprob_mcmc.checks.discrete.replicates import Refits, Regression
from dprob_mcmc.checks.outcome import lowest
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress


def _trend(regression: Regression) -> Floats:
    return rankdata(regression.eta.round(9)) / (len(regression.eta) + 1) - 0.5


def _excess_variance(regression: Regression, family: Discrete, found: Refits) -> Floats:
    trials = regression.counts.trials
    squares = (found.values - trials * family.mean(found.eta)) ** 2
    variance = family.variance(found.eta, trials).clip(1e-9)
    # One event where a thousandth was expected says nothing about the dispersion.
    return (squares - variance) / (variance + 0.1)


def _excess_zeros(regression: Regression, family: Discrete, found: Refits) -> Floats:
    chance = np.exp(family.log_zero(found.eta, regression.counts.trials))
    return ((found.values == 0) - chance) / np.sqrt(chance + 0.05)


_PARTS = {"dispersion": (OVERDISPERSION, _excess_variance), "zeros": (EXTRA_ZEROS, _excess_zeros)}


def _statistics(regression: Regression, part: str, found: Refits) -> Floats:
    """By data set: a statistic that may be too high or too low, and a shortfall, which is zero
    or less.

    For the dispersion, rows weigh in between Pearson's statistic and the negative binomial's
    score test.
    """
    extra, excess = _PARTS[part]
    weights = np.sqrt(reach(regression, regression.eta)) ** (part == "dispersion")
    level = excess(regression, found.family.without(extra), found) @ weights
    if extra not in regression.family.extras:
        return np.array([level, 0 * level])
    trend = excess(regression, found.family, found) @ _trend(regression)
    return np.array([trend, level.clip(max=0)])


def _depths(values: Floats) -> Floats:
    """Each one's rank from the nearer end. Between the two ends, the longer way wins."""
    centred = values - np.median(values)
    if np.ptp(values) < 1e-6:
        return np.full(len(values), np.inf)
    depth = np.minimum(rankdata(centred.round(7), "max"), rankdata(-centred.round(7), "max"))
    return depth + 0.5 / (1 + np.abs(centred) / centred.std())


def two_sided(values: Floats, shortfalls: Floats | None = None) -> float:
    """The share of the data sets that are as far out as the first, by either statistic."""
    depths = _depths(values)
    if shortfalls is not None:
        own = np.where(shortfalls < np.median(shortfalls), _depths(shortfalls), np.inf)
        depths = np.minimum(depths, own)
    return float(np.mean(depths <= depths[0]))


def _simulated(regression: Regression, parts: Sequence[str], count: int, seed: int) -> Floats:
    """By part, statistic and data set."""
    refits = regression.refits(seed, slice(0, count))
    return np.dstack([[_statistics(regression, part, own) for part in parts] for own in refits])


def p_values(
    regression: Regression, parts: Sequence[str], count: int, seed: int, show: bool
) -> dict[str, float]:
    """Overdispersion makes zeros, and extra zeros make overdispersion. So if both tests reject a
    Poisson model, the fault that fits worse must also stand when the other is allowed for."""
    with progress("Simulating the noise", 2, show) as meter:
        values = dict(zip(parts, _simulated(regression, parts, count, seed), strict=True))
        found = {part: two_sided(*own) for part, own in values.items()}
        meter.advance()
        if len(parts) > 1 and max(found.values()) <= LEVEL and not regression.family.extras:
            wider = {"zeros": NegativeBinomial(), "dispersion": ZeroInflated(regression.family)}
            others = {part: replace(regression, family=family) for part, family in wider.items()}
            part = max(others, key=lambda part: others[part].log_kernel)
            if others[part].log_kernel > regression.log_kernel + 0.1:  # not if underdispersed
                side = np.sign(np.median(values[part][0]) - values[part][0, 0])
                again = lowest(side * _simulated(others[part], [part], count, seed)[0, 0])
                found[part] = max(found[part], min(2 * again, 1.0))
    return found
