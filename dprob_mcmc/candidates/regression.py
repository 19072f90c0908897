"""A mean function and a continuous family, with draws of their parameters."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import SAMPLES, STRATA, Candidate
from dprob_mcmc.candidates.posterior import ParameterDraws
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.support.arrays import Floats

Mean = Callable[[Floats], Floats]
"""A mean function, from parameters along the last axis to rows along it."""


class NoiseDensity(Protocol):
    """As much of a continuous family as its draws need."""

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats: ...


@dataclass(frozen=True)
class AtRows:
    """A regression's `PosteriorDraws` at some rows."""

    mean: Mean
    noise: NoiseDensity
    parameters: Floats
    auxiliary: Floats

    @property
    def count(self) -> int:
        return len(self.auxiliary)

    def log_density(self, values: Floats, draw: int) -> Floats:
        mean = self.mean(self.parameters[draw])
        return self.noise.log_density(values, mean, self.auxiliary[draw])

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        mean = self.mean(self.parameters[draw])
        return self.noise.quantile(rng.random(len(mean)), mean, self.auxiliary[draw])


class Regression(Candidate):
    """A candidate that gives only its mean function, its family, and draws of their parameters.

    Its state has the draws of the mean's `parameters` and of the noise's (`extras`), and the `peak`
    of the log likelihood with the number of the former. Any that are `unbounded` have no mean.
    """

    @property
    @abstractmethod
    def noise(self) -> Continuous:
        """Its family."""

    @abstractmethod
    def mean_at(self, rows: pd.DataFrame) -> Mean:
        """Its mean function at these rows."""

    @abstractmethod
    def named(self, parameters: Floats) -> dict[str, Floats]:
        """The draws of the mean's parameters, as users know them."""

    def keep(
        self, posterior: ParameterDraws, parameters: Floats, size: int, peak: float
    ) -> list[str]:
        """Fill the state from draws whose first `size` columns are the mean's."""
        auxiliary = posterior.draws[:, size:]
        self.state.update(parameters=parameters, extras=auxiliary, peak=np.array([peak, size]))
        return posterior.warnings

    def posterior_draws(self) -> AtRows:
        draws = self.state["parameters"], self.state["extras"]
        return AtRows(self.mean_at(self.context.frame), self.noise, *draws)

    def samples(self, rows: pd.DataFrame) -> Floats:
        """New responses. Each draw takes a few evenly spread noise quantiles, in opposite pairs."""
        parameters, auxiliary = self.state["parameters"], self.state["extras"]
        order = np.random.default_rng(0).permutation(SAMPLES // 2) % len(auxiliary)
        order = np.append(order, order[::-1])
        with np.errstate(all="ignore"):
            means = self.mean_at(rows)(parameters)
            return self.noise.quantile(STRATA[:, None], means[order], auxiliary[order])

    def means(self, rows: pd.DataFrame) -> Iterator[Floats]:
        return map(self.mean_at(rows), self.state["parameters"])

    def estimates(self, level: float) -> Estimates:
        named = self.named(self.state["parameters"]) | self.noise.named(self.state["extras"])
        estimates = Estimates.of(named, level)
        estimates.table[np.flatnonzero(self.state.get("unbounded", ())), :2] = np.nan
        return estimates

    def maximum(self) -> tuple[float, int]:
        return float(self.state["peak"][0]), self.rank + self.state["extras"].shape[1]

    @property
    def rank(self) -> int:
        return int(self.state["peak"][1])
