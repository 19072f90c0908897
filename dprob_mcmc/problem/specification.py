"""The settings from which, with the clean rows, a problem is rebuilt."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from dprob_mcmc.candidates.distributional.candidate import SIDES
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.dependence.settings import DependenceSettings, Structures
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas import legacy
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.formula import parse, parse_response
from dprob_mcmc.formulas.terms import Formula, Inputs
from dprob_mcmc.formulas.values import Rules, numbers
from dprob_mcmc.responses.base import Response, ResponseSettings
from dprob_mcmc.responses.kinds import kind_of
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Specification:
    """Plain values, fit for JSON. The formulas are written out, with no dot."""

    formula: str
    mean: str
    g: float | None
    always: list[str]
    candidates: dict[str, str | None] | None
    """By label, the formula of each listed candidate that has one."""
    prior_covariance: dict[str, list[list[float]]]
    formula_rules: int = legacy.FORMAT_1.number
    """Which rules the formulas are read by. Files of format 1 do not say."""
    logical: list[str] = field(default_factory=list)
    """The columns of zeros and ones that came as truth values."""
    warps: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The fields of each warped predictor's `Warp`."""
    trend: list[str] | None = None
    """The predictors of the reference's linear trend, if not all. Only format 2 chose some."""
    held: dict[str, Any] | None = None
    """For the default mean, `Held.record`."""
    noise: str = "gaussian"
    """The kind of reference."""
    family: dict[str, Any] | None = None
    """For events and counts, the fields of `ResponseSettings`."""
    kinds: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For a list of mixed kinds or scales: by label, a `kind` of `CANDIDATES` and its settings.
    One with no formula has its `response` and its `variables` here."""
    groups: list[str] = field(default_factory=list)
    """The factors that a sampled model gives group effects."""
    is_soft: bool | None = None
    """Whether the reference's scale is `Scaling.softened`, once that is chosen."""
    model_prior: list[Any] | None = None
    max_terms: int | None = None
    search: str = "auto"
    weights: str | None = None
    """The column of the rows' precisions."""
    basis: dict[str, list[int]] | None = None
    """Of a sparse reference: each predictor's degree in each of its functions."""
    dependence: dict[str, Any] | None = None
    """For related rows, the fields of `DependenceSettings`."""
    frequencies: str | None = None
    """The column that said how often each row occurs. The rows are stored that often."""
    are_subsets: bool = False
    """Whether the listed candidates are the formula's subsets, written out."""

    @property
    def related(self) -> DependenceSettings | None:
        """What the fit was told about how its rows are related, if anything."""
        return DependenceSettings(**self.dependence) if self.dependence else None

    @property
    def takes_correlation(self) -> bool:
        """Whether the candidates can have correlated rows. A list of several kinds or scales is
        compared row by row, given any group effects, and so takes neither a time nor places."""
        return not self.kinds

    def structures(self, frame: pd.DataFrame) -> Structures | None:
        """What builds the reference's and the candidates' structures at these rows."""
        if not (related := self.related):
            return None
        has_noise = self.response_kind.has_scales and not related.is_conditional
        return Structures(related, frame, partial(self.design, frame), has_noise)

    def design(self, frame: pd.DataFrame, text: str) -> Design:
        """Build a formula's design on these rows."""
        return Design.build(self.parser(frame)(text), frame, self.rules, self.logical)

    def sides(self, frame: pd.DataFrame) -> list[Formula]:
        """The candidates' formulas for their spread and their zeros."""
        texts = (kind.get(argument) for kind in self.kinds.values() for argument in SIDES)
        return [self.parser(frame)(text) for text in texts if isinstance(text, str)]

    @property
    def response(self) -> ResponseSettings:
        """What the fit was told about its response."""
        return ResponseSettings(**self.family or {})

    @property
    def response_kind(self) -> type[Response]:
        """The class that reads the response."""
        return kind_of(self.response.name)

    def parser(self, frame: pd.DataFrame) -> Callable[..., Formula]:
        """The function that parses formulas over these rows, by their own rules."""
        factors = [name for name in frame.columns if is_factor(frame[name])]
        return partial(parse, columns=list(frame.columns), factors=factors, rules=self.rules)

    @property
    def rules(self) -> Rules:
        """The rules that the formulas are read by."""
        return legacy.numbered(self.formula_rules)

    def means(self, frame: pd.DataFrame) -> dict[str, Formula]:
        """Each listed candidate's formula, or its `Inputs` if it has none."""
        read, means = self.parser(frame), {}
        for label, text in (self.candidates or {}).items():
            if text is not None:
                means[label] = read(text)
                continue
            kind = self.kinds[label]
            response = read(f"{kind['response']} ~ 1").response if kind["response"] else None
            means[label] = Inputs.of(response, dict.fromkeys(kind["variables"], "column"))
        return means

    def evaluated(self, text: str, fitted: pd.DataFrame, rows: pd.DataFrame) -> Floats:
        """The values of the trials or the offset, at the fitted rows or at new ones."""
        values = numbers(parse_response(text, list(fitted)), fitted, self.rules).at(rows)
        if values.shape[1] != 1:
            raise InputError(
                f"The trials and the offset must be single columns, and {text} is not."
            )
        return values[:, 0].copy()
