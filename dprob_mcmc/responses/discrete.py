"""What events and counts share: whole numbers, with trials and an offset."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, UNDERDISPERSION, Discrete
from dprob_mcmc.families.widening import widened
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.formulas.formula import Split, parse, split
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.options import Options
from dprob_mcmc.responses.base import Declaration, Evaluator, Response, ResponseSettings
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints

NOT_WHOLE = "and a count must be a whole number."


def _column(name: str, value: Any, data: pd.DataFrame) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be the name of a column, not {type(value).__name__}.")
    if value not in data:
        raise unknown("column", value, data.columns)
    return quote(value)


def _exposure(name: Any, data: pd.DataFrame) -> str:
    source, values = _column("exposure", name, data), columns.as_numbers(data[name])
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"The exposure {name!r} is {values.iloc[bad[0]]:g} in "
            f"{columns.row_name(data.index, bad[0])}, and must be above zero. A row with no "
            "exposure says nothing about a rate, so drop it."
        )
    return f"log({source})"


def _bare_formula(label: Any, text: Any, main: Split, names: list[str]) -> str:
    """A candidate's formula without the trials and the offset, which must be the main one's."""
    theirs = split(text, names)
    if parse(theirs.formula, names).response not in (None, parse(main.formula, names).response):
        raise InputError(
            f"Candidate {label!r} has another response than the formula. Divergences from "
            "different responses cannot be compared."
        )
    if theirs.trials not in (None, main.trials) or theirs.offsets not in ((), main.offsets):
        raise InputError(
            f"Candidate {label!r} has other trials or another offset than the formula. They belong "
            "to the response, and every candidate shares them: give them in the formula alone."
        )
    return theirs.formula


def is_fraction(values: pd.Series) -> pd.Series:
    """Whether each value is further from a whole number than rounding errors could put it."""
    return (values - values.round()).abs() > 1e-9 * (1 + values.abs() / 1e4)


def refuse(is_bad: Any, subject: str, shown: pd.Series, reason: str) -> None:
    """Raise an error about the first bad row, if there is one."""
    if len(bad := np.flatnonzero(is_bad)):
        where = columns.row_name(shown.index, bad[0])
        raise InputError(f"{subject} is {shown.iloc[bad[0]]:.10g} in {where}, {reason}")


def discrete(family: str, link: str, zero_inflated: bool = False) -> Discrete:
    """Make the family that a user has named."""
    plain = FAMILIES[family].load().with_link(link)
    return ZeroInflated(plain) if zero_inflated else plain


class DiscreteResponse(Response):
    """Events out of some trials, or counts with no upper limit."""

    measure = "discrete"
    checks: ClassVar[tuple[str, ...]] = ("dispersion",)
    words: ClassVar[dict[str, str]] = {
        "coefficients": "On the link's scale",
        "noise": "the dispersion is how much the counts vary",
    }
    tolerance = 0.02
    """Events and counts say less than measurements, so the same divergence is a larger error."""
    furthest = 30.0
    plain_family: ClassVar[Discrete]
    """The family with the canonical link and no auxiliary parameters."""
    widest_family: ClassVar[Discrete]
    """The family that the reference starts from."""
    links: ClassVar[tuple[str, ...]] = ()
    """The links among which the reference may choose."""
    least_overdispersion: ClassVar[float] = 0.0
    largest_overdispersion: ClassVar[float]
    has_plain_mean: ClassVar[bool] = True
    """Whether a model's mean is that of its plain family, whatever its auxiliary parameters."""
    has_known_variance: ClassVar[bool] = False
    """Whether the mean settles the whole distribution, so that nothing else can be wrong."""

    @classmethod
    def declare(cls, given: Declaration, options: Options) -> Declaration:
        for name, value in {
            "noise=": options.noise,
            "g=": options.g,
            "prior_covariance=": options.prior_covariance,
            "weights=": options.weights,
            'mean="zero"': options.mean == "zero" or None,
        }.items():
            if value is not None:
                raise InputError(f"{name} is for the Gaussian family alone. Leave it out.")
        table, names = given.table, list(given.table.columns)
        main = split(given.formula, names)
        has_trials = FAMILIES[given.settings.name].has_trials
        if main.trials and (not has_trials or options.trials is not None):
            raise InputError(
                'cbind(events, others) goes with family="binomial", and with no trials=.'
            )
        trials = main.trials if options.trials is None else _column("trials", options.trials, table)
        offsets = list(main.offsets)
        if options.exposure is not None:
            offsets.append(_exposure(options.exposure, table))
        if len({text.replace(" ", "") for text in offsets}) < len(offsets):
            raise InputError(
                "The exposure is in an offset() too, and would count twice. Give it once."
            )
        asked = {"trials": options.trials, "exposure": options.exposure}
        offset = " + ".join(offsets) or None
        settings = replace(given.settings, trials=trials, offset=offset, asked=asked)
        formulas = {k: _bare_formula(k, text, main, names) for k, text in given.formulas.items()}
        return Declaration(main.formula, table, formulas, settings)

    @classmethod
    def read(
        cls, settings: ResponseSettings, name: str, values: pd.Series, evaluate: Evaluator
    ) -> "DiscreteResponse":
        def column(text: str | None, default: float) -> pd.Series:
            return pd.Series(evaluate(text) if text else default, values.index)

        subject = f"The response {name}"
        refuse(values < 0, subject, values, "and a count cannot be negative.")
        trials = column(settings.trials, 1.0)
        reason = "and must be a whole number of at least 1. Drop any row with no trials."
        refuse(is_fraction(trials) | (trials < 0.5), "The number of trials", trials, reason)
        trials = trials.round()
        values = cls.whole_numbers(settings, subject, values, trials)
        largest = values.clip(lower=trials.to_numpy())
        reason = f"and the limit is {limits.COUNT:,}. The Gaussian family suits such counts."
        refuse(largest > limits.COUNT, "A count", largest, reason)
        offset = column(settings.offset, 0.0)
        refuse(offset.abs() > 50, "The offset", offset, "which is too large. Does it lack a log()?")
        response = cls(*(column.to_numpy(copy=True) for column in (values, trials, offset)))
        is_constant = (response.values == response.largest).all() or not np.ptp(response.values)
        if is_constant and not np.ptp(response.values / response.trials):
            raise InputError(f"{subject} has only one value, so there is nothing to model.")
        return response

    @classmethod
    @abstractmethod
    def whole_numbers(
        cls, settings: ResponseSettings, subject: str, values: pd.Series, trials: pd.Series
    ) -> pd.Series:
        """Turn the values into counts, or refuse them."""

    def families(self, settings: ResponseSettings) -> list[Discrete]:
        """A family that is only ever tabulated is stood in for by its plain one."""
        named = [settings.family_of(label) for label in settings.listed or [""]]
        pairs = ((self.family_named(**each), FAMILIES[each["family"]].candidate) for each in named)
        return [family if kind == "counts" else family.plain for family, kind in pairs]

    def family_named(self, family: str, link: str, zero_inflated: bool = False) -> Discrete:
        """Make the family that a user has named, for these rows."""
        return discrete(family, link, zero_inflated)

    def plain_with_link(self, link: str) -> Discrete:
        """The plain family with this link, if it has a choice of links."""
        return self.plain_family.with_link(link)

    def widened(self, plain: Discrete, auxiliary: Collection[str]) -> Discrete:
        """The family that has these auxiliary parameters."""
        return widened(plain, auxiliary)

    def dispersion_parameters(self, has_free_noise: bool) -> list[str]:
        """The kinds of dispersion among which the reference may choose."""
        return [OVERDISPERSION, UNDERDISPERSION]

    def optional_parameters(self, has_free_noise: bool) -> list[str]:
        """The auxiliary parameters that the reference may add or drop."""
        return self.dispersion_parameters(has_free_noise) + self.zero_parameters(has_free_noise)

    def moving_parameters(self, has_free_noise: bool) -> list[str]:
        """Those that it may let move with the predictors."""
        return [EXTRA_ZEROS] + self.dispersion_parameters(has_free_noise) * has_free_noise

    def describe(self, settings: ResponseSettings, name: str, *, is_mixed: bool) -> str:
        families = [settings.family_of(label) for label in settings.listed or [""]]
        first, clauses = families[0], ["Families and links: as listed"]
        if all(other == first for other in families) and not is_mixed:
            family = "zero-inflated " * first.get("zero_inflated", False) + first["family"]
            clauses = [f"Family: {family.replace('_', ' ')}, {first['link']} link"]
        if settings.event is not None:
            clauses.append(f"the event is {name} = {settings.event!r}")
        if settings.trials:
            clauses.append(f"out of {settings.trials}")
        if settings.offset:
            clauses.append(f"with the offset {settings.offset}")
        return ", ".join(clauses)

    @property
    @abstractmethod
    def largest(self) -> Floats: ...

    @property
    def exposures(self) -> list[Floats]:
        return [self.trials, self.offset]

    @cached_property
    def rounding(self) -> float:
        """The error in a log likelihood, whose terms are as large as y log y before they cancel."""
        sizes = np.maximum(np.atleast_2d(self.values).max(axis=0), self.trials)
        return float(4e-15 * sizes @ (10 + np.log(sizes)))

    def mean_from(self, linear: Floats) -> Floats:
        return self.plain_family.mean(linear)

    @abstractmethod
    def rough(self) -> Floats:
        """Each row's own log odds or log count, drawn a little towards the rest's."""

    @abstractmethod
    def canonical(self, means: Floats) -> tuple[Floats, Floats]:
        """The log odds or logarithms of one trial's means, and the plain family's variances."""

    @abstractmethod
    def reach(self, means: Floats) -> Floats:
        """By row, r in variance = the plain family's variance times (1 + overdispersion r)."""

    @abstractmethod
    def zero_parameters(self, has_free_noise: bool) -> list[str]:
        """The auxiliary parameters by which the reference may change the chance of a zero."""

    @property
    def highest_predictor(self) -> float:
        """Where the tail of the reference's linear predictor is cut off."""
        return self.furthest

    def link_variance(self, family: Discrete) -> float:
        """What carries a prior variance from the canonical link's scale to the family's."""
        return 1.0

    def pilot_order(self, order: Ints) -> Ints:
        """Rearrange rows that are in random order, so that the first few suit a pilot fit."""
        return order
