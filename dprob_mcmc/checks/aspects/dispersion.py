"""The dispersion: whether counts vary as much as their family says."""

from itertools import chain
from typing import cast

import numpy as np

from dprob_mcmc.candidates.fitted import CountModel
from dprob_mcmc.candidates.tabulation.model import TabulatedModel
from dprob_mcmc.checks.advice import Advice
from dprob_mcmc.checks.aspects.counts import (
    GENERALISED,
    WIDEST,
    CountAspect,
    family_of,
    moving_dispersion,
    overdispersed_families,
)
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.replicates.draw import StoredDraws
from dprob_mcmc.checks.replicates.refits import CountRegression, Refitted
from dprob_mcmc.checks.simulation import outside
from dprob_mcmc.families.discrete import OVERDISPERSION, Discrete
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.wording import figure

_PLAIN_RATIO, _WIDER = 1.1, 1.05
_UNEVEN = "The variance does not change from row to row as the model's does."


def variance_ratio(case: Case) -> float:
    """The variance of the counts around the reference's mean, over what the candidate allows."""
    counts, rows = case.result.problem.data.counts, case.result.rows
    allowed = cast(CountModel, case.fitted).variances_at(case.result.by_row("linear"))
    squares = (counts.values - counts.trials * case.result.by_row("fitted")) ** 2 / (allowed + 0.1)
    freedom = max(rows - case.result.floors["mean"], 1)
    return float(squares.sum() / (allowed / (allowed + 0.1)).sum() * rows / freedom)


def _varies_less(case: Case) -> bool:
    """Whether the counts vary too little. A GLM's ratio can be low because the reference has fitted
    some noise, or by chance if it is overdispersed. So its own residuals must be below a Poisson's
    or a binomial's too."""
    if (ratio := variance_ratio(case)) >= 1 or case.fitted.has_own_noise:
        return ratio < 1
    counts, plain = case.result.problem.data.counts, family_of(case).plain
    allowed = plain.variance(plain.from_common(case.result.by_row("linear")), counts.trials)
    return bool(((counts.values - counts.trials * case.fitted.fitted) ** 2).sum() < allowed.sum())


def _too_little(case: Case) -> Advice:
    cause = case.words["too little variance"]
    return Advice(
        "The counts vary less than the family allows, so its intervals are too wide.",
        [GENERALISED],
        f"See whether {cause}. A narrower family can be written in PyMC.",
    )


class DispersionAspect(CountAspect):
    """Counts that vary too much or too little."""

    name = "dispersion"
    fault = "the counts do not vary as its family says"
    parameter = OVERDISPERSION
    subject = "the dispersion"
    excusing_family = ZeroInflated(Poisson())

    def excess(self, regression: CountRegression, family: Discrete, refits: Refitted) -> Floats:
        trials = regression.counts.trials
        squares = (refits.values - trials * family.mean(refits.eta)) ** 2
        variance = family.variance(refits.eta, trials).clip(1e-9)
        # One event where a thousandth was expected says nothing about the dispersion.
        return (squares - variance) / (variance + 0.1)

    def weights(self, regression: CountRegression) -> Floats:
        """Weights between those of Pearson's statistic and the negative binomial's score test."""
        return np.sqrt(regression.reach)

    def at_one_draw(self, replicates: StoredDraws) -> Floats:
        residuals, variances = outside(replicates.fair_span, replicates.standard), replicates.sds**2
        return variances / (variances + 0.1) * residuals**2

    def consequence(self, case: Case) -> str | None:
        if (ratio := variance_ratio(case)) < 1 and not _varies_less(case):
            return None  # the two ratios disagree
        clause = f"the counts' variance is {figure(ratio)} times what it allows"
        return clause + ", so its intervals are too narrow" * (ratio > _PLAIN_RATIO)

    def advice(self, case: Case) -> Advice:
        if _varies_less(case):
            return _too_little(case)
        if "mean" in case.faults and variance_ratio(case) < 1:
            cause = "The wrong mean may cause it, or hide its direction."
            return Advice(otherwise=f"{cause} Mend that, and test again.")
        if self.parameter in family_of(case).auxiliary:
            return Advice(
                _UNEVEN,
                chain(moving_dispersion(case), [GENERALISED, WIDEST]),
                self.let_it_move(case),
            )
        otherwise = case.words.get("shared cause") or self.let_it_move(case)
        remedies = chain(
            overdispersed_families(case), [WIDEST, GENERALISED], moving_dispersion(case)
        )
        return Advice(case.words.get("too much variance", ""), remedies, otherwise)

    def own_noise_advice(self, case: Case) -> Advice:
        counts, is_less = case.result.problem.data.counts, _varies_less(case)
        mean, variance = cast(TabulatedModel, case.fitted).arrays.pivot_moments
        if 1 / _PLAIN_RATIO < variance_ratio(case) < _PLAIN_RATIO:
            remedies = chain(moving_dispersion(case), overdispersed_families(case))
            return Advice(_UNEVEN, remedies, self.let_it_move(case))
        if variance.sum() > _WIDER * counts.canonical(mean / counts.trials)[1].sum():
            return Advice(
                f"The counts vary {'less' if is_less else 'more'} than the model allows.",
                chain(() if is_less else overdispersed_families(case), moving_dispersion(case)),
                "Widen the prior on its dispersion, or give it predictors."
                if not case.fitted.is_span_exact
                else self.let_it_move(case),
            )
        if is_less:
            return _too_little(case)
        return Advice(
            remedies=overdispersed_families(case),
            otherwise="Give it overdispersion, by its family or an effect for each row.",
        )
