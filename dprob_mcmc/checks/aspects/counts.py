"""What the dispersion and the zeros share. Each is the job of one auxiliary parameter.

Both tests are two-sided. A model that has the parameter gets the overall level right by
construction, so its test is of a trend with the mean or with a predictor. But that parameter can
only add variance or zeros, so the model is also tested for having too much of them with the
parameter at zero.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, cast

import numpy as np

from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.checks.advice import Remedy, side_formulas
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.replicates.base import CountReplicates
from dprob_mcmc.checks.replicates.draw import StoredDraws
from dprob_mcmc.checks.replicates.refits import CountRegression, Refitted
from dprob_mcmc.checks.replicates.tails import centred_ranks, trends_along
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.discrete import OVERDISPERSION, Discrete
from dprob_mcmc.support.arrays import Floats

WIDEST = Remedy(
    'List the model as GLM(..., family="negative_binomial", zero_inflated=True)',
    "a negative binomial and extra zeros",
    changes={"family": "negative_binomial", "zero_inflated": True},
)


GENERALISED = Remedy(
    'List the model as GLM(..., family="generalised_poisson")',
    "a generalised Poisson",
    changes={"family": "generalised_poisson"},
)


def family_of(case: Case) -> Discrete:
    """The family of a generalised linear candidate, before it is fitted."""
    return cast(GeneralisedModel, case.fitted).kind


def overdispersed_families(case: Case) -> Iterator[Remedy]:
    """Propose each family of this response that has overdispersion."""
    response = FAMILIES[case.result.problem.specification.response.name].response
    is_listed = case.result.is_listed
    for name, family in FAMILIES.items():
        if family.response == response and OVERDISPERSION in family.load()().auxiliary:
            option = f'family="{name}"'
            text = f"List the model as GLM(..., {option})" if is_listed else f"Use {option}"
            yield Remedy(text, f"a {name.replace('_', ' ')}", changes={"family": name})


def moving_dispersion(case: Case) -> Iterator[Remedy]:
    """Propose formulas for the dispersion, in its own family or else one that has some."""
    problem = case.result.problem
    if recipe := Recipe.of(problem, case.model):
        wider = (remedy.changes["family"] for remedy in overdispersed_families(case))
        family = recipe.family if FAMILIES[recipe.family].has_spread else next(wider)
        yield from side_formulas(problem, case.model, "spread", family=family)


class CountAspect(Aspect):
    """An aspect of the noise of events or counts."""

    parameter: ClassVar[str]
    subject: ClassVar[str]
    """The auxiliary parameter, in words."""
    excusing_family: ClassVar[Discrete]
    """The family that has the other aspect's parameter, and so could pass for this fault."""

    @abstractmethod
    def excess(self, regression: CountRegression, family: Discrete, refits: Refitted) -> Floats:
        """By data set and row, how far the responses exceed what this family expects."""

    @abstractmethod
    def at_one_draw(self, replicates: StoredDraws) -> Floats:
        """The same for a sampled model, by row and data set."""

    def weights(self, regression: CountRegression) -> Floats:
        """What each row's excess counts for in the overall level."""
        return np.ones(len(regression.span))

    def by_refits(self, regression: CountRegression, refits: Refitted, contrasts: Floats) -> Floats:
        """By data set, the statistics that `tail_share` takes."""
        without = refits.family.without(self.parameter)
        level = self.excess(regression, without, refits) @ self.weights(regression)
        if self.parameter not in regression.family.auxiliary:
            return np.vstack([level, np.zeros((1 + contrasts.shape[1], len(level)))])
        excess = self.excess(regression, refits.family, refits)
        with_the_mean = excess @ centred_ranks(regression.eta.round(9))
        return np.vstack([with_the_mean, level.clip(max=0), trends_along(contrasts, excess.T)])

    def p_value(self, replicates: CountReplicates) -> float:
        return replicates.p_value(self)

    def floor(self, case: Case) -> float:
        return float(self.parameter not in family_of(case).auxiliary)

    def let_it_move(self, case: Case) -> str:
        """Advise that the parameter follow the predictors that the reference's follows."""
        slopes = case.result.settings.get("constants", {}).get("slopes", ())
        names = dict.fromkeys(s["predictor"] for s in slopes if s["extra"] == self.parameter)
        along = " and ".join(filter(None, names)) or "the predictors"
        return f"Let {self.subject} change with {along}, in PyMC or Bambi."
