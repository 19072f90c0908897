"""Where each response lies in a candidate's distribution for its row, given the other rows.

A linear model has that in closed form. Any other's tails are summed from its density, and its
normal scores are divided by the root of 1 - leverage, as any standardised residual is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats

_LADDER = 0.2 * (1.2 ** np.arange(36) - 1)
"""Distances from the start of a tail, in standard deviations."""
_LEAST, _ALONE = 1e-300, 1e-6


def _score(below: Floats, above: Floats) -> Floats:
    """The normal quantile that has these chances on its two sides, from the smaller one."""
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above).clip(_LEAST))


def studentised(errors: Floats, shares: Floats, rss: float, freedom: int) -> Floats:
    """Studentise least-squares errors externally, from their shares of the noise's variance."""
    squares = errors**2 / np.where(shares > _ALONE, shares, np.nan)
    return np.sign(errors) * np.sqrt((freedom - 1) * squares / (rss - squares).clip(1e-12 * rss))


@dataclass(frozen=True)
class _OnTheLine:
    """A continuous density, which takes rows x nodes."""

    log_density: Callable[[Floats], Floats]

    def nearest(self, values: Floats) -> Floats:
        return values

    def mass_at(self, values: Floats) -> Floats:
        return np.zeros(len(values))

    def beyond(self, start: Floats, steps: Floats) -> Floats:
        """The mass past `start`, in the direction of `steps`. Between two nodes the log density is
        taken for a line, which suits a steep tail."""
        nodes = start[:, None] + np.outer(steps, _LADDER)
        logs = self.log_density(nodes).clip(-1e4)
        falls = np.abs(np.diff(logs)).clip(1e-9)
        heights = np.exp(np.maximum(logs[:, 1:], logs[:, :-1])) * -np.expm1(-falls) / falls
        return (heights * np.abs(np.diff(nodes))).sum(axis=1)


@dataclass(frozen=True)
class _OnCounts(_OnTheLine):
    """The probabilities of counts, from zero to each row's `top`."""

    top: Floats

    def nearest(self, values: Floats) -> Floats:
        return values.round().clip(0, self.top)

    def mass_at(self, values: Floats) -> Floats:
        return np.exp(self.log_density(values[:, None]))[:, 0]

    def beyond(self, start: Floats, steps: Floats) -> Floats:
        """By the trapezoid rule. A zero may be inflated, so it stands for no count but itself."""
        side, first = np.sign(steps), np.maximum(start + np.sign(steps), 1)
        distances = np.maximum(np.round(np.outer(np.abs(steps), _LADDER)), np.arange(len(_LADDER)))
        nodes = (first[:, None] + side[:, None] * distances).clip(1, self.top[:, None])
        masses = np.exp(self.log_density(nodes))
        cells = (masses[:, 1:] + masses[:, :-1]) * np.abs(np.diff(nodes))
        total = (cells.sum(axis=1) + masses[:, 0] + masses[:, -1]) / 2
        of_zero = self.mass_at(0 * start) * (side < 0) * (start > 0)
        return total * np.where(side < 0, start > 1, start < self.top) + of_zero


@dataclass(frozen=True)
class Tails:
    """By row, the chances of a response below the observed one, equal to it and above it."""

    below: Floats
    equal: Floats
    above: Floats
    stretch: Floats
    """What turns a normal score into one given the other rows. It is NaN if they say nothing."""
    studentised: Floats | None = None
    """For normal noise, the externally studentised residuals."""

    @classmethod
    def of_normal(cls, errors: Floats, shares: Floats, rss: float, freedom: int) -> Self:
        """The tails of least-squares errors, which have these shares of the noise's variance."""
        sizes, left = studentised(errors, shares, rss, max(freedom, 2)), max(freedom - 1, 1)
        none, ones = np.zeros(len(sizes)), np.ones(len(sizes))
        return cls(stdtr(left, sizes), none, stdtr(left, -sizes), ones, sizes)

    @classmethod
    @np.errstate(all="ignore")
    def by_summing(
        cls,
        log_density: Callable[[Floats], Floats],
        response: Response,
        means: Floats,
        sds: Floats,
        leverage: Floats,
    ) -> Self:
        """Sum a density, which takes rows x nodes and need not be normalised."""
        y, top, sds = response.values, response.largest, sds.clip(1e-150)
        density = _OnTheLine(log_density) if top is None else _OnCounts(log_density, top)
        centre = density.nearest(means)
        total = density.mass_at(centre) + density.beyond(centre, -sds) + density.beyond(centre, sds)
        is_high = y >= centre
        outer = (density.beyond(y, np.where(is_high, sds, -sds)) / total).clip(0, 1)
        equal = (density.mass_at(y) / total).clip(0, 1)
        inner = (1 - outer - equal).clip(0)
        stretch = np.where(leverage < 1 - _ALONE, 1 - leverage, np.nan) ** -0.5
        return cls(np.where(is_high, inner, outer), equal, np.where(is_high, outer, inner), stretch)

    def _at(self, share: Floats | float) -> Floats:
        return _score(self.below + share * self.equal, self.above + (1 - share) * self.equal)

    @property
    def scores(self) -> Floats:
        """The normal scores of the middles of the jumps, with each row left in."""
        return self._at(0.5)

    @property
    def ends(self) -> Floats:
        """The quantile residuals at the two ends of each jump."""
        return np.array([self._at(0.0), self._at(1.0)]) + (self.stretch - 1) * self.scores

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Quantile residuals, each drawn uniformly within its jump."""
        return self._at(rng.random(len(self.equal))) + (self.stretch - 1) * self.scores

    def share_inside(self, reach: float) -> Floats:
        """By row, the chance that its quantile residual is within this distance of zero."""
        shift = (self.stretch - 1) * self.scores
        low, high = ndtr(-reach - shift), ndtr(reach - shift)
        overlap = np.minimum(self.below + self.equal, high) - np.maximum(self.below, low)
        shares = np.where(self.equal > 1e-12, overlap / self.equal.clip(1e-12), overlap >= 0)
        return np.where(np.isnan(overlap), np.nan, shares.clip(0, 1))
