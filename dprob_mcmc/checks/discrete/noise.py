"""The tests of a count's dispersion and of its zeros, by simulating and refitting the model.

Both are two-sided. A model that has the parameter in question gets the overall level right by
construction, so its test is of a trend with the mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.discrete.mean import reach
from dprob_mcmc.checks.discrete.replicates import Refits, Regression
from dprob_mcmc.checks.outcome import lowest
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress


def _trend(regression: Regression) -> Floats:
    return rankdata(regression.eta.round(9)) / (len(regression.eta) + 1) - 0.5


def _dispersion(regression: Regression, found: Refits) -> Floats:
    """Rows weigh in between Pearson's statistic and the negative binomial's score test."""
    trials, has_own = regression.counts.trials, OVERDISPERSION in regression.family.extras
    squares = (found.values - trials * found.family.mean(found.eta)) ** 2
    variance = found.family.variance(found.eta, trials).clip(1e-9)
    # One event where a thousandth was expected says nothing about the dispersion.
    excess = (squares - variance) / (variance + 0.1)
    return excess @ (_trend(regression) if has_own else np.sqrt(reach(regression, regression.eta)))


def _zeros(regression: Regression, found: Refits) -> Floats:
    chance = np.exp(found.family.log_kernel(np.zeros(1), found.eta, regression.counts.trials))
    excess = ((found.values == 0) - chance) / np.sqrt(chance + 0.05)
    has_own = EXTRA_ZEROS in regression.family.extras
    return excess @ _trend(regression) if has_own else excess.sum(axis=1)


_STATISTICS: dict[str, Callable[[Regression, Refits], Floats]] = {
    "dispersion": _dispersion,
    "zeros": _zeros,
}


def two_sided(values: Floats) -> float:
    """The first one's rank from the nearer end. Between the two ends, the longer way wins."""
    centred = values - np.median(values)
    if np.ptp(values) < 1e-6:
        return 1.0
    depth = np.minimum(rankdata(centred.round(7), "max"), rankdata(-centred.round(7), "max"))
    key = depth + 0.5 / (1 + np.abs(centred))
    return float(np.mean(key <= key[0]))


def _simulated(regression: Regression, parts: Sequence[str], count: int, seed: int) -> Floats:
    """The statistics, by part and data set."""
    refits = regression.refits(seed, slice(0, count))
    return np.hstack([[_STATISTICS[part](regression, own) for part in parts] for own in refits])


def p_values(
    regression: Regression, parts: Sequence[str], count: int, seed: int, show: bool
) -> dict[str, float]:
    """Overdispersion makes zeros, and extra zeros make overdispersion. So if both tests reject a
    Poisson model, the fault that fits worse must also stand when the other is allowed for."""
    with progress("Simulating the noise", 2, show) as meter:
        values = dict(zip(parts, _simulated(regression, parts, count, seed), strict=True))
        found = {part: two_sided(own) for part, own in values.items()}
        meter.advance()
        if len(parts) > 1 and max(found.values()) <= LEVEL and not regression.family.extras:
            wider = {"zeros": NegativeBinomial(), "dispersion": ZeroInflated(regression.family)}
            others = {part: replace(regression, family=family) for part, family in wider.items()}
            part = max(others, key=lambda part: others[part].log_kernel)
            if others[part].log_kernel > regression.log_kernel + 0.1:  # not if underdispersed
                side = np.sign(np.median(values[part]) - values[part][0])
                again = lowest(side * _simulated(others[part], [part], count, seed)[0])
                found[part] = max(found[part], min(2 * again, 1.0))
    return found
