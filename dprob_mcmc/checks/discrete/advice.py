"""What to try for each part of a candidate for events or counts that is wrong."""

import numpy as np

from dprob_mcmc.checks.discrete.cost import DiscreteCost
from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.checks.mean_advice import for_the_mean
from dprob_mcmc.checks.remedies import Advice, Remedy
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.results.record import Result

_INFLATED = Remedy(
    "List it as GLM(..., zero_inflated=True)", "extra zeros", changes={"zero_inflated": True}
)
_BOTH = Remedy(
    'List it as GLM(..., family="negative_binomial", zero_inflated=True)',
    "a negative binomial and extra zeros",
    changes={"family": "negative_binomial", "zero_inflated": True},
)
TOO_LITTLE = Advice(
    "The counts vary less than the family allows, so its intervals are too wide.",
    otherwise="No family here varies less. See whether the counts have a ceiling or come at "
    "regular intervals, or write a narrower family in PyMC.",
)
TOO_FEW_ZEROS = Advice(
    "There are too few zeros.",
    otherwise="See whether rows with none went unrecorded. If so, fit a truncated model in PyMC or "
    "Bambi.",
)


def _wider(result: Result) -> Remedy:
    is_listed = result.problem.specification.candidates is not None
    option = 'family="negative_binomial"'
    return Remedy(
        f"List it as GLM(..., {option})" if is_listed else f"Use {option}",
        "a negative binomial",
        changes={"family": "negative_binomial"},
    )


def _for_the_dispersion(
    result: Result, family: Discrete, cost: DiscreteCost, faults: list[str]
) -> Advice:
    if cost.varies_less:
        return TOO_LITTLE
    if "mean" in faults and cost.variance_ratio < 1:
        return Advice(otherwise="It may come from the wrong mean. Mend that, and test again.")
    if OVERDISPERSION in family.extras:
        return Advice(
            "The variance does not grow with the mean as the model's does.",
            [_BOTH],
            "Give the dispersion predictors of its own, in PyMC or Bambi.",
        )
    if family.is_bounded:
        return Advice(
            "The trials of a row are not independent.",
            otherwise="Look for what they share, or fit a beta-binomial model in PyMC or Bambi.",
        )
    otherwise = "Give the dispersion predictors of its own, in PyMC or Bambi."
    return Advice(remedies=[_wider(result), _BOTH], otherwise=otherwise)


def _for_the_zeros(result: Result, family: Discrete, cost: DiscreteCost) -> Advice:
    observed, expected = cost.zeros
    otherwise = "Give the zeros predictors of their own, in PyMC or Bambi."
    if observed < expected - np.sqrt(expected) * (EXTRA_ZEROS in family.extras):
        return TOO_FEW_ZEROS
    if EXTRA_ZEROS in family.extras:
        return Advice("The share of extra zeros changes with the mean.", [_BOTH], otherwise)
    return Advice(remedies=[_INFLATED, _wider(result), _BOTH], otherwise=otherwise)


def advice(result: Result, model: int, faults: list[str], cost: DiscreteCost) -> dict[str, Advice]:
    family = candidate(result.problem, model).kind
    remedies = {
        "mean": lambda: for_the_mean(result, model),
        "dispersion": lambda: _for_the_dispersion(result, family, cost, faults),
        "zeros": lambda: _for_the_zeros(result, family, cost),
    }
    return {part: remedies[part]() for part in faults}
