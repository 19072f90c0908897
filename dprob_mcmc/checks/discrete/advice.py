"""What to try for each part of a candidate for events or counts that is wrong."""

import numpy as np

from dprob_mcmc.checks.discrete.cost import DiscreteCost
from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.checks.mean_advice import for_the_mean
from dprob_mcmc.checks.remedies import Advice, Remedy
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.results.record import Result

_INFLATED = Remedy(
    "List the model as GLM(..., zero_inflated=True)", "extra zeros", changes={"zero_inflated": True}
)
_BOTH = Remedy(
    'List the model as GLM(..., family="negative_binomial", zero_inflated=True)',
    "a negative binomial and extra zeros",
    changes={"family": "negative_binomial", "zero_inflated": True},
)
TOO_FEW_ZEROS = Advice(
    "There are too few zeros.",
    otherwise="See whether rows with none went unrecorded, or give the zeros a smaller chance of "
    "their own, as a hurdle model in PyMC or Bambi can.",
)


def too_little(is_bounded: bool) -> Advice:
    cause = (
        "the trials of a row compete, or have different chances"
        if is_bounded
        else "the counts have a ceiling, or come at regular intervals"
    )
    return Advice(
        "The counts vary less than the family allows, so its intervals are too wide.",
        otherwise=f"See whether {cause}. A narrower family can be written in PyMC.",
    )


def _moving(result: Result, what: str, extra: str) -> str:
    """With those along which the reference found this extra to move."""
    slopes = result.settings.get("constants", {}).get("slopes", ())
    names = dict.fromkeys(own["predictor"] for own in slopes if own["extra"] == extra)
    along = " and ".join(filter(None, names)) or "the predictors"
    return f"Let {what} change with {along}, in PyMC or Bambi."


def _wider(result: Result) -> Remedy:
    is_listed = result.problem.specification.candidates is not None
    option = 'family="negative_binomial"'
    return Remedy(
        f"List the model as GLM(..., {option})" if is_listed else f"Use {option}",
        "a negative binomial",
        changes={"family": "negative_binomial"},
    )


def _for_the_dispersion(
    result: Result, family: Discrete, cost: DiscreteCost, faults: list[str]
) -> Advice:
    if cost.varies_less:
        return too_little(family.is_bounded)
    if "mean" in faults and cost.variance_ratio < 1:
        return Advice(otherwise="It may come from the wrong mean. Mend that, and test again.")
    otherwise = _moving(result, "the dispersion", OVERDISPERSION)
    if OVERDISPERSION in family.extras:
        return Advice(
            "The variance does not grow with the mean as the model's does.",
            [_BOTH],
            otherwise,
        )
    if family.is_bounded:
        return Advice(
            "The trials of a row are not independent.",
            otherwise="Look for what they share, or fit a beta-binomial model in PyMC or Bambi.",
        )
    return Advice(remedies=[_wider(result), _BOTH], otherwise=otherwise)


def _for_the_zeros(result: Result, family: Discrete, cost: DiscreteCost) -> Advice:
    observed, expected = cost.zeros
    otherwise = _moving(result, "the chance of an extra zero", EXTRA_ZEROS)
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
