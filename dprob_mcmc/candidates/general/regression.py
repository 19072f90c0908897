"""A mean function and a continuous family, with draws of their parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprob_mcmc.candidates.general.member import SAMPLES, STRATA, Estimates, Member
from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.support.arrays import Floats

Mean = Callable[[Floats], Floats]
"""From parameters along the last axis to rows along it."""


@dataclass(frozen=True)
class AtRows:
    mean: Mean
    noise: Continuous
    parameters: Floats
    extras: Floats

    @property
    def count(self) -> int:
        return len(self.extras)

    def log_density(self, values: Floats, draw: int) -> Floats:
        return self.noise.log_density(values, self.mean(self.parameters[draw]), self.extras[draw])

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        mean = self.mean(self.parameters[draw])
        return self.noise.quantile(rng.random(len(mean)), mean, self.extras[draw])


@dataclass(frozen=True)
class Regression(Member):
    mean_at: Callable[[Any], Mean]
    fitted_rows: Any
    noise: Continuous
    name: Callable[[Floats], dict[str, Floats]]
    """The parameters, as users know them."""
    stored: dict[str, Floats]
    """The draws of the `parameters` and `extras`, and the `peak` of the log likelihood with the
    number of the mean's parameters. Those that are `unbounded` have no mean or spread."""

    def drawn(self) -> AtRows:
        draws = self.stored["parameters"], self.stored["extras"]
        return AtRows(self.mean_at(self.fitted_rows), self.noise, *draws)

    def samples(self, rows: Any) -> Floats:
        """Each draw takes a few evenly spread quantiles of the noise, in opposite pairs."""
        parameters, extras = self.stored["parameters"], self.stored["extras"]
        order = np.random.default_rng(0).permutation(SAMPLES // 2) % len(extras)
        order = np.append(order, order[::-1])
        with np.errstate(all="ignore"):
            means = self.mean_at(rows)(parameters)
            return self.noise.quantile(STRATA[:, None], means[order], extras[order])

    def estimates(self, level: float) -> Estimates:
        named = self.name(self.stored["parameters"]) | self.noise.named(self.stored["extras"])
        found = Estimates.of(named, level)
        found.table[np.flatnonzero(self.stored.get("unbounded", ())), :2] = np.nan
        return found

    def maximum(self) -> tuple[float, int]:
        return float(self.stored["peak"][0]), self.rank + self.stored["extras"].shape[1]

    @property
    def rank(self) -> int:
        return int(self.stored["peak"][1])
