"""Consul's generalised Poisson count, which may vary less than a Poisson one, or more.

Its standard deviation is the Poisson's times the exponential of `dispersion`. Below the Poisson's,
Consul's formula ends at a largest count, and for small counts does not sum to one. So the counts
past that end keep a chance that falls fast, and a narrow distribution is scaled to sum to one.
"""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.families.poisson import LARGEST_MEAN, Poisson
from dprob_mcmc.support.arrays import Floats

_NARROW, _SDS = 2.0, 6
"""Below this standard deviation the chances are summed, over so many of those on each side."""
_PAST_THE_END, _NUDGE = 0.05, 1e-4


def _raw_kernel(y: Floats, rate: Floats, pull: Floats) -> Floats:
    level = rate + pull * y
    level = np.where(y > 1, np.maximum(level, -_PAST_THE_END * pull), level)
    power = np.where(y > 1, y - 1, 0.0) * np.log(level.clip(1e-300))
    return (y > 0) * np.log(rate) + power - level


@dataclass(frozen=True)
class GeneralisedPoisson(Poisson):
    """The generalised Poisson family."""

    dispersion: Floats | float = 0.0
    auxiliary = ("dispersion",)
    plain = Poisson()
    has_coefficients = False

    def _parameters(self, eta: Floats) -> tuple[Floats, Floats]:
        """Consul's theta and lambda."""
        share = np.exp(-np.clip(self.dispersion, -3.0, 20.0))
        rate, pull = np.broadcast_arrays(self.plain.mean(eta).clip(1e-300) * share, 1 - share)
        return rate, pull

    def _summed(self, rate: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """For some narrow counts: those around each mean, and their unscaled chances."""
        rate, pull = rate[:, None], pull[:, None]
        reach = np.ceil(_SDS * np.sqrt(rate / (1 - pull) ** 3).max(initial=_NARROW))
        counts = (np.round(rate / (1 - pull)) - reach).clip(0) + np.arange(2 * reach + 1)
        return counts, np.exp(_raw_kernel(counts, rate, pull) + self.log_base(counts, counts))

    def _moments(self, eta: Floats) -> Floats:
        """The sum of the unscaled chances, the mean and the variance."""
        rate, pull = self._parameters(eta)
        moments = np.array([np.ones(rate.shape), rate / (1 - pull), rate / (1 - pull) ** 3])
        is_narrow = (pull < 0) & (moments[2] < _NARROW**2)
        counts, chances = self._summed(rate[is_narrow], pull[is_narrow])
        total = chances.sum(axis=-1)
        mean = np.vecdot(chances, counts) / total
        variance = np.vecdot(chances, (counts - mean[:, None]) ** 2) / total
        moments[:, is_narrow] = total, mean, variance
        return moments

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return _raw_kernel(y, *self._parameters(eta)) - np.log(self._moments(eta)[0])

    def log_zero(self, eta: Floats, trials: Floats) -> Floats:
        return self.log_kernel(np.zeros(1), eta, trials)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        down, middle, up = (self.log_kernel(y, eta + h, trials) for h in (-_NUDGE, 0, _NUDGE))
        return (up - down) / (2 * _NUDGE), (2 * middle - up - down) / _NUDGE**2

    def mean(self, eta: Floats) -> Floats:
        return self._moments(eta)[1]

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return self._moments(eta)[2]

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        """A wide count is the sum of a branching process. A narrow one is drawn by its chances."""
        rate, pull = self._parameters(eta)
        y, means = np.zeros(rate.shape), np.where(pull < 0, 0, rate).clip(max=LARGEST_MEAN)
        while means.any():
            y += (generation := rng.poisson(means))
            means = pull.clip(0, 0.999) * generation
        counts, chances = self._summed(rate[pull < 0], pull[pull < 0])
        sums = chances.cumsum(axis=1)
        y[pull < 0] = counts[:, 0] + (sums < sums[:, -1:] * rng.random((len(sums), 1))).sum(axis=1)
        return y
