"""What a kind of listed candidate provides. It works on its own scale of the response.

A kind gives its log density and a simulator at each posterior draw, and samples at new rows. The
scoring, the tests and the plots need no more than a table of that density. Linear models and GLMs
have closed forms instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.linear.fits import LinearModel, Shrinkage, fit_columns
from dprob_mcmc.candidates.sets import CandidateSet, Columns, Estimates
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.terms import Inputs
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats

SAMPLES = 4096
STRATA = (np.arange(SAMPLES) + 0.5) / SAMPLES


class PosteriorDraws(Protocol):
    """A posterior's draws, at some rows. Given a draw, the rows are independent."""

    @property
    def count(self) -> int:
        """How many draws there are."""

    def log_density(self, values: Floats, draw: int) -> Floats:
        """The log density of responses whose rows lie along the last axis."""

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        """Draw a response for each row."""


@dataclass(frozen=True)
class Entry:
    """One item of `candidates=`, as it is read before the rows are known."""

    formula: Any = None
    inputs: Inputs | None = None
    """What it reads from the data, in place of a formula, for a mean that has no terms."""
    family: Any = None
    link: Any = None
    zero_inflated: Any = False
    independent: Any = False
    spread: Any = None
    hurdle: Any = False
    truncated: Any = False
    settings: dict[str, Any] = field(default_factory=dict)
    """Its `kind`, and whatever that needs, fit for JSON. A formula's follow from its family."""
    adapter: Any = None
    """The `ModelAdapter`, for a model of another library."""
    same: Any = None
    """The `GLM` that is the same as that model, if the fit has its offset and its weights."""


@dataclass(frozen=True)
class Context:
    """What the candidates of one list share."""

    frame: pd.DataFrame
    response: Response
    closed_forms: CandidateSet
    """The same list, as far as it is made of linear models or GLMs."""
    columns: Columns
    offset_at: Callable[[pd.DataFrame], Floats]
    design_of: Callable[[str], Design]
    """Builds a formula's design on the frame."""
    variables: list[str]
    """The predictors, and what the offset needs."""
    groups: Sequence[str] = ()
    """The factors that some candidate gives group effects."""
    structures: Sequence[Structure] = ()
    """By model, the group effects in its formula, if any has some."""


@dataclass(frozen=True)
class Candidate(ABC):
    """One listed model. `rows` are new data, in the types of the fitted ones."""

    context: Context
    model: int
    """Its place in the list."""
    settings: dict[str, Any]
    y: Floats
    """The response, on the candidate's own scale."""
    state: dict[str, Floats]
    """What a result stores of it. It is empty until `fit` fills it."""
    adapter: Any = None

    request: ClassVar[type | None] = None
    """The public class by which users list it, unless they give a formula."""
    has_own_seam: ClassVar[bool] = False
    """Whether it is scored with no table, so long as it is on the reference's scale."""
    has_free_noise: ClassVar[bool] = False
    """Whether its link, its noise and its priors may be anything that the user wrote."""
    with_groups: ClassVar[dict[str, str]] = {}
    """The settings that change when its formula has group effects."""

    @classmethod
    def accepts(cls, request: Any) -> bool:
        """Whether this item of a user's list is of its kind."""
        return cls.request is not None and isinstance(request, cls.request)

    @classmethod
    def read(cls, request: Any, table: pd.DataFrame) -> Entry:
        """Check the user's request against the table's columns."""
        raise NotImplementedError

    @classmethod
    def settings_for(cls, family: str, link: str) -> dict[str, Any]:
        """What a formula of this family needs stored."""
        return {}

    def fit(self) -> list[str]:
        """Fill `state`, and return any warnings. A saved result skips this."""
        return []

    def posterior_draws(self) -> PosteriorDraws:
        """Its draws at the fitted rows. A kind that is never tabulated needs none."""
        raise NotImplementedError

    @abstractmethod
    def samples(self, rows: pd.DataFrame) -> Floats:
        """Draw new responses, or for events and counts their means, by sample and row."""

    def means(self, rows: pd.DataFrame) -> Iterator[Floats]:
        """Its mean at these rows, at each of some draws. It gives none if it keeps no formula."""
        return iter(())

    def families_at(self, rows: pd.DataFrame) -> list[tuple[Discrete, Floats]]:
        """For tabulated counts: the family and the linear predictor at each of some draws."""
        return []

    @abstractmethod
    def estimates(self, level: float) -> Estimates:
        """Summarise its parameters."""

    @abstractmethod
    def maximum(self) -> tuple[float, int]:
        """The largest log likelihood, and the number of parameters."""

    def describe(self, formula: str | None) -> str:
        """Say what it is, for the report."""
        return str(formula)

    @property
    def variables(self) -> list[str]:
        """The columns that it needs in new rows, besides those of its terms."""
        return []

    @property
    def closed_form(self) -> LinearModel | None:
        """A model to use in place of averages over the draws."""
        return None

    @property
    def is_chained(self) -> bool:
        """Whether its draws are Markov chains, end to end."""
        return False

    @property
    def is_held_out(self) -> bool:
        """Whether its last draw predicts each row without having seen it."""
        return bool(self.settings.get("held_out"))

    @property
    def rank(self) -> int | None:
        """How many parameters its mean has, if they can be counted."""
        return None

    def design_at(self, rows: pd.DataFrame) -> Floats:
        """The standardised columns of its terms."""
        plain = self.context.closed_forms
        columns = plain.space.columns(self.model)
        return self.context.columns.standardised(plain.geometry, rows, columns)

    def require_noise(self, y: Floats) -> None:
        """Refuse terms that fit this response exactly."""
        plain = self.context.closed_forms
        geometry = plain.geometry.with_response(y)
        fit = fit_columns(geometry, plain.space.columns(self.model), Shrinkage())
        if fit.rss <= 1e-16 * geometry.total_ss:
            raise InputError("It fits the response exactly, so there is no noise to measure it by.")
