"""Events out of some trials, and the special case of one trial in each row."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logit

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted, unknown
from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import EXTRA_ZEROS, Discrete
from dprob_mcmc.families.links import LINKS
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.options import Options
from dprob_mcmc.responses.base import Declaration, Evaluator, ResponseSettings
from dprob_mcmc.responses.discrete import NOT_WHOLE, DiscreteResponse, is_fraction, refuse
from dprob_mcmc.support.arrays import Floats, Ints

_EVENT_BY_OTHER = {"no": "yes", "n": "y", "false": "true", "f": "t", "0": "1"}
_EVENT_BY_OTHER |= {"failure": "success", "absent": "present", "negative": "positive"}
_RARE = 0.2


def _as_events(column: pd.Series, event: Any) -> tuple[pd.Series, str | None, list[str]]:
    """Zeros and ones, the label that a one stands for, and a warning if that was a guess."""
    is_numeric, name = columns.holds_numbers(column), column.name
    values = columns.as_numbers(column) if is_numeric else column
    if is_numeric and event is None:
        distinct = set(values.dropna())
        if distinct <= {0, 1} or len(distinct) != 2 or any(value % 1 for value in distinct):
            return values, None, []  # for the checks on numbers
    factor = columns.as_factor(values).cat.remove_unused_categories()
    levels, notes = list(factor.cat.categories), []
    if len(levels) != 2:
        remedy = "so there is nothing to model" if len(levels) < 2 else "and needs exactly two"
        raise InputError(f"The response {name!r} has the values {quoted(levels)}, {remedy}.")
    usual = [b for a, b in (levels, levels[::-1]) if _EVENT_BY_OTHER.get(a.lower()) == b.lower()]
    if event is not None:
        if (event := columns.level_text(event)) not in levels:
            raise unknown(f"value of {name!r} called", event, levels)
    elif usual:
        event = usual[0]
    else:
        event = levels[1]
        notes.append(
            f"The event is taken to be {name} = {event!r}, and not {levels[0]!r}. Give event= "
            "(--event) to choose."
        )
    return (factor == event).astype(float).where(factor.notna()), event, notes


class Events(DiscreteResponse):
    """The number of events in each row's trials."""

    references: ClassVar[tuple[str, ...]] = ("grouped",)
    aspects: ClassVar[tuple[str, ...]] = ("mean", "dispersion")
    plots = ("plot_fit",)
    words: ClassVar[dict[str, str]] = DiscreteResponse.words | {
        "linear predictor": "log odds of ",
        "canonical scale": "on the log odds",
        "means": "predicted probabilities",
        "average": "proportion",
        "too little variance": "the trials of a row compete, or have different chances",
        "too much variance": "The trials of a row are not independent.",
    }
    plain_family = Binomial()
    widest_family: ClassVar[Discrete] = BetaBinomial()
    links = tuple(LINKS)
    largest_overdispersion = 1.0

    @classmethod
    def declare(cls, given: Declaration, options: Options) -> Declaration:
        given = super().declare(given, options)
        left = parse(given.formula, list(given.table.columns)).response
        if not given.settings.trials and left and left.is_column:
            table, name = given.table.copy(), left.variables[0]
            table[name], event, notes = _as_events(table[name], options.event)
            settings = replace(given.settings, event=event)
            return replace(given, table=table, settings=settings, warnings=notes)
        if options.event is not None:
            raise InputError(
                "event= needs a response that is one column of two labels, with no trials."
            )
        return given

    @classmethod
    def read(
        cls, settings: ResponseSettings, name: str, values: pd.Series, evaluate: Evaluator
    ) -> DiscreteResponse:
        events = super().read(settings, name, values, evaluate)
        return events if events.trials.max() > 1 else Binary(events.values, *events.exposures)

    @classmethod
    def whole_numbers(
        cls, settings: ResponseSettings, subject: str, values: pd.Series, trials: pd.Series
    ) -> pd.Series:
        if settings.asked["trials"] and is_fraction(values).any() and values.max() <= 1:
            # Proportions may have been kept in single precision since they were rounded.
            exact = (d for d in range(1, 7) if np.allclose(values, values.round(d), 1e-7, 0))
            digits = next(exact, 7)
            events = values * trials
            is_off = np.abs(events - events.round()) > trials * 0.51 * 10.0**-digits
            reason = "and no whole number of its trials gives that proportion."
            refuse(is_off, subject, values, reason)
            values = events.round()
        if not settings.trials:
            reason = (
                "and must be 0 or 1, or have two labels. For counts of events or proportions, give "
                'family="binomial" and trials=, or write cbind(events, others).'
            )
            refuse((values != 0) & (values != 1), subject, values, reason)
        refuse(is_fraction(values), subject, values, NOT_WHOLE)
        reason = "which is more than its trials. A percentage must first be divided by 100."
        refuse(values.round() > trials, subject, values.round(), reason)
        return values.round()

    def cautions(self, name: str) -> list[str]:
        if self.values.max() > 1 or (self.trials[self.values > 0] == 1).all():
            return []
        return [
            "The response is 0 or 1 throughout, and was taken for a count of events and not for a "
            "proportion. If 1 means every trial, multiply it by the trials."
        ]

    @property
    def largest(self) -> Floats:
        return self.trials

    def rough(self) -> Floats:
        share = self.values.sum() / self.trials.sum()
        return np.log((self.values + share) / (self.trials - self.values + 1 - share))

    def canonical(self, means: Floats) -> tuple[Floats, Floats]:
        means = means.clip(1e-12, 1 - 1e-12)
        return logit(means), self.trials * means * (1 - means)

    def reach(self, means: Floats) -> Floats:
        return self.trials - 1

    def zero_parameters(self, has_free_noise: bool) -> list[str]:
        return [EXTRA_ZEROS] if has_free_noise else []

    def link_variance(self, family: Discrete) -> float:
        log_odds = logit(self.values.sum(keepdims=True) / self.trials.sum())
        return float(family.plain.stretch(family.plain.from_common(log_odds))[0] ** -2)


class Binary(Events):
    """Whether the event happened, in one trial a row."""

    references = ("binary",)
    aspects = ("mean",)
    checks = ()
    widest_family = Binomial()
    has_known_variance = True

    def pilot_order(self, order: Ints) -> Ints:
        """Zeros and ones take turns if either is rare, so that the rare ones are all there."""
        is_zero = self.values[order] == 0
        if min(is_zero.mean(), 1 - is_zero.mean()) >= _RARE:
            return order
        turns = np.where(is_zero, is_zero.cumsum(), (~is_zero).cumsum())
        return order[np.argsort(turns, kind="stable")]
