"""Gamma hyperpriors, and their defaults."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from dprob_mcmc.errors import InputError, require_between
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.sampling.hyperparameters import (
    BANDWIDTHS,
    SCALE,
    Hyperparameters,
    Likelihood,
    anywhere,
)
from dprob_mcmc.support.arrays import Floats


class Gamma(NamedTuple):
    """A gamma prior."""

    shape: float
    rate: float

    def log_density(self, value: Floats) -> Floats:
        constant = self.shape * np.log(self.rate) - gammaln(self.shape)
        return constant + (self.shape - 1) * np.log(value) - self.rate * value

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """See `LogNormal.coefficients`."""
        return self.shape, self.rate, 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        """The logarithms between which a search for an auxiliary parameter stays."""
        return -16.0, 5.0


FEW_PREDICTORS = 8


def default_bandwidth_prior(predictors: int) -> Gamma:
    """A prior whose bandwidths grow with many predictors, as each adds to the rows' distances.

    Otherwise all the rows are far apart, and the process is one more kind of noise.
    """
    return Gamma(2.0, 0.5 * min(FEW_PREDICTORS / predictors, 1.0) ** 2)


def default_scale_prior(signal_to_noise: float) -> Gamma:
    """A prior that stretches with the data's precision, since the scale is signal over noise."""
    return Gamma(2.0, 0.5 / max(signal_to_noise, 1.0))


def gamma_prior(name: str, value: Any) -> Gamma | None:
    """Check a user's (shape, rate)."""
    if value is None:
        return None
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be a gamma prior's (shape, rate), not {value!r}.")
    require_between(f"The shape of {name}", value[0])
    require_between(f"The rate of {name}", value[1])
    return Gamma(float(value[0]), float(value[1]))


def pilot_scale_prior(log_scale: Floats) -> tuple[Floats, Floats]:
    """A log density of log scale, and its slope, for use before the precision is known.

    It rises as a shape-2 gamma does, and falls only as scale^-1/2.
    """
    ratio = np.exp(log_scale) / 2
    return 2 * log_scale - 2.5 * np.log1p(ratio), 2 - 2.5 * ratio / (1 + ratio)


@lru_cache(maxsize=8)
def _laid_out(*priors: Gamma | LogNormal | None, size: int) -> Floats:
    """The `coefficients` by place in a point. `priors` ends with a bandwidth's and a scale's."""
    *auxiliary, bandwidth, scale = (prior.coefficients if prior else (0, 0, 0) for prior in priors)
    return np.array([*auxiliary, *[bandwidth] * (size - len(auxiliary) - 1), scale]).T


@dataclass(frozen=True)
class Priors:
    """The priors of all the hyperparameters in a point."""

    bandwidth: Gamma
    scale: Gamma | None
    """The scale's prior, or None for the pilot prior."""
    auxiliary: dict[str, Gamma | LogNormal] = field(default_factory=dict)
    """The auxiliary parameters' priors, by name. Their logarithms come first in a point."""

    @classmethod
    def pilot(cls, predictors: int, bandwidth: Gamma | None = None) -> Self:
        """The priors of a pilot fit, before the data's precision is known."""
        return cls(bandwidth or default_bandwidth_prior(predictors), None)

    def split(self, points: Floats) -> dict[str, Floats]:
        """Each variable's part of anything that is laid out like points."""
        auxiliary = {name: points[..., i] for i, name in enumerate(self.auxiliary)}
        rest = points[..., len(auxiliary) :]
        return auxiliary | {"bandwidth": rest[BANDWIDTHS], "scale": rest[SCALE]}

    def by_name(self, points: Floats) -> dict[str, Floats]:
        return self.split(np.exp(points))

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        """The log density of a point, Jacobian included, up to a constant."""
        priors = *self.auxiliary.values(), self.bandwidth, self.scale
        shape, rate, precision = _laid_out(*priors, size=len(point))
        decay, pull = rate * np.exp(point), precision * point
        values, slopes = (shape - pull / 2) * point - decay, shape - pull - decay
        if self.scale is None:
            values[SCALE], slopes[SCALE] = pilot_scale_prior(point[SCALE])
        return float(values.sum()), slopes

    @property
    def settings(self) -> dict[str, Any]:
        return {"bandwidth_prior": self.bandwidth, "scale_prior": self.scale}

    def log_density(self, values: Hyperparameters) -> Floats:
        assert self.scale is not None
        widths = self.bandwidth.log_density(values.bandwidth).sum(-1)
        return widths + self.scale.log_density(values.scale)

    def log_posterior(self, likelihood: Likelihood, point: Floats) -> tuple[float, Floats]:
        """The samplers' density. Its gradient may be rough, as only the exact value decides."""
        value, gradient = anywhere(likelihood, point, rough=True)
        if value == -np.inf:
            return value, gradient
        prior, slope = self.value_and_gradient(point)
        return value + prior, gradient + slope
