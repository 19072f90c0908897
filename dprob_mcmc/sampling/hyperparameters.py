"""The process's hyperparameters by name, and as the vector that searches and chains move.

That vector, a *point*, has the logarithms of the bandwidths and then of the scale. Only this file
knows the order, and `Priors` any further ones that go before them. Leading axes, such as chain
and draw, pass through.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from dprob_mcmc.support.arrays import Floats

BANDWIDTHS, SCALE = np.s_[..., :-1], np.s_[..., -1]
"""Their places in a point, or in anything laid out like one."""


def joined(bandwidths: ArrayLike, scale: ArrayLike) -> Floats:
    """Lay out bandwidths and a scale as a point. One scale serves several sets of bandwidths."""
    widths = np.asarray(bandwidths, dtype=float)
    return np.concatenate([widths, np.broadcast_to(scale, widths.shape[:-1])[..., None]], axis=-1)


@dataclass(frozen=True)
class Hyperparameters:
    """The bandwidths, with the predictors along the last axis, and the scale."""

    bandwidth: Floats
    scale: Floats

    @classmethod
    def at(cls, point: Floats) -> Self:
        return cls(np.exp(point[BANDWIDTHS]), np.exp(point[SCALE]))

    @property
    def points(self) -> Floats:
        """The values as points, one to a row."""
        point = np.log(joined(self.bandwidth, self.scale))
        return point.reshape(-1, point.shape[-1])


class Likelihood(Protocol):
    """What a reference gives to the search and to the chains."""

    @property
    def largest_scale(self) -> float:
        """The scale past which rounding errors begin to matter."""

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        """The log likelihood, up to a constant. `rough` allows a cheaper gradient."""


class Valued(Likelihood, Protocol):
    """A likelihood whose value can be had without its gradient."""

    def log_likelihood(self, point: Floats) -> float:
        """The value that `value_and_gradient` gives, at less cost."""


@dataclass(frozen=True)
class WithoutGradient:
    """A likelihood for steps that do not steer. Its gradient is zero."""

    whole: Valued

    @property
    def largest_scale(self) -> float:
        return self.whole.largest_scale

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        return self.whole.log_likelihood(point), np.zeros(len(point))


BREAKDOWN = 5
"""At this many times the largest scale, rounding errors reach a quarter of the noise variance."""


def anywhere(likelihood: Likelihood, point: Floats, rough: bool) -> tuple[float, Floats]:
    """The likelihood for samplers: minus infinity, a divergence, where double precision fails."""
    if np.all(np.abs(point) < 230) and point[SCALE] <= np.log(BREAKDOWN * likelihood.largest_scale):
        try:
            return likelihood.value_and_gradient(point, rough=rough)
        except np.linalg.LinAlgError:
            pass
    return -np.inf, np.zeros(len(point))
