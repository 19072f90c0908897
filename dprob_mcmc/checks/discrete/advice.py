"""What to try, for each part of a candidate for events or counts that is wrong."""

from collections.abc import Iterable

from dprob_mcmc.checks.advice import for_the_mean
from dprob_mcmc.checks.discrete.cost import DiscreteCost
from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.results.record import Result


def _for_the_dispersion(family: Discrete, cost: DiscreteCost) -> str:
    if OVERDISPERSION in family.extras:
        return (
            "The variance does not grow with the mean as a negative binomial's does. Use robust "
            "standard errors. The reference cannot measure this misfit."
        )
    if cost.variance_ratio < 1:
        return (
            "The counts vary less than the family allows, so its intervals are too wide. The "
            "reference cannot measure this misfit."
        )
    if family.is_bounded:
        return (
            "The trials of a row are not independent, so the intervals are too narrow. Look for "
            "what they share, or use a beta-binomial or a quasi-binomial model."
        )
    return 'Use family="negative_binomial".'


def _for_the_zeros(family: Discrete, cost: DiscreteCost) -> str:
    if EXTRA_ZEROS in family.extras:
        return (
            "The share of extra zeros changes with the mean, so give it predictors of its own. The "
            "reference cannot measure this misfit."
        )
    if cost.zeros[0] < cost.zeros[1]:
        return (
            "There are too few zeros. See whether rows with none went unrecorded. The reference "
            "cannot measure this misfit."
        )
    return "List a candidate as GLM(..., zero_inflated=True)."


def advice(result: Result, label: str, parts: Iterable[str], cost: DiscreteCost) -> dict[str, str]:
    family = candidate(result.problem, result.problem.model(label)).kind
    other = "another link" if family.is_bounded else "a predictor that is not in the data"
    remedies = {
        "mean": lambda: for_the_mean(result, label, other),
        "dispersion": lambda: _for_the_dispersion(family, cost),
        "zeros": lambda: _for_the_zeros(family, cost),
    }
    return {part: remedies[part]() for part in parts}
