"""A count that is replaced by zero, with the same chance in every row."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, log_expit

from dprob_mcmc.families.discrete import EXTRA_ZEROS, Discrete
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class ZeroInflated(Discrete):
    inner: Discrete
    extra_zeros: Floats | float = -1.5
    """The log odds of that."""
    is_bounded: ClassVar[bool] = False

    @property
    def extras(self) -> tuple[str, ...]:
        return (*self.inner.extras, EXTRA_ZEROS)

    def with_extras(self, values: Floats) -> Self:
        return type(self)(self.inner.with_extras(values), values[..., [-1]])

    def extra(self, name: str) -> Floats:
        return super().extra(name) if name == EXTRA_ZEROS else self.inner.extra(name)

    def shift(self, extras: Floats) -> tuple[float, Floats]:
        return float(log_expit(-extras[-1])), np.append(0 * extras[:-1], -expit(extras[-1]))

    @property
    def plain(self) -> Discrete:
        return self.inner.plain

    def without(self, name: str) -> Discrete:
        return self.inner if name == EXTRA_ZEROS else ZeroInflated(self.inner.without(name))

    @property
    def _log_kept(self) -> Floats:
        return log_expit(-np.asarray(self.extra_zeros))

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return self.inner.log_base(y, trials)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        own = self.inner.log_kernel(y, eta, trials)
        return np.where(y < 0.5, np.logaddexp(own, self.extra_zeros), own) + self._log_kept

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.inner.derivatives(y, eta, trials)
        is_real = np.where(y < 0.5, expit(self.inner.coefficients(eta)[1] - self.extra_zeros), 1.0)
        return is_real * slope, is_real * (curvature - (1 - is_real) * slope**2)

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        slope, constant, _ = self.inner.coefficients(eta)
        return slope, constant + self._log_kept, np.logaddexp(0, self.extra_zeros - constant)

    def log_excess(self, y: Floats) -> Floats | float:
        return self.inner.log_excess(y)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self._log_kept) * self.inner.mean(eta)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        between = expit(self.extra_zeros) * self.inner.mean(eta) ** 2
        return np.exp(self._log_kept) * (self.inner.variance(eta, trials) + between)

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        is_kept = rng.random(eta.shape) >= expit(self.extra_zeros)
        return self.inner.simulate(eta, trials, rng) * is_kept

    def to_common(self, eta: Floats) -> Floats:
        return eta + self._log_kept

    def from_common(self, common: Floats) -> Floats:
        return common - self._log_kept

    def quadrature(self, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        (nodes, weights), zeros = self.inner.quadrature(eta, trials), np.zeros((len(eta), 1))
        chance = zeros + expit(self.extra_zeros)
        return np.hstack([zeros, nodes]), np.hstack([chance, (1 - chance) * weights])
