"""The zeros: whether counts have as many as their family says."""

from collections.abc import Iterator
from itertools import chain
from typing import cast

import numpy as np

from dprob_mcmc.candidates.fitted import CountModel
from dprob_mcmc.checks.advice import Advice, Remedy, side_formulas
from dprob_mcmc.checks.aspects.counts import (
    GENERALISED,
    WIDEST,
    CountAspect,
    family_of,
    overdispersed_families,
)
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.replicates.draw import StoredDraws
from dprob_mcmc.checks.replicates.refits import CountRegression, Refitted
from dprob_mcmc.families.discrete import EXTRA_ZEROS, Discrete
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.support.arrays import Floats

_INFLATED = Remedy(
    "List the model as GLM(..., zero_inflated=True)", "extra zeros", changes={"zero_inflated": True}
)
_TRUNCATED = Remedy(
    "List the model as GLM(..., truncated=True)",
    "truncation",
    changes={"truncated": True, "zero_inflated": False},
)
_ELSEWHERE = "The zeros fall in other rows than it expects."
_HURDLE = Remedy(
    "List the model as GLM(..., hurdle=True)",
    "a hurdle",
    changes={"hurdle": True, "zero_inflated": False},
)


def _formulas(case: Case, argument: str) -> Iterator[Remedy]:
    """Propose formulas for the extra zeros, or for a hurdle."""
    changes = {"zero_inflated": False, "hurdle": False} | {argument: True}
    if not case.result.problem.data.y.min():
        yield from side_formulas(case.result.problem, case.model, argument, **changes)


def _too_few(case: Case) -> Advice:
    return Advice(
        "There are too few zeros.",
        chain([_TRUNCATED, _HURDLE], _formulas(case, "hurdle"), [GENERALISED]),
        "See whether rows with none went unrecorded, or give the zeros a smaller chance of their "
        "own, as a hurdle model can.",
    )


def _zeros(case: Case) -> tuple[int, float]:
    """How many zeros there are, and how many the candidate expects."""
    observed = int((case.result.problem.data.y == 0).sum())
    return observed, cast(CountModel, case.fitted).expected_zeros


def _is_about_right(case: Case) -> bool:
    """Whether the number of zeros is within a standard deviation of the expected one."""
    observed, expected = _zeros(case)
    return bool((observed - expected) ** 2 < expected * (1 - expected / case.result.rows))


class ZerosAspect(CountAspect):
    """Too many zeros, or too few."""

    name = "zeros"
    fault = "it has the zeros wrong"
    parameter = EXTRA_ZEROS
    subject = "the chance of an extra zero"
    excusing_family = NegativeBinomial()

    def excess(self, regression: CountRegression, family: Discrete, refits: Refitted) -> Floats:
        chance = np.exp(family.log_zero(refits.eta, regression.counts.trials))
        return ((refits.values == 0) - chance) / np.sqrt(chance + 0.05)

    def at_one_draw(self, replicates: StoredDraws) -> Floats:
        values, span = replicates.values, replicates.fair_span
        chance = (values == 0).mean(axis=1, keepdims=True)
        zeros = ((values == 0) - chance) / np.sqrt(chance + 0.05)
        # What an error in the mean would add is taken off, by their covariance with the residuals.
        covariance = -(chance / np.sqrt(chance + 0.05) / replicates.sds)[:, 0] * values.mean(axis=1)
        return zeros - covariance[:, None] * (span @ (span.T @ replicates.standard))

    def consequence(self, case: Case) -> str:
        observed, expected = _zeros(case)
        where = ", but not in the rows where it expects them" * _is_about_right(case)
        return f"it expects {expected:,.0f} zeros, and there are {observed:,}{where}"

    def advice(self, case: Case) -> Advice:
        observed, expected = _zeros(case)
        is_inflated, otherwise = self.parameter in family_of(case).auxiliary, self.let_it_move(case)
        if observed < expected and not _is_about_right(case):
            return _too_few(case)
        formulas = chain(_formulas(case, "zero_inflated"), _formulas(case, "hurdle"))
        if is_inflated:
            remedies = chain(formulas, [WIDEST])
            return Advice("The share of extra zeros changes from row to row.", remedies, otherwise)
        where = _ELSEWHERE * _is_about_right(case)
        return Advice(
            where, chain([_INFLATED, *overdispersed_families(case), WIDEST], formulas), otherwise
        )

    def own_noise_advice(self, case: Case) -> Advice:
        observed, expected = _zeros(case)
        if _is_about_right(case):
            kinds = ["zero_inflated", "hurdle"]
            if (recipe := Recipe.of(case.result.problem, case.model)) and recipe.hurdle:
                kinds.reverse()
            formulas = chain.from_iterable(_formulas(case, kind) for kind in kinds)
            return Advice(_ELSEWHERE, formulas, "Give the chance of a zero predictors of its own.")
        if observed < expected:
            return _too_few(case)
        return Advice(
            "There are too many zeros.",
            chain([_INFLATED], _formulas(case, "zero_inflated"), _formulas(case, "hurdle")),
            "Let it have more: by extra zeros if it has none, or else by a wider prior "
            "or predictors for their chance.",
        )
