"""The general seam: a reference gives each row's distribution, and a candidate a log density.

    n KL = sum over rows of [ -entropy - integral of the row's density * E log f(y | parameters) ]

The mean E is over the candidate's posterior, which is what charges it for its parameters.
"""

from dataclasses import dataclass
from typing import Protocol, Self

from dprob_mcmc.support.arrays import Floats


class Distributions(Protocol):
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


class Density(Protocol):
    def log_density(self, nodes: Floats) -> Floats:
        """The posterior mean of log f(y | the row's predictors), for y given as rows x nodes."""


def n_kl(rows: Rows, candidate: Density) -> float:
    """n times estimator 1."""
    nodes, weights = rows.distributions.quadrature()
    return -float(rows.entropy.sum() + (weights * candidate.log_density(nodes)).sum())


@dataclass(frozen=True)
class Divergences:
    base: Floats
    """draws x models"""
    errors: Floats
    """By model: the Monte Carlo error that its own draws leave, which is the same in every draw."""

    @property
    def estimators(self) -> int:
        return 1

    def first(self) -> Self:
        return self

    def average(self) -> Self:
        return type(self)(self.base.mean(axis=0, keepdims=True), self.errors)
