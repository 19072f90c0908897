"""Checks of generalised linear candidates: their families, their number, and separation."""

import numpy as np

from dprob_mcmc.candidates.glm.candidates import GeneralisedSet
from dprob_mcmc.candidates.glm.fits import WEAK_PRIOR_SD
from dprob_mcmc.candidates.sets import CandidateSet, Columns
from dprob_mcmc.candidates.spaces import Searched
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.support import limits


def _separating_terms(candidates: GeneralisedSet, columns: Columns, model: int) -> list[str]:
    """Each term that separates by itself, or else a few that do so together."""
    candidate = candidates.at_rows(model)
    names = [":".join(piece.part.label for piece in product) for product in columns.products]
    terms = list(dict.fromkeys(names[column] for column in candidate.columns if column))

    def separate(chosen: list[str]) -> bool:
        used = [column for column in candidate.columns if not column or names[column] in chosen]
        family = candidate.kind.plain if candidates.counts.has_plain_mean else candidate.kind
        fits = used and candidates.fitter.fit(family, np.array([used]))
        return bool(fits and fits.is_separated[0])

    if alone := [term for term in terms if separate([term])]:
        return alone
    for term in terms[::-1]:
        if separate(rest := [other for other in terms if other != term]):
            terms = rest
    return terms


def check_generalised(candidates: GeneralisedSet, columns: Columns) -> list[str]:
    """Refuse a family or a number of fits that cannot be had, and warn of separation."""
    space, counts, notes = candidates.space, candidates.counts, []
    if counts.has_known_variance and any(family.auxiliary for family in candidates.families):
        raise InputError(
            "Every row has one trial, which cannot show overdispersion. Give the trials with "
            'trials= or cbind(events, others), or use family="bernoulli".'
        )
    if (
        not isinstance(space, Searched)
        and space.most * len(counts.values) > limits.GENERALISED_CELLS
    ):
        raise InputError(
            f"Each of {space.most:,} subsets needs a fit of its own to {len(counts.values):,} "
            f"rows, and models times rows may be {limits.GENERALISED_CELLS:,}. Leave search out, "
            "keep some terms in every model with always= (--always), or list the models with "
            "candidates=."
        )
    separated = [model for model in space.widest if candidates.at_rows(model).fits.is_separated[0]]
    terms = {t: None for m in separated for t in _separating_terms(candidates, columns, m)}
    if terms:
        notes.append(
            f"Separation by {quoted(terms)}: some rows can be fitted perfectly, so the likelihood "
            "has no maximum. Each model in which that happens gets a weak normal prior on its "
            f"slopes, with a standard deviation of {WEAK_PRIOR_SD:g} for a factor's level or for "
            "two standard deviations of a number. Its largest coefficients owe their size to that "
            "prior."
        )
    return notes


def require_room(candidates: CandidateSet, draws: int) -> None:
    """Refuse more draws than there is memory for, if each must keep several masses in each row."""
    plain = candidates.closed_forms
    if isinstance(plain, GeneralisedSet) and (by_row := plain.needs.by_row):
        if draws > (most := 2 * limits.LATENT_CELLS // by_row.nodes.size):
            raise InputError(
                f"With this family and these rows there is room for {most:,} draws in all, and not "
                f'for {draws:,}. Use fewer draws or chains, or method="eb".'
            )
