"""Any candidate at the rows of the data and on the reference's scale, as plain arrays."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logit

from dprob_mcmc.candidates.general.table import Table
from dprob_mcmc.candidates.protocol import Working
from dprob_mcmc.families.discrete import Counts
from dprob_mcmc.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Arrays:
    """What a result stores. The last axis is the rows', unless it says otherwise."""

    knots: Floats
    values: Floats
    """Both are rows x knots. These are the posterior mean of the log density."""
    last: Ints
    mean: Floats
    variance: Floats
    """Of the noise."""
    leverage: Floats
    span: Floats
    """rows x directions"""
    left_out: Floats
    pareto_k: Floats
    """Of the importance weights behind `left_out`. NaN where none was needed, or none was saved."""
    pivot: Floats
    """At one draw: the responses' normal scores, or for events and counts some replicates."""
    pivot_moments: Floats
    """That draw's mean and variance."""
    simulated: Floats
    """For events and counts, responses from the posterior predictive distribution."""

    def to_dict(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        stored = {"pareto_k": np.full(len(stored["left_out"]), np.nan)} | stored
        return cls(*(np.array(stored[field.name], order="C") for field in fields(cls)))


@dataclass(frozen=True)
class Tabulated:
    arrays: Arrays
    counted_rank: int | None
    counts: Counts | None
    is_bounded: bool
    batches: Floats | None = None
    """The table's values by batch of the draws. Only the scoring needs them, so none are stored."""

    @cached_property
    def table(self) -> Table:
        own = self.arrays
        return Table(own.knots, own.values, own.last, self.counts is not None)

    def log_density(self, nodes: Floats) -> Floats:
        return self.table.at(nodes)

    @property
    def fitted(self) -> Floats:
        return self.arrays.mean / (self.counts.trials if self.counts else 1)

    @property
    def noise_variance(self) -> float:
        return float(self.arrays.variance.mean())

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
    def working(self) -> Working:
        sd, values = np.sqrt(self.arrays.variance), self.fitted
        slopes = np.full(len(sd), np.median(sd))
        if self.counts:
            means = values.clip(1e-12, 1 - 1e-12 if self.is_bounded else None)
            values = logit(means) if self.is_bounded else np.log(means)
            slopes = self.counts.trials * means * (1 - self.is_bounded * means)
        return Working(values, slopes / sd, slopes / sd)

    def left_out_log_density(self, response: Floats) -> Floats:
        return self.arrays.left_out

    @property
    def pareto_k(self) -> Floats:
        return self.arrays.pareto_k

    @cached_property
    def is_normal(self) -> bool:
        """Whether its noise is normal with one variance: then every row has the same parabola."""
        if self.counts:
            return False
        steps = np.sqrt(self.noise_variance) * np.linspace(-2.5, 2.5, 7)
        bends = np.diff(self.log_density(self.fitted[:, None] + steps), 2)
        return bool(np.ptp(bends) < 1e-3 * np.abs(bends).mean())

    def standard_density(self, values: Floats) -> Floats:
        """Of the noise over its standard deviation, averaged over the rows."""
        sd = np.sqrt(self.arrays.variance)[:, None]
        densities = np.exp(self.log_density(self.fitted[:, None] + sd * values)) * sd
        return np.mean(densities * np.exp(self.leverage[:, None] / 2), axis=0)
