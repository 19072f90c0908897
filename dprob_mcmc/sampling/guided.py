"""PyMC's trajectories on a surrogate, with the exact density judging only where they end.

NUTS is reversible, so a Metropolis step on the ratio of the two densities leaves the exact one as
the target (delayed acceptance: Christen and Fox, 2005). A draw then costs one value, in place of
several gradients. Only workers import this, and with it PyMC.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from dprob_mcmc.sampling.coordinates import LogDensity, with_clipped_gradient
from dprob_mcmc.sampling.op import Remembered
from dprob_mcmc.support.arrays import Floats, spaced

_EXACT_EVERY = 40
"""An exact trajectory now and then reaches what the surrogate never saw, and finds divergences."""
_MANY_AXES = 20
"""Past this, a draw is two moves if they are cheap, or the largest R-hat would often pass 1.01."""
_MOST_TRIED = 400
_LARGEST_SHORTFALL = 5.0
"""Where a surrogate is this many nats too low, a chain seldom goes, and then sticks."""
_LEAST_ACCEPTANCE = 0.8
"""Below this, the draws that are turned down would cost more than the gradients that are saved."""
_GOOD_ACCEPTANCE, _WATCHED_TRIALS = 0.85, 3
"""The first guided moves are watched for this many times the trial's length. If fewer of them
stand, a draw is two moves, so that few draws repeat the last."""


class Guide:
    """The density that a chain's Op evaluates, which is exact unless a surrogate passes its trial.

    `value` is the exact density again, and its gradient is not used. The trial is at the points
    that the first `trial` moves visit. The warm-up must be five times as long.
    """

    def __init__(
        self,
        density: LogDensity,
        value: LogDensity,
        surrogate: LogDensity | None,
        trial: int,
        rng: np.random.Generator,
    ) -> None:
        self._density, self._value, self._trial, self._rng = density, value, trial, rng
        self._exact = Remembered(partial(with_clipped_gradient, self._recorded))
        self._surrogate = surrogate and Remembered(partial(with_clipped_gradient, surrogate))
        self._in_use: LogDensity = self._exact
        self._visits: list[tuple[Floats, float]] = []
        self._moves, self._height = 0, 0.0
        self._chances: list[float] = []
        self._acceptance = 1.0

    def _recorded(self, z: Floats) -> tuple[float, Floats]:
        value, gradient = self._density(z)
        if self._surrogate and self._moves < self._trial and value > -np.inf:
            self._visits.append((z.copy(), value))
        return value, gradient

    def _passes(self, surrogate: LogDensity) -> bool:
        """Whether it fits the visits, less those where trajectories overshot any likely draw."""
        points, values = map(np.array, zip(*self._visits, strict=True))
        typical = np.flatnonzero(values > np.median(values) - 2 - np.sqrt(2 * points.shape[1]))
        tried = typical[spaced(len(typical), _MOST_TRIED)]
        errors = values[tried] - [surrogate(z)[0] for z in points[tried]]
        acceptance = np.exp(np.minimum(errors[:, None] - errors, 0)).mean()
        shortfall = errors.max() - np.median(errors)
        return bool(acceptance >= _LEAST_ACCEPTANCE and shortfall <= _LARGEST_SHORTFALL)

    @property
    def is_guiding(self) -> bool:
        return self._in_use is not self._exact

    @property
    def is_rough(self) -> bool:
        return self.is_guiding and self._acceptance < _GOOD_ACCEPTANCE

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        return self._in_use(z)

    def keeps(self, old: Floats, new: Floats, stats: dict[str, Any]) -> bool:
        """Whether a move stands. Its statistics are made those of the exact density there."""
        is_kept, height = True, self(new)[0]  # HamiltonianMC reports even a proposal it refused
        if self.is_guiding:
            proposed = self._value(new)[0]
            gain = proposed - height - (self._height - self(old)[0])
            is_kept = bool(-self._rng.standard_exponential() < gain)
            height = proposed if is_kept else self._height
            if len(self._chances) < _WATCHED_TRIALS * self._trial:
                self._chances.append(np.exp(min(gain, 0.0)))
                self._acceptance = float(np.mean(self._chances))
        stats["energy"] += stats["model_logp"] - height
        stats["model_logp"] = self._height = height
        self._moves += 1
        if self._surrogate and self._moves == self._trial and not self._passes(self._surrogate):
            self._surrogate = None
        is_guided = self._moves >= self._trial and self._moves % _EXACT_EVERY
        self._in_use = self._surrogate if self._surrogate and is_guided else self._exact
        return is_kept


class _Judged:
    """A mixin for a step method, whose every move the guide must approve."""

    guide: Guide
    is_costly: bool

    def step(self, point: dict[str, Floats]) -> tuple[dict[str, Floats], list[dict[str, Any]]]:
        is_cheap, has_diverged = self.guide.is_guiding or not self.is_costly, False
        is_double = self.guide.is_rough or (is_cheap and len(point["z"]) > _MANY_AXES)
        for _ in range(1 + is_double):
            moved, (stats,) = super().step(point)  # type: ignore[misc]
            point = moved if self.guide.keeps(point["z"], moved["z"], stats) else point
            stats["diverging"] = has_diverged = has_diverged or stats["diverging"]
        return point, [stats]


class GuidedNUTS(_Judged, pm.NUTS):
    """NUTS on a guide's density."""


class GuidedHamiltonianMC(_Judged, pm.HamiltonianMC):
    """Trajectories of a set length on a guide's density."""
