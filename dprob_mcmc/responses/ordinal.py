"""Ordered levels, such as ratings."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logit

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.cumulative import Cumulative, LevelCount
from dprob_mcmc.families.discrete import SPACINGS, Discrete
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.options import Options
from dprob_mcmc.responses.base import Declaration, Evaluator, ResponseSettings
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

_MOST_LEVELS, _MOVING = len(SPACINGS) + 2, 3
"""The reference lets so many of its spacings move with the predictors."""


def _given_levels(levels: Any, column: pd.Series) -> pd.Series:
    is_list = isinstance(levels, Iterable) and not isinstance(levels, str)
    texts = list(map(columns.level_text, levels)) if is_list else []
    if not texts or len(set(texts)) < len(texts):
        raise InputError(f"levels must list each level once, the lowest first, not {levels!r}.")
    factor = columns.as_factor(column).cat.remove_unused_categories()
    if others := [level for level in factor.cat.categories if level not in texts]:
        raise InputError(
            f"The response {column.name!r} holds {quoted(others)}, which levels lacks."
        )
    return factor.cat.set_categories(texts)


def _ordered(column: pd.Series, levels: Any) -> pd.Series:
    """The column as a factor whose levels are in their declared order."""
    if levels is not None:
        return _given_levels(levels, column)
    if columns.holds_numbers(column):
        return columns.as_factor(columns.as_numbers(column))
    if pd.api.types.is_bool_dtype(column) or (columns.is_factor(column) and column.cat.ordered):
        return columns.as_factor(column)
    raise InputError(
        f"The response {column.name!r} has the levels {quoted(column.dropna().unique())}, in no "
        "declared order. List them from the lowest in levels= (--levels), or make the column an "
        "ordered pandas.Categorical."
    )


@dataclass(frozen=True)
class Ordinal(DiscreteResponse):
    """Ordered levels. The values number those that occur, from zero."""

    labels: tuple[str, ...] = ()
    empty: tuple[str, ...] = ()
    """The declared levels that no row has."""
    shares: tuple[float, ...] = ()

    references = ("ordered",)
    aspects: ClassVar[tuple[str, ...]] = ("mean", "odds")
    checks = ()
    plots = ("plot_fit", "plot_counts")
    words: ClassVar[dict[str, str]] = DiscreteResponse.words | {
        "linear predictor": "latent ",
        "canonical scale": "on the cumulative log odds",
        "means": "mean levels",
        "average": "mean level",
        "noise": "the odds are how the levels spread",
    }
    links = ("logit", "probit")
    least_overdispersion, largest_overdispersion = -0.9, float(_MOST_LEVELS)
    has_plain_mean = False

    @classmethod
    def declare(cls, given: Declaration, options: Options) -> Declaration:
        given = super().declare(given, options)
        left = parse(given.formula, list(given.table.columns)).response
        if not (left and left.is_column):
            raise InputError("An ordinal response must be one column, with no transformation.")
        table, name = given.table.copy(), left.variables[0]
        factor = _ordered(table[name], options.levels)
        table[name] = factor.cat.codes.where(factor.notna()).astype(float)
        settings = replace(given.settings, levels=list(factor.cat.categories))
        return replace(given, table=table, settings=settings)

    @classmethod
    def read(
        cls, settings: ResponseSettings, name: str, values: pd.Series, evaluate: Evaluator
    ) -> "Ordinal":
        present, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        labels = [settings.levels[int(code)] for code in present]
        if len(labels) == 1:
            raise InputError(
                f"The response {name} has only the level {labels[0]!r}, so there is nothing to "
                "model."
            )
        if len(labels) > _MOST_LEVELS:
            raise InputError(
                f"The response {name} has {len(labels):,} levels, and the limit is {_MOST_LEVELS}. "
                "Merge some, or take it for a continuous response."
            )
        plain = super().read(settings, name, pd.Series(codes * 1.0, values.index), evaluate)
        empty = tuple(level for level in settings.levels if level not in labels)
        given = plain.values, plain.trials, plain.offset, tuple(labels), empty
        return (Ordinal if len(labels) > 2 else TwoLevels)(*given, tuple(counts / counts.sum()))

    @classmethod
    def whole_numbers(
        cls, settings: ResponseSettings, subject: str, values: pd.Series, trials: pd.Series
    ) -> pd.Series:
        return values

    def cautions(self, name: str) -> list[str]:
        return [
            f"No row of {name} has the level {quoted(self.empty)}, so it has no cut and no chance, "
            "and is not counted when the levels are numbered."
        ] * bool(self.empty)

    def describe(self, settings: ResponseSettings, name: str, *, is_mixed: bool) -> str:
        family = super().describe(settings, name, is_mixed=is_mixed)
        return f"{family}, of {' < '.join(self.labels)}, numbered from {self.origin:g}"

    def as_given(self, values: pd.Series, settings: ResponseSettings) -> Any:
        return pd.Categorical.from_codes(
            values.astype(int), pd.Index(settings.levels), ordered=True
        )

    @cached_property
    def origin(self) -> float:
        """Levels that are whole numbers in a row keep those. Any others count from 1."""
        numbers = pd.to_numeric(pd.Series(self.labels), errors="coerce")
        return float(numbers[0]) if (numbers.diff()[1:] == 1).all() else 1.0

    @property
    def level_names(self) -> dict[float, str]:
        return {self.origin + place: label for place, label in enumerate(self.labels)}

    @property
    def cut_names(self) -> list[str]:
        return [f"cut {low}|{high}" for low, high in pairwise(self.labels)]

    @property
    def top(self) -> int:
        """The number of the highest level."""
        return len(self.labels) - 1

    @property
    def largest(self) -> Floats:
        return self.top * self.trials

    @property
    def plain_family(self) -> Discrete:  # type: ignore[override]
        return LevelCount(top=self.top)

    @property
    def widest_family(self) -> Discrete:  # type: ignore[override]
        return self.family_named("ordinal", "logit")

    def family_named(self, family: str, link: str, zero_inflated: bool = False) -> Discrete:
        return Cumulative.with_link(link).for_shares(np.array(self.shares))

    def plain_with_link(self, link: str) -> Discrete:
        return self.family_named("ordinal", link).plain

    def widened(self, plain: Discrete, auxiliary: Collection[str]) -> Discrete:
        assert isinstance(plain, Binomial)
        return Cumulative(Binomial(plain.link)).for_shares(np.array(self.shares))

    def optional_parameters(self, has_free_noise: bool) -> list[str]:
        return []

    def moving_parameters(self, has_free_noise: bool) -> list[str]:
        return list(self.widest_family.auxiliary[:_MOVING])

    def zero_parameters(self, has_free_noise: bool) -> list[str]:
        return []

    def rough(self) -> Floats:
        share = self.values.mean() / self.top
        return np.log((self.values + share) / (self.top - self.values + 1 - share))

    def canonical(self, means: Floats) -> tuple[Floats, Floats]:
        shares = (means / self.top).clip(1e-12, 1 - 1e-12)
        return logit(shares), self.top * shares * (1 - shares)

    def reach(self, means: Floats) -> Floats:
        return self.trials

    def link_variance(self, family: Discrete) -> float:
        even = family.with_auxiliary(family.first_auxiliary)
        middle = even.from_common(logit(np.array([self.values.mean() / self.top])))
        return float(even.stretch(middle)[0] ** -2)


class TwoLevels(Ordinal):
    """Two ordered levels, which have one cut and so no odds to differ between cuts."""

    aspects = ("mean",)
    has_known_variance = True
