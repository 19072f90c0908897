"""A family whose linear predictor is normal in each row, as it is under a posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, roots_hermitenorm

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats

_FEW_ROWS = 1000


class Curved(Protocol):
    """All that Newton's method needs of a family."""

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats: ...

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]: ...


@cache
def normal_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a mean over the standard normal."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class Uncertain:
    """A family averaged over a normal `eta`. Its methods take the mean of `eta`."""

    family: Discrete
    sd: Floats
    count: int
    """The number of Gauss-Hermite nodes."""

    @classmethod
    def of(cls, family: Discrete, variance: Floats) -> "Uncertain":
        sd = np.sqrt(variance.clip(0))
        return cls(family, sd, 5 if sd.max() < 0.7 else 9 if sd.max() < 1.5 else 15)

    def average(self, function: Callable[[Floats], Any], eta: Floats) -> list[Any]:
        """Average each array that the function returns over the normal `eta`."""
        if eta.ndim == 1 and eta.size <= _FEW_ROWS:  # a call then costs more than its arithmetic
            nodes, weights = self.nodes(eta)
            return [weights @ part if np.ndim(part) > 1 else part for part in function(nodes)]
        totals: list[Any] = []
        for node, weight in zip(*normal_rule(self.count), strict=True):
            terms = [weight * values for values in function(eta + node * self.sd)]
            totals = [a + b for a, b in zip(totals, terms, strict=True)] if totals else terms
        return totals

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return self.average(lambda at: [self.family.log_kernel(y, at, trials)], eta)[0]

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.average(lambda at: self.family.derivatives(y, at, trials), eta)
        return slope, curvature

    def nodes(self, eta: Floats) -> tuple[Floats, Floats]:
        """The values of `eta` by node and row, and the nodes' weights."""
        standard, weights = normal_rule(self.count)
        return eta + np.outer(standard, self.sd), weights

    def left_out_log_density(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        """Each row's log density given the others, by taking it out of its normal posterior.

        It is NaN for a row that the others say next to nothing about.
        """
        slope, curvature = self.derivatives(y, eta, trials)
        rest = 1 - curvature.clip(0) * self.sd**2
        rest = np.where(rest > 1e-6, rest, np.nan)
        nodes, weights = self.nodes(eta)
        z = normal_rule(self.count)[0][:, None]
        log_ratio = (z**2 + np.log(rest) - rest * (z + self.sd * slope / rest) ** 2) / 2
        logs = self.family.log_density(y, nodes, trials)
        return logsumexp(logs + log_ratio, axis=0, b=weights[:, None])


@dataclass(frozen=True)
class Uncertainties:
    """A normal linear predictor for each row, in a plain family."""

    family: Discrete
    weight: float
    eta: Floats
    sd: Floats
    unknown: Floats | None = None
    """The part of the variance that is from effects yet to come, such as those of a new group."""

    @property
    def mean(self) -> Floats:
        """The mean at the centre, averaged over any effects yet to come."""
        if self.unknown is None:
            return self.family.mean(self.eta)
        nodes, weights = Uncertain.of(self.family, self.unknown).nodes(self.eta)
        return weights @ self.family.mean(nodes)


@dataclass(frozen=True)
class Means:
    """A mixture of posteriors for each row's mean. Its parts may differ in their links."""

    parts: list[Uncertainties]

    @property
    def mean(self) -> Floats:
        """The mean with each part at its centre. Far from the data, a tail would make it vast."""
        return np.sum([part.weight * part.mean for part in self.parts], axis=0)

    def interval(self, level: float) -> Floats:
        """The central interval's two ends, by end and row. They are found by bisection."""
        chances = np.array([[1 - level], [1 + level]]) / 2
        each = np.array([p.family.to_common(p.eta + p.sd * ndtri(chances)) for p in self.parts])
        low, high = each.min(axis=0).clip(-700, 700), each.max(axis=0).clip(-700, 700)
        while (high - low).max() > 1e-7:
            middle = (low + high) / 2
            etas = {family: family.from_common(middle) for family in {p.family for p in self.parts}}
            below = sum(
                p.weight * ndtr((etas[p.family] - p.eta) / p.sd.clip(1e-12)) for p in self.parts
            )
            low, high = np.where(below < chances, (middle, high), (low, middle))
        family = self.parts[0].family
        return family.mean(family.from_common((low + high) / 2))
