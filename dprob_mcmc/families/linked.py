"""A continuous family as a function of a linear predictor, as Newton's method needs it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.support.arrays import Floats

_NUDGE, _NODES = 1e-4, 9


@dataclass(frozen=True)
class LinkedNoise:
    """A continuous family with a link. It has the methods of `Discrete` that a fit uses."""

    noise: Continuous
    inverse_link: Callable[[Floats], Floats]
    unit: float
    """What 1 in the linear predictor stands for on the link's scale."""
    origin: Floats
    shifts: Floats
    """The family's auxiliary parameters are the sum of these two, and only the second is fitted."""

    @property
    def auxiliary(self) -> tuple[str, ...]:
        return tuple(map(str, range(len(self.origin))))

    @property
    def parameters(self) -> Floats:
        return self.origin + self.shifts

    def with_auxiliary(self, values: Floats) -> Self:
        return replace(self, shifts=values)

    def changed(self, change: Callable[[str, Floats], Floats]) -> Self:
        return self.with_auxiliary(np.array(list(map(change, self.auxiliary, self.shifts))))

    def mean(self, eta: Floats) -> Floats:
        return self.inverse_link(self.unit * eta)

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return np.zeros(len(y))

    @np.errstate(all="ignore")
    def log_density(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        logs = self.noise.log_density(y, self.mean(eta), self.parameters)
        return np.where(np.isnan(logs), -np.inf, logs)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        """The log density, with each row's share of the auxiliary parameters' prior."""
        return self.log_density(y, eta, trials) + self.noise.log_prior(self.parameters) / len(eta)

    def _slopes(self, y: Floats, eta: Floats) -> Floats:
        up, down = (self.log_density(y, eta + nudge, y) for nudge in (_NUDGE, -_NUDGE))
        return (up - down) / (2 * _NUDGE)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The slope, and the expected curvature, since Student's own is negative in the tails."""
        nodes, weights = normal_rule(_NODES)
        others = self.noise.quantile(ndtr(nodes)[:, None], self.mean(eta), self.parameters)
        return self._slopes(y, eta), weights @ self._slopes(others, eta) ** 2

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        return self.noise.quantile(rng.random(len(eta)), self.mean(eta), self.parameters)
