"""A response of events or counts at the clean rows, and its candidates' checks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.fits import WEAK_PRIOR_SD
from dprob_mcmc.candidates.glm.pool import GeneralisedCandidates
from dprob_mcmc.candidates.searched import Searched
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.discrete import Counts
from dprob_mcmc.problem.columns import Columns
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Bools, Floats


def _is_fraction(values: Floats) -> Bools:
    return np.abs(values - values.round()) > 1e-9 * (1 + np.abs(values) / 1e4)


def counts_of(
    settings: dict[str, Any],
    name: str,
    values: Floats,
    index: pd.Index,
    evaluate: Callable[[str], Floats],
) -> Counts:
    """`evaluate` gives an expression's values at the rows."""

    def refuse(is_bad: Bools, subject: str, shown: Floats, reason: str) -> None:
        if len(bad := np.flatnonzero(is_bad)):
            where = row_name(index, bad[0])
            raise InputError(f"{subject} is {shown[bad[0]]:.10g} in {where}, {reason}")

    subject, is_bounded = f"The response {name}", FAMILIES[settings["name"]].response == "events"
    refuse(values < 0, subject, values, "and a count cannot be negative.")
    trials = evaluate(settings["trials"]) if settings["trials"] else np.ones(len(values))
    reason = "and must be a whole number of at least 1. Drop any row with no trials."
    refuse(_is_fraction(trials) | (trials < 0.5), "The number of trials", trials, reason)
    trials = trials.round()
    if settings["asked"]["trials"] and _is_fraction(values).any() and values.max() <= 1:
        # They may have been kept in single precision since they were rounded.
        digits = next((d for d in range(1, 7) if np.allclose(values, values.round(d), 1e-7, 0)), 7)
        events = values * trials
        is_off = np.abs(events - events.round()) > trials * 0.51 * 10.0**-digits
        refuse(is_off, subject, values, "and no whole number of its trials gives that proportion.")
        values = events.round()
    if is_bounded and not settings["trials"]:
        reason = (
            "and must be 0 or 1, or have two labels. For counts of events or proportions, give "
            'family="binomial" and trials=, or write cbind(events, others).'
        )
        refuse((values != 0) & (values != 1), subject, values, reason)
    remedy = "" if is_bounded else " For a rate, model the count and give exposure=."
    refuse(_is_fraction(values), subject, values, f"and a count must be a whole number.{remedy}")
    values = values.round()
    if is_bounded:
        reason = "which is more than its trials. A percentage must first be divided by 100."
        refuse(values > trials, subject, values, reason)
    largest = np.maximum(values, trials)
    reason = f"and the limit is {limits.COUNT:,}. The Gaussian family suits such counts."
    refuse(largest > limits.COUNT, "A count", largest, reason)
    offset = evaluate(settings["offset"]) if settings["offset"] else np.zeros(len(values))
    refuse(np.abs(offset) > 50, "The offset", offset, "which is too large. Does it lack a log()?")
    if (is_bounded and (values == trials).all()) or not np.ptp(values):
        if not (settings["trials"] and np.ptp(values / trials)):
            raise InputError(f"{subject} has only one value, so there is nothing to model.")
    return Counts(values, trials, offset)


def kind_of(settings: dict[str, Any], counts: Counts) -> str:
    """The key of the reference that suits them."""
    if FAMILIES[settings["name"]].response == "counts":
        return "counts"
    return "grouped" if counts.trials.max() > 1 else "binary"


def _separating_terms(candidates: GeneralisedCandidates, columns: Columns, model: int) -> list[str]:
    """Each that separates by itself, or else a few that do so together."""
    candidate = candidates.at_rows(model)
    names = [":".join(piece.part.label for piece in product) for product in columns.products]
    terms = list(dict.fromkeys(names[column] for column in candidate.columns if column))

    def separate(chosen: list[str]) -> bool:
        own = [column for column in candidate.columns if not column or names[column] in chosen]
        found = own and candidates.fitter.fit(candidate.kind.plain, np.array([own]))
        return bool(found and found.is_separated[0])

    if alone := [term for term in terms if separate([term])]:
        return alone
    for term in terms[::-1]:
        if separate(rest := [other for other in terms if other != term]):
            terms = rest
    return terms


def check_models(candidates: GeneralisedCandidates, columns: Columns) -> list[str]:
    space, counts, notes = candidates.space, candidates.counts, []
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
    if (
        counts.trials.max() > 1
        and counts.values.max() == 1
        and (counts.trials[counts.values > 0] > 1).any()
    ):
        notes.append(
            "The response is 0 or 1 throughout, and was taken for a count of events and not for a "
            "proportion. If 1 means every trial, multiply it by the trials."
        )
    return notes
