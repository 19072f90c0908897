"""Ordered levels, as a latent variable that falls between cuts: P(y > k) = F(eta - cut k).

The levels are numbered from zero, and the cuts are centred on zero. The auxiliary parameters move
the logs of the gaps between the cuts from those of the levels' overall shares. The first moves them
all alike, and the others by polynomials in their order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import SPACINGS, Discrete
from dprob_mcmc.support.arrays import Floats

_END, _NEWTON_STEPS, _NUDGE = 1e3, 12, 1e-4


@dataclass(frozen=True)
class LevelCount(Binomial):
    """A level's number, as if it counted the events in `top` trials. It is the ordered levels'
    plain family, so their common scale is the log odds of the mean's share of `top`."""

    top: int = 1

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return super().log_base(y, self.top * trials)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return super().log_kernel(y, eta, self.top * trials)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return super().derivatives(y, eta, self.top * trials)

    def mean(self, eta: Floats) -> Floats:
        return self.top * super().mean(eta)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        return super().variance(eta, self.top * trials)


@dataclass(frozen=True)
class Cumulative(Discrete):
    """The cumulative link family."""

    binary: Binomial
    """The family of whether a response is above some level."""
    shares: tuple[float, ...] = (0.5, 0.5)
    """The levels' overall shares."""
    spacings: tuple[Floats, ...] = ()
    is_bounded = True

    @classmethod
    def with_link(cls, link: str) -> Self:
        return cls(Binomial.with_link(link))

    def for_shares(self, shares: Floats) -> Self:
        """The family of as many levels, with the cuts that give them these shares."""
        return replace(self, shares=tuple(shares), spacings=(np.zeros(1),) * (len(shares) - 2))

    @property
    def plain(self) -> LevelCount:
        return LevelCount(self.binary.link, len(self.shares) - 1)

    @property
    def auxiliary(self) -> tuple[str, ...]:
        return SPACINGS[: len(self.spacings)]

    @property
    def first_auxiliary(self) -> Floats:
        return np.zeros(len(self.spacings))

    def parameter(self, name: str) -> Floats:
        return np.asarray(self.spacings[SPACINGS.index(name)])

    def changed(self, change: Callable[[str, Floats], Floats]) -> Self:
        return replace(self, spacings=tuple(change(n, self.parameter(n)) for n in self.auxiliary))

    @cached_property
    def cuts(self) -> Floats:
        """The cuts, along a last axis."""
        if not (count := len(self.spacings)):
            return np.zeros(1)
        below = np.cumsum(self.shares)[:-1]
        gaps = np.diff(self.binary.from_common(np.log(below / (1 - below))))
        shapes = np.linalg.qr(
            np.polynomial.legendre.legvander(np.linspace(-1, 1, count), count - 1)
        )
        contrasts = np.sqrt(count) * shapes.Q * np.sign(shapes.R.diagonal())
        # NumPy is slow along a short last axis, so the cuts lie along the first until the end.
        moves = np.tensordot(contrasts, np.broadcast_arrays(*self.spacings), 1)
        cuts = np.zeros((count + 1, *moves.shape[1:]))
        for i, (gap, move) in enumerate(zip(gaps, moves, strict=True)):
            cuts[i + 1] = cuts[i] + gap * np.exp(move.clip(-12, 5))
        return np.moveaxis(cuts - cuts.mean(axis=0), 0, -1)

    def _ends(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """The a and b of a level's chance F(a) - F(b). F is symmetric, so they are mirrored into
        its lower tail, which keeps its digits. The sign says where they were."""
        cuts = list(np.moveaxis(self.cuts, -1, 0))
        places = y.round().clip(0, len(cuts)).astype(int)
        a = eta - np.choose(places, [cuts[0] - _END, *cuts])
        b = eta - np.choose(places, [*cuts, cuts[-1] + _END])
        return np.minimum(a, -b), np.minimum(b, -a), np.copysign(1.0, -a - b)

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return np.zeros(y.shape)

    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        upper, lower = (self.binary.link.logs(end)[0] for end in self._ends(y, eta)[:2])
        return upper + np.log(-np.expm1((lower - upper).clip(max=-1e-300)))

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        (a, b, sign), link, one = self._ends(y, eta), self.binary.link, np.ones(1)
        ratio = np.exp((link.logs(b)[0] - link.logs(a)[0]).clip(max=-1e-12))
        (up, up_bend), (down, down_bend) = (link.derivatives(one, end, one) for end in (a, b))
        slope = (up - ratio * down) / (1 - ratio)
        second = (up**2 - up_bend - ratio * (down**2 - down_bend)) / (1 - ratio)
        return sign * slope, (slope**2 - second).clip(0)

    def _tails(self, eta: Floats) -> tuple[Floats, Floats]:
        """The chances of being above each cut, and below it."""
        above, below = self.binary.link.logs(np.asarray(eta)[..., None] - self.cuts)
        return np.exp(above), np.exp(below)

    def mean(self, eta: Floats) -> Floats:
        return self._tails(eta)[0].sum(axis=-1)

    def variance(self, eta: Floats, trials: Floats) -> Floats:
        above, below = self._tails(eta)
        return (above * (2 * below.cumsum(axis=-1) - below)).sum(axis=-1)

    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        above = self._tails(eta)[0]
        return (rng.random((*above.shape[:-1], 1)) < above).sum(axis=-1).astype(float)

    def to_common(self, eta: Floats) -> Floats:
        above, below = (tail.sum(axis=-1).clip(1e-300) for tail in self._tails(eta))
        return np.log(above) - np.log(below)

    def from_common(self, common: Floats) -> Floats:
        """Invert `to_common` by Newton's method, within a bracket."""
        eta, reach = self.binary.from_common(common), np.abs(self.cuts).max(axis=-1) + 1e-9
        low, high = eta - reach, eta + reach
        for _ in range(_NEWTON_STEPS):
            miss = self.to_common(eta) - common
            if np.abs(miss).max() < 1e-8:
                break
            low, high = np.where(miss < 0, eta, low), np.where(miss < 0, high, eta)
            new = eta - miss * _NUDGE / (self.to_common(eta + _NUDGE) - miss - common).clip(1e-12)
            eta = np.where((low <= new) & (new <= high), new, (low + high) / 2)
        return eta

    def as_plain(self, eta: Floats) -> Floats:
        return self.plain.from_common(self.to_common(eta))

    def quadrature(self, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        levels = np.tile(np.arange(float(len(self.shares))), (len(eta), 1))
        return levels, np.exp(self.take(np.s_[:, None]).log_kernel(levels, eta[:, None], trials))

    def with_spread(self, eta: Floats, auxiliary: list[Floats]) -> tuple[Floats, list[Floats]]:
        """A larger latent spread draws the cuts together, and the linear predictor with them."""
        return (
            (eta * np.exp(-auxiliary[0]), [-auxiliary[0], *auxiliary[1:]])
            if auxiliary
            else (eta, [])
        )
