"""Any candidate at the rows of the data and on the reference's scale, as plain arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.candidates.tabulation.left_out import LARGEST_K
from dprob_mcmc.candidates.tabulation.table import DensityTable
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Tabulation:
    """The arrays that a result stores of a candidate. The last axis is the rows', unless noted."""

    knots: Floats
    values: Floats
    """The posterior mean of the log density at the knots. Both are rows x knots."""
    last: Ints
    mean: Floats
    variance: Floats
    """The noise variance."""
    leverage: Floats
    span: Floats
    """The directions in which the mean can move, as rows x directions."""
    left_out: Floats
    pareto_k: Floats
    """The Pareto k of the weights behind `left_out`. NaN where none was needed, or was saved."""
    pivot: Floats
    """At one draw: the responses' normal scores, or for events and counts some replicates."""
    pivot_moments: Floats
    """That draw's mean and variance."""
    simulated: Floats
    """For events and counts, responses from the posterior predictive distribution."""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        stored = {"pareto_k": np.full(len(stored["left_out"]), np.nan)} | stored
        return cls(*(np.array(stored[field.name], order="C") for field in fields(cls)))


@dataclass(frozen=True)
class TabulatedModel(FittedModel):
    """A model with no closed form, of which all that is known is in its tabulation."""

    arrays: Tabulation
    counted_rank: int | None
    """How many parameters its mean has, if they can be counted."""
    response: Response
    batches: Floats | None = None
    """The table's values by batch of the draws. Only the scoring needs them, so none are stored."""
    first_smooth: ClassVar[int] = 0
    """The first of a row's knots that a cubic may lean on."""

    def changed(self, **arrays: Floats) -> Self:
        """The same model with some of its arrays replaced."""
        return replace(self, arrays=replace(self.arrays, **arrays))  # type: ignore[arg-type]

    @cached_property
    def table(self) -> DensityTable:
        """Its log density in each row."""
        arrays = self.arrays
        return DensityTable(arrays.knots, arrays.values, arrays.last, self.first_smooth)

    def log_density(self, nodes: Floats) -> Floats:
        return self.table.at(nodes)

    def left_out_log_density(self, response: Floats) -> Floats:
        return self.arrays.left_out

    @property
    def fitted(self) -> Floats:
        return self.arrays.mean / self.response.trials

    @property
    def variances(self) -> Floats:
        return self.arrays.variance

    @property
    def rank(self) -> int:
        return self.counted_rank or round(self.leverage.sum())

    @property
    def span(self) -> Floats:
        return self.arrays.span

    @property
    def leverage(self) -> Floats:
        return self.arrays.leverage

    @property
    def is_span_exact(self) -> bool:
        return bool(self.counted_rank)

    @property
    def is_left_out_reliable(self) -> bool:
        return not (self.arrays.pareto_k > LARGEST_K).any()
