"""What every kind of response provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.options import Options
from dprob_mcmc.support.arrays import Floats, Ints

Evaluator = Callable[[str], Floats]
"""Gives the values of an expression in the columns, at the clean rows."""


@dataclass(frozen=True)
class ResponseSettings:
    """What a fit was told about its response. A result stores it as `Specification.family`."""

    name: str = GAUSSIAN
    """The family of the candidates that have none of their own."""
    link: str = "identity"
    trials: str | None = None
    offset: str | None = None
    """These two are expressions in the columns."""
    event: str | None = None
    """The label that a one stands for."""
    listed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each listed candidate's `family`, `link` and `zero_inflated`."""
    asked: dict[str, str | None] = field(default_factory=dict)
    """The columns that were given as `trials` and `exposure`."""
    levels: list[str] = field(default_factory=list)
    """The declared levels of an ordinal response, the lowest first."""

    @property
    def stored(self) -> dict[str, Any] | None:
        """What a result stores, which is nothing if the kind of response has read no options."""
        return asdict(self) if self.asked else None

    def family_of(self, label: str) -> dict[str, Any]:
        """The family and link of one candidate."""
        return self.listed.get(label, {"family": self.name, "link": self.link})


@dataclass(frozen=True)
class Declaration:
    """The user's formulas and table, with a response of plain numbers and no special terms."""

    formula: Any
    table: pd.DataFrame
    formulas: dict[str, Any]
    """Those of the listed candidates that have one, by label."""
    settings: ResponseSettings
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Response(ABC):
    """A response at the rows of the data. Several sets of `values` may lie along a first axis."""

    values: Floats
    trials: Floats
    """They are ones, unless the values are events out of several trials."""
    offset: Floats
    """A known part of the linear predictor."""

    measure: ClassVar[str]
    """Either "continuous" or "discrete". It says how its densities are summed, and tabulated."""
    references: ClassVar[tuple[str, ...]]
    """The references that suit it, with the default first."""
    aspects: ClassVar[tuple[str, ...]]
    """The ways in which a model of it can be wrong."""
    checks: ClassVar[tuple[str, ...]]
    """The checks in `results/leave_one_out.py` that apply to it."""
    plots: ClassVar[tuple[str, ...]]
    """The public functions that draw it against a candidate."""
    words: ClassVar[dict[str, str]]
    """The phrases by which printouts, plots and the report speak of it."""
    has_scales: ClassVar[bool] = False
    """Whether candidates may model a transformation of it, such as its logarithm."""
    spare_rows: ClassVar[int] = 0
    """How many rows a model needs beyond its coefficients, to learn the noise from."""
    tolerance: ClassVar[float] = 0.05
    """By default, a misfit is negligible if its divergence would widen intervals by this share."""
    furthest: ClassVar[float] = np.inf
    """No linear predictor need be further than this from zero."""

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Make a response with one trial in each row, and no offset."""
        return cls(values, np.ones(len(values)), np.zeros(len(values)))

    @classmethod
    def declare(cls, given: Declaration, options: Options) -> Declaration:
        """Take what is special to this kind out of the formulas and options, into the settings."""
        return given

    @classmethod
    @abstractmethod
    def read(
        cls, settings: ResponseSettings, name: str, values: pd.Series, evaluate: Evaluator
    ) -> "Response":
        """Check the values at the clean rows."""

    def families(self, settings: ResponseSettings) -> list[Discrete]:
        """The discrete family of each listed candidate, or the one of all the subsets."""
        return []

    def cautions(self, name: str) -> list[str]:
        """Warnings that the values may be of another kind than the user said."""
        return []

    def describe(self, settings: ResponseSettings, name: str, *, is_mixed: bool) -> str:
        """The family, the trials and the offset in words, if they need saying."""
        return ""

    @property
    def largest(self) -> Floats | None:
        """The largest count that each row allows, or None if the response is not a count."""
        return None

    @property
    def exposures(self) -> list[Floats]:
        """The trials and the offset, if it is of a kind that has them."""
        return []

    @property
    def origin(self) -> float:
        """What is added to the values and their means, wherever users see them."""
        return 0.0

    @property
    def level_names(self) -> dict[float, str]:
        """The name of each level, if it has levels, by the number that users see for it."""
        return {}

    @property
    def cut_names(self) -> list[str]:
        """The names of any cuts between levels, which then stand in for an intercept."""
        return []

    def as_given(self, values: pd.Series, settings: ResponseSettings) -> Any:
        """Its stored column, in a form that `fit` would read as it did the user's."""
        return values

    def mean_from(self, linear: Floats) -> Floats:
        """The mean of one trial, from its value on the reference's scale."""
        return linear

    def take(self, rows: Ints) -> Self:
        """The response at some of the rows."""
        return replace(
            self, values=self.values[rows], trials=self.trials[rows], offset=self.offset[rows]
        )
