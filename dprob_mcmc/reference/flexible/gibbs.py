"""The state of the flexible reference's noise and process, and their updates at a given point.

Given each row's component, the data are normal with known variances, so the process is drawn
exactly.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from dprob_mcmc.reference.fields import SIZES, fit_log_scale, likely_sizes
from dprob_mcmc.reference.flexible.components import COUNT, Components
from dprob_mcmc.reference.flexible.field_moves import Field
from dprob_mcmc.reference.flexible.joint_move import move_jointly
from dprob_mcmc.reference.flexible.noise import sweep
from dprob_mcmc.reference.flexible.resizing import Resizing
from dprob_mcmc.reference.flexible.setup import SPREAD_GROUPS, TILT_GROUPS, Setup
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.support.arrays import Floats

_ROWS_PER_ROUND = 4000
"""The noise is swept until it has seen this many rows."""
_RESIZED_ROWS, _MOST_RESIZINGS = 300, 3
"""A draw resizes the noise as many times as its rows go into this number, up to a limit."""
_FIRST_TILT, _FORCED_DRAWS = 8, 50
"""The least place in `SIZES` of a group that may tilt, for so many warm-up draws. A chain drops a
needless tilt far sooner than it finds one that the mean and the spread are imitating."""


def _first_components(scaled: Floats, rng: Generator) -> Components:
    """Components that overlap, as a chain loses a needless one faster than it finds a new one."""
    places = np.quantile(scaled, rng.permutation(np.linspace(0.1, 0.9, COUNT)))
    mass = np.where(np.arange(COUNT) < 5, 0.2, 1e-6)
    variance = np.var(scaled) * rng.uniform(0.2, 1.0, COUNT)
    return Components(mass, rng.standard_normal(COUNT), places.clip(-3, 3), variance)


class Gibbs:
    """All of a chain's state but the bandwidths and the scale. It starts from a Gaussian fit."""

    def __init__(self, setup: Setup, point: Floats, rng: Generator) -> None:
        self._rng, self._count = rng, 0
        fields, (basis, rotation) = setup.fields, setup.rotated
        self._rounding = np.zeros(setup.data.rows)
        """What rounding took from each response."""
        weighted = Weighted(setup.process, setup.response, np.ones(setup.data.rows))
        self._mean = weighted.draw(point, setup.process.root(point), rng)
        residual = setup.response - setup.mean(*self._mean)
        squares = np.minimum(residual**2, 25 * np.mean(residual**2))
        likely = likely_sizes(fields, squares)
        sizes = np.searchsorted(SIZES, likely)
        effects = rotation.T @ fit_log_scale(fields, squares[:, None], likely)[1:, 0]
        standard = effects / SIZES[sizes][fields.owners]
        of_spread, of_tilt = (np.log(fields.chances(n)) for n in (SPREAD_GROUPS, TILT_GROUPS))
        self._spread = Field(sizes, standard, effects @ basis.columns, of_spread)
        is_line = setup.may_tilt & ~fields.is_curve
        sizes, standard = _FIRST_TILT * setup.may_tilt, is_line[fields.owners].astype(float)
        tilts = (SIZES[sizes][fields.owners] * standard) @ basis.columns
        self._tilt, self._tilt_chances = Field(sizes, standard, tilts, of_tilt.copy()), of_tilt
        self._parts = _first_components(residual * np.exp(-self._spread.values), rng)
        self._typical = float(self._parts.variance.mean())

    def _swept(self, setup: Setup, *, jointly: bool) -> Weighted:
        residual = setup.response + self._rounding - setup.mean(*self._mean)
        fields = setup.rotated[0], self._spread, self._tilt
        mixture = setup.tilts, self._parts, self._typical, self._rng
        if jointly:
            move_jointly(residual, setup.rotated[0], self._spread, self._tilt, *mixture)
        count = math.ceil(_ROWS_PER_ROUND / max(len(residual), 400))
        rows = residual, self._rounding, setup.widths, setup.data.root
        tilting = np.array(setup.tilting, dtype=np.int64)
        self._typical, centre, variance = sweep(count, *rows, *fields, tilting, *mixture)
        return Weighted(setup.process, setup.response + self._rounding - centre, variance)

    def move_noise(self, setup: Setup, *, is_warm_up: bool) -> Weighted:
        """Update the noise, and return the likelihood of a point given it."""
        is_forbidden = SIZES < SIZES[_FIRST_TILT] * (is_warm_up and self._count < _FORCED_DRAWS)
        self._tilt.log_chances[:] = self._tilt_chances - 100.0 * is_forbidden
        is_idle = ~setup.may_tilt[setup.fields.owners]
        self._tilt.standard[is_idle] = self._rng.standard_normal(is_idle.sum())
        self._count += 1
        return self._swept(setup, jointly=True)

    def resize(self, setup: Setup, weighted: Weighted, point: Floats) -> Weighted:
        """Change the noise's size with the process integrated out, if that is cheap."""
        count = min(_RESIZED_ROWS // setup.data.rows, _MOST_RESIZINGS)
        if not count or setup.process.span is not None:
            return weighted
        resizing = Resizing(weighted, setup.response + self._rounding, point, self._rng)
        for _ in range(count):
            self._typical = resizing.mixture(self._parts, self._typical)
            resizing.spread(self._spread, setup.rotated[0])
        return resizing.weighted

    def move_mean(
        self, setup: Setup, weighted: Weighted, point: Floats, root: Floats, rounds: int
    ) -> None:
        """Draw the process so many times, with sweeps of the noise between. See `Weighted.draw`."""
        self._mean = weighted.draw(point, root, self._rng)
        for _ in range(rounds - 1):
            self._mean = self._swept(setup, jointly=False).draw(point, root, self._rng)

    def values(self, setup: Setup) -> dict[str, Any]:
        """The state, under the names that `model.py` gives it."""
        state: dict[str, Any] = self._parts._asdict()
        state["trend"], state["process"] = self._mean
        for name, field in (("spread", self._spread), ("tilt", self._tilt)):
            state[f"{name}_size"] = field.sizes
            state[f"{name}_effect"] = setup.rotated[1] @ field.standard
        state["typical_variance"] = self._typical
        return {name: np.array(value) for name, value in state.items()}


def draws_at(
    setup: Setup, gibbs: Gibbs, point: Floats, count: int, *, is_warm_up: bool
) -> list[dict[str, Any]]:
    """Make so many draws of all else, at one value of the bandwidths and the scale."""
    root, draws = setup.process.root(point), []
    for _ in range(count):
        gibbs.move_mean(setup, gibbs.move_noise(setup, is_warm_up=is_warm_up), point, root, 1)
        draws.append(gibbs.values(setup))
    return draws
