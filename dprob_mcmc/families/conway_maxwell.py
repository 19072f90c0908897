"""A Poisson or a binomial count with the same mean and less variance.

The plain family's chances are raised to a power of 1 + s^2, where s is the exponential of
`underdispersion`, and tilted to keep their mean. These are the Conway-Maxwell-Poisson and
Conway-Maxwell-binomial distributions. Unless the counts are small, the power divides the variance.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import UNDERDISPERSION, Discrete
from dprob_mcmc.families.links import chained
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compiled import compiled

_LARGEST_POWER = 100.0
_COMMON_RANGE = -60.0, 28.0
_NEGLIGIBLE, _MOST_STEPS = 1e-17, 60
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(1024)])


@compiled()
def _log_base(y: float, trials: float) -> float:
    """The log of the base measure, up to a constant. A count with no limit has infinite trials."""
    total = 0.0
    for k in (y, trials - y):
        if k < len(_LOG_FACTORIALS):
            total -= _LOG_FACTORIALS[int(k)]
        elif k < math.inf:
            total -= math.lgamma(k + 1)
    return total


@compiled()
def _sums(
    tilt: float, power: float, trials: float, centre: float, stride: float
) -> tuple[float, float, float, float]:
    """The log of the chances' sum, their mean less `centre`, their variance and third moment."""
    at_centre, rest, first, second, third = _log_base(centre, trials), 0.0, 0.0, 0.0, 0.0
    for direction in (-stride, stride):
        step = direction
        while 0 <= centre + step <= trials:
            log = tilt * step + power * (_log_base(centre + step, trials) - at_centre)
            term = math.exp(min(log, 600.0))
            rest, first = rest + term, first + term * step
            second, third = second + term * step**2, third + term * step**3
            if not term > _NEGLIGIBLE * rest:
                break
            step += direction
    total = 1 + rest
    first, second, third = first / total, second / total, third / total
    log_sum = math.log1p(rest) + math.log(stride) + tilt * centre + power * at_centre
    return log_sum, first, second - first**2, third - 3 * first * second + 2 * first**3


@compiled()
def _solve(means: Floats, powers: Floats, trials: Floats) -> Floats:
    """Find the tilt that gives each mean by Newton's method, and what `_sums` gives there.

    A wide distribution is smooth, so every few counts stand for those between them.
    """
    table = np.empty((4, len(means)))
    for i in range(len(means)):
        mean, power, top = means[i], powers[i], trials[i]
        centre, plain = np.rint(mean), mean * (1 - mean / top)
        stride = max(1.0, np.floor(math.sqrt(plain / power) / 1.6))
        if plain > power:
            shift = (1 - 1 / power) / 2
            tilt = power * math.log((mean + shift) / (top - mean + shift if top < math.inf else 1))
        else:  # nearly all the chance is on the two counts beside the mean
            below = np.floor(mean)
            tilt = power * (_log_base(below, top) - _log_base(below + 1, top))
            share = min(max(mean - below, 0.02 if below else 0.0), 0.98)
            tilt += math.log(share / (1 - share))
        low, high = -math.inf, math.inf
        for _ in range(_MOST_STEPS):
            log_sum, first, variance, third = _sums(tilt, power, top, centre, stride)
            variance, gap = max(variance, 1e-300), mean - centre - first
            table[0, i], table[1, i], table[2, i], table[3, i] = tilt, log_sum, variance, third
            rounding = 1e-15 * (abs(log_sum) + abs(tilt * centre)) * math.sqrt(variance)
            if abs(gap) <= 1e-11 * variance + rounding:
                break
            low, high = (tilt, high) if gap > 0 else (low, tilt)
            tilt += min(max(gap / variance, -3.0), 3.0)
            if not low < tilt < high:
                tilt = (low + high) / 2
    return table


@lru_cache(maxsize=1)
def _solved(arguments: bytes) -> Floats:
    """The last solution is kept, since a family that changes the zeros asks up to four times."""
    table: Floats = _solve(*np.frombuffer(arguments).reshape(3, -1))
    table.setflags(write=False)
    return table


class _Tilted(NamedTuple):
    """The tilt that gives each mean, with the log normaliser and the moments at that tilt."""

    mean: Floats
    tilt: Floats
    log_sum: Floats
    variance: Floats
    third: Floats
    """The third moment about the mean."""


@dataclass(frozen=True)
class ConwayMaxwell(Discrete):
    """An underdispersed Poisson or binomial family."""

    inner: Discrete
    """The plain family."""
    underdispersion: Floats | float = 0.0
    auxiliary = (UNDERDISPERSION,)

    @property
    def is_bounded(self) -> bool:  # type: ignore[override]
        return self.inner.is_bounded

    @property
    def plain(self) -> Discrete:
        return self.inner

    @property
    def power(self) -> Floats:
        return np.minimum(1 + np.exp(2 * np.asarray(self.underdispersion)), _LARGEST_POWER)

    def _rarer(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats, Floats]:
        """The count of the rarer outcome, whose chance keeps its digits; the log odds or log mean
        of that; and -1 where it is not the event."""
        common = self.to_common(eta)
        sign = np.where(self.is_bounded & (common > 0), -1.0, 1.0)
        return np.where(sign < 0, trials - y, y), (sign * common).clip(*_COMMON_RANGE), sign

    def _tilted(self, common: Floats, trials: Floats) -> _Tilted:
        mean = trials * Binomial().mean(common) if self.is_bounded else np.exp(common)
        arrays = np.broadcast_arrays(mean, self.power, trials if self.is_bounded else np.inf)
        solved = _solved(np.array(arrays, dtype=float).tobytes())
        return _Tilted(mean, *solved.reshape(4, *arrays[0].shape))

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return self.inner.log_base(y, trials)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        count, common, _ = self._rarer(y, eta, trials)
        tilted = self._tilted(common, trials)
        base = self.log_base(y, trials)
        constant = gammaln(trials + 1) if self.is_bounded else 0.0
        return tilted.tilt * count - tilted.log_sum + self.power * (base - constant) - base

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        count, common, sign = self._rarer(y, eta, trials)
        tilted = self._tilted(common, trials)
        chance = self.is_bounded * tilted.mean / trials
        pace = tilted.mean * (1 - chance) / tilted.variance  # of the tilt, on the common scale
        slope = (count - tilted.mean) * pace
        bend = 1 - 2 * chance - pace * tilted.third / tilted.variance
        curvature = pace**2 * tilted.variance - slope * bend
        if isinstance(self.inner, Binomial):
            return chained(self.inner.link, eta, sign * slope, curvature)
        return slope, curvature

    def mean(self, eta: Floats) -> Floats:
        return self.inner.mean(eta)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return self._tilted(self._rarer(trials, eta, trials)[1], trials).variance

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        """Draw counts by inversion, over ten standard deviations on either side."""
        reach = np.ceil(10 * np.sqrt(self.variance(eta, trials).max())) + 5
        y = np.round(trials * self.mean(eta)) + np.arange(-reach, reach + 1)[:, None]
        inside = y.clip(0, trials if self.is_bounded else None)
        below = (np.exp(self.log_density(inside, eta, trials)) * (inside == y)).cumsum(axis=0)
        return y[0] + (below < rng.random(len(eta)) * below[-1]).sum(axis=0)

    def to_common(self, eta: Floats) -> Floats:
        return self.inner.to_common(eta)

    def from_common(self, common: Floats) -> Floats:
        return self.inner.from_common(common)
