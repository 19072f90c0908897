"""A count that is drawn again, with some chance, whenever it is zero. It has no upper limit.

A zero is kept with the chance exp(-m), and m is the exponential of `missing_zeros`. As m grows the
count becomes a truncated one, and extra zeros on top of that make a hurdle model.
"""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.families.discrete import MISSING_ZEROS
from dprob_mcmc.families.zero_modified import ZeroModified
from dprob_mcmc.support.arrays import Floats

_ONE = np.ones(1)
_REDRAWS, _EDGES = 4, (0, 8, 64, 512, 4096, 32768, 262144)


@dataclass(frozen=True)
class ZeroDeflated(ZeroModified):
    """A family of counts with fewer zeros than its inner one."""

    missing_zeros: Floats | float = 0.0
    added = MISSING_ZEROS

    @property
    def _log_kept(self) -> Floats:
        return -np.exp(np.asarray(self.missing_zeros))

    def _log_lost(self, eta: Floats) -> Floats:
        """The log chance that one draw is a zero, and is not kept."""
        return self.inner.log_zero(eta, _ONE) + np.log(-np.expm1(self._log_kept))

    def _total(self, eta: Floats) -> Floats:
        """The chance that one draw is kept."""
        log_zero = self.inner.log_zero(eta, _ONE).clip(max=0)
        return np.exp(log_zero + self._log_kept) - np.expm1(log_zero)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        kernel = self.inner.log_kernel(y, eta, trials)
        return kernel + (y < 0.5) * self._log_kept - np.log(self._total(eta))

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.inner.derivatives(y, eta, trials)
        at_zero, bend = self.inner.derivatives(0 * _ONE, eta, trials)
        odds = np.exp(self._log_lost(eta)) / self._total(eta)
        return slope + odds * at_zero, curvature + odds * (bend - (1 + odds) * at_zero**2)

    def mean(self, eta: Floats) -> Floats:
        return self.inner.mean(eta) / self._total(eta)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        between = np.exp(self._log_lost(eta)) * self.mean(eta) ** 2
        return (self.inner.variance(eta, trials) / self._total(eta) - between).clip(0)

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        """Draw again a few times. A row that is still left has small counts, and is drawn by
        their chances."""
        y, rows = np.zeros(len(eta)), np.arange(len(eta))
        for _ in range(_REDRAWS):
            family = self.take(rows)
            y[rows] = family.inner.simulate(eta[rows], trials[rows], rng)
            rows = rows[(y[rows] == 0) & (rng.random(len(rows)) > np.exp(family._log_kept))]
            if not len(rows):
                return y
        rest = rng.random(len(rows))
        for counts in map(np.arange, _EDGES, _EDGES[1:]):
            logs = self.take(rows).log_density(
                counts[:, None].astype(float), eta[rows], trials[rows]
            )
            sums = np.exp(logs).cumsum(axis=0)
            y[rows] = counts[0] + (sums < rest).sum(axis=0)
            rows, rest = rows[sums[-1] < rest], (rest - sums[-1])[sums[-1] < rest]
            if not len(rows):
                break
        return y

    def to_common(self, eta: Floats) -> Floats:
        return self.inner.to_common(eta) - np.log(self._total(eta))

    def from_common(self, common: Floats) -> Floats:
        return self._by_bisection(common)

    def quadrature(self, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        nodes, weights = self.inner.quadrature(eta, trials)
        kept = np.where(nodes < 0.5, np.reshape(np.exp(self._log_kept), (-1, 1)), 1.0)
        return nodes, weights * kept / self._total(eta)[:, None]
