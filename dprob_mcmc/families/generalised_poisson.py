"""Consul's generalised Poisson count, which may vary less than a Poisson one, or more.

Its standard deviation is the Poisson's times the exponential of `generalised_dispersion`. Below
the Poisson's, Consul's formula ends at a largest count, and for small counts does not sum to one.
So the counts past that end keep a chance that falls fast, and a narrow distribution is scaled to
sum to one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from dprob_mcmc.families.discrete import GENERALISED_DISPERSION
from dprob_mcmc.families.poisson import LARGEST_MEAN, Poisson
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compiled import compiled

_NARROW, _SDS = 2.0, 6
"""Below the first standard deviation, the chances are summed. A count is drawn from within the
second number of standard deviations of its mean."""
_PAST_THE_END, _NEGLIGIBLE = 0.05, 1e-14
_LOG_FACTORIALS = gammaln(np.arange(2048) + 1.0)
"""A narrow count's mean is at most 1,614, since its dispersion is at least -3."""


@compiled(error_model="numpy")
def _unscaled(y: float, rate: float, pull: float) -> tuple[float, float, float]:
    """Consul's log kernel, with its slope in the log of the rate and minus its curvature."""
    level, least = rate + pull * y, -_PAST_THE_END * pull
    if y < 1.5:  # the nodes of a sum may miss 0 and 1 by a rounding error
        return (math.log(rate) - level, 1 - rate, rate) if y > 0.5 else (-rate, -rate, rate)
    pace = bend = rate  # the level's first two derivatives
    if least > 0 and level < 36 * least:  # a corner here would make the likelihood rugged
        odds = math.exp(level / least - 1)
        level, pace = least * (1 + math.log1p(odds)), rate * odds / (1 + odds)
        bend = pace * (1 + rate / least / (1 + odds))
    kernel, slope = math.log(rate) + (y - 1) * math.log(level) - level, (y - 1) / level - 1
    return kernel, 1 + slope * pace, (y - 1) * (pace / level) ** 2 - slope * bend


@compiled()
def _kernels(y: Floats, rates: Floats, pulls: Floats) -> Floats:
    table = np.empty((3, len(y)))
    for i in range(len(y)):
        table[0, i], table[1, i], table[2, i] = _unscaled(y[i], rates[i], pulls[i])
    return table


@compiled(error_model="numpy")
def _sums(rates: Floats, pulls: Floats) -> Floats:
    """The log of the unscaled chances' sum, with its slope and minus its curvature; then the mean
    and the variance."""
    table = np.zeros((5, len(rates)))
    for i in range(len(rates)):
        rate, pull = rates[i], pulls[i]
        table[3, i], table[4, i] = rate / (1 - pull), rate / (1 - pull) ** 3
        if not (pull < 0 and table[4, i] < _NARROW**2):
            continue
        centre, total, first, second, slopes, bends = np.floor(table[3, i]), 0.0, 0.0, 0.0, 0.0, 0.0
        for step, direction in ((0.0, -1.0), (1.0, 1.0)):
            while 0 <= centre + step < len(_LOG_FACTORIALS):
                kernel, slope, bend = _unscaled(centre + step, rate, pull)
                chance = math.exp(kernel - _LOG_FACTORIALS[int(centre + step)])
                total += chance
                first, second = first + chance * step, second + chance * step**2
                slopes, bends = slopes + chance * slope, bends + chance * (bend - slope**2)
                if not chance > _NEGLIGIBLE * total:
                    break
                step += direction
        slopes, first = slopes / total, first / total
        table[0, i], table[1, i], table[2, i] = math.log(total), slopes, bends / total + slopes**2
        table[3, i], table[4, i] = centre + first, second / total - first**2
    return table


def _over(loop: Callable[..., Floats], *arrays: Floats) -> list[Floats]:
    """The rows of a compiled loop's table, in the shape that its arguments broadcast to."""
    spread = np.broadcast_arrays(*arrays)
    table = loop(*(np.array(array, dtype=float).ravel() for array in spread))
    return [row.reshape(spread[0].shape) for row in table]


@dataclass(frozen=True)
class GeneralisedPoisson(Poisson):
    """The generalised Poisson family."""

    generalised_dispersion: Floats | float = 0.0
    auxiliary = (GENERALISED_DISPERSION,)
    plain = Poisson()
    has_coefficients = False

    def _parameters(self, eta: Floats) -> tuple[Floats, Floats]:
        """Consul's theta and lambda."""
        share = np.exp(-np.clip(self.generalised_dispersion, -3.0, 20.0))
        rate, pull = np.broadcast_arrays(self.plain.mean(eta).clip(1e-290) * share, 1 - share)
        return rate, pull

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        parameters = self._parameters(eta)
        return _over(_kernels, y, *parameters)[0] - _over(_sums, *parameters)[0]

    def log_zero(self, eta: Floats, trials: Floats) -> Floats:
        return self.log_kernel(np.zeros(1), eta, trials)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        parameters = self._parameters(eta)
        own, of_sum = _over(_kernels, y, *parameters), _over(_sums, *parameters)
        return own[1] - of_sum[1], own[2] - of_sum[2]

    def mean(self, eta: Floats) -> Floats:
        return _over(_sums, *self._parameters(eta))[3]

    def to_common(self, eta: Floats) -> Floats:
        """The scaling moves the mean of small counts away from the exponential of `eta`."""
        return np.log(self.mean(eta).clip(1e-300))

    def from_common(self, common: Floats) -> Floats:
        return self._by_bisection(common)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return _over(_sums, *self._parameters(eta))[4]

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        """A wide count is the sum of a branching process. A narrow one is drawn by its chances."""
        rate, pull = self._parameters(eta)
        y, means = np.zeros(rate.shape), np.where(pull < 0, 0, rate).clip(max=LARGEST_MEAN)
        while means.any():
            y += (generation := rng.poisson(means))
            means = pull.clip(0, 0.999) * generation
        is_narrow = pull < 0
        rate, pull = rate[is_narrow, None], pull[is_narrow, None]
        reach = np.ceil(_SDS * np.sqrt(rate / (1 - pull) ** 3).max(initial=_NARROW))
        counts = (np.round(rate / (1 - pull)) - reach).clip(0) + np.arange(2 * reach + 1)
        logs = _over(_kernels, counts, rate, pull)[0] + self.log_base(counts, counts)
        sums = np.exp(logs).cumsum(axis=1)
        y[is_narrow] = counts[:, 0] + (sums < sums[:, -1:] * rng.random((len(sums), 1))).sum(axis=1)
        return y
