"""The general seam: a reference gives each row's distribution, and a candidate a log density.

    n KL = sum over rows of [ -entropy - integral of the row's density * E log f(y | parameters) ]

The mean E is over the candidate's posterior, which is what charges it for its parameters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Protocol, Self

from dprob_mcmc.support.arrays import Floats


class Distributions(Protocol):
    """The distribution of each row's response."""

    @property
    def variance(self) -> Floats: ...

    def quadrature(self) -> tuple[Floats, Floats]:
        """Nodes and their weights, both rows x nodes. Discrete ones are the support."""


@dataclass(frozen=True)
class Rows:
    """One draw of a reference, at the rows of the data. Both fields average over whatever the
    reference integrates out."""

    distributions: Distributions
    entropy: Floats


RowsAt = Callable[[list[int]], Iterator[Rows]]
"""A function from the positions of some draws to their `Rows`."""


class Density(Protocol):
    """A candidate, as far as its divergence needs it."""

    def log_density(self, nodes: Floats) -> Floats:
        """The posterior mean of log f(y | the row's predictors), for y given as rows x nodes."""


def n_kl(rows: Rows, candidate: Density) -> float:
    """Compute n times estimator 1 of a candidate's divergence, at one draw of the reference."""
    nodes, weights = rows.distributions.quadrature()
    return -float(rows.entropy.sum() + (weights * candidate.log_density(nodes)).sum())


@dataclass(frozen=True)
class ByDraw:
    """What crosses a seam: arrays that have one entry per draw, along their first axis."""

    @property
    def estimators(self) -> int:
        return 1

    def first(self) -> Self:
        """Keep only what estimator 1 needs."""
        return self

    def arrays(self) -> list[Floats]:
        return [array for f in fields(self) if (array := getattr(self, f.name)) is not None]

    def average(self) -> Self:
        return type(self)(*(array.mean(axis=0, keepdims=True) for array in self.arrays()))


@dataclass(frozen=True)
class Divergences(ByDraw):
    """The divergences of listed candidates, once they have been computed."""

    base: Floats
    """n KL, by draw and model."""
    errors: Floats
    """By model: the Monte Carlo error that its own draws leave, which is the same in every draw."""

    def average(self) -> Self:
        return type(self)(self.base.mean(axis=0, keepdims=True), self.errors)
