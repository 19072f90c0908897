"""A count that is replaced by zero, with a chance that does not depend on its mean."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from dprob_mcmc.families.discrete import EXTRA_ZEROS
from dprob_mcmc.families.zero_modified import ZeroModified
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class ZeroInflated(ZeroModified):
    """A family with more zeros than its inner one."""

    extra_zeros: Floats | float = -1.5
    """The log odds that a count is replaced by zero."""
    added = EXTRA_ZEROS

    @property
    def has_coefficients(self) -> bool:  # type: ignore[override]
        return self.inner.has_coefficients

    def describe(self) -> list[str]:
        share = expit(np.ravel(self.extra_zeros)[0])
        return [*self.inner.describe(), f"{share:.1%} of the rows are extra zeros"]

    def as_plain(self, eta: Floats) -> Floats:
        return eta + self._log_kept

    @property
    def _log_kept(self) -> Floats:
        return log_expit(-np.asarray(self.extra_zeros))

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        inner = self.inner.log_kernel(y, eta, trials)
        return np.where(y < 0.5, np.logaddexp(inner, self.extra_zeros), inner) + self._log_kept

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.inner.derivatives(y, eta, trials)
        is_real = np.where(y < 0.5, expit(self.inner.log_zero(eta, trials) - self.extra_zeros), 1.0)
        return is_real * slope, is_real * (curvature - (1 - is_real) * slope**2)

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        slope, constant, _ = self.inner.coefficients(eta)
        return slope, constant + self._log_kept, np.logaddexp(0, self.extra_zeros - constant)

    def log_excess(self, y: Floats) -> Floats | float:
        return self.inner.log_excess(y)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self._log_kept) * self.inner.mean(eta)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        between = expit(self.extra_zeros) * (trials * self.inner.mean(eta)) ** 2
        return np.exp(self._log_kept) * (self.inner.variance(eta, trials) + between)

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        is_kept = rng.random(eta.shape) >= expit(self.extra_zeros)
        return self.inner.simulate(eta, trials, rng) * is_kept

    def to_common(self, eta: Floats) -> Floats:
        common = self.inner.to_common(eta)
        if self.is_bounded:
            return -np.logaddexp(-common - self._log_kept, self.extra_zeros)
        return common + self._log_kept

    def from_common(self, common: Floats) -> Floats:
        if self.is_bounded:  # no chance can pass the share that is kept
            common = common - np.log((-np.expm1(common + self.extra_zeros)).clip(1e-30))
        return self.inner.from_common(common - self._log_kept)

    def quadrature(self, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        nodes, weights = self.inner.quadrature(eta, trials)
        zeros = np.zeros((len(eta), 1))
        chance = zeros + np.reshape(expit(self.extra_zeros), (-1, 1))
        return np.hstack([zeros, nodes]), np.hstack([chance, (1 - chance) * weights])
