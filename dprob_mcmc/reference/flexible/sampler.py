"""The flexible reference's Gibbs sampler.

Given each row's component, the data are normal with known variances. So the bandwidths and the
scale move with the process integrated out, and the process is then drawn exactly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from dprob_mcmc.reference.fields import SIZES, Fields, fit_log_scale, likely_sizes
from dprob_mcmc.reference.flexible.components import COUNT, Components
from dprob_mcmc.reference.flexible.field_moves import Field, FieldBasis
from dprob_mcmc.reference.flexible.noise import sweep
from dprob_mcmc.reference.flexible.setup import SPREAD_GROUPS, TILT_GROUPS, Setup
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hamiltonian import Walker
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import Mode, laplace, maximise
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats

_ROUNDS = 4
"""The times that each draw updates the noise and then the process."""
_ROWS_PER_ROUND = 4000
"""The noise is swept until it has seen this many rows."""
_SETTLED = 25
"""After this many warm-up draws, the coordinates are fitted again to the noise as it now is."""
_FIRST_TILT = 8
"""The least place in `SIZES` of a group that may tilt, for twice that many warm-up draws. A chain
drops a needless tilt far sooner than it finds one that the mean and the spread are imitating."""


def rotated(fields: Fields) -> tuple[FieldBasis, Floats]:
    """Rotate each group of the basis so that its columns are orthogonal, and give the rotation."""
    rotation = block_diag(*(np.linalg.eigh(columns.T @ columns)[1] for columns in fields.groups))
    columns = np.ascontiguousarray(rotation.T @ fields.basis.T)
    return FieldBasis(columns, (columns**2).sum(axis=1), fields.edges), rotation


def _first_components(scaled: Floats, rng: np.random.Generator) -> Components:
    """Components that overlap, as a chain loses a needless one faster than it finds a new one."""
    places = np.quantile(scaled, rng.permutation(np.linspace(0.1, 0.9, COUNT)))
    mass = np.where(np.arange(COUNT) < 5, 0.2, 1e-6)
    variance = np.var(scaled) * rng.uniform(0.2, 1.0, COUNT)
    return Components(mass, rng.standard_normal(COUNT), places.clip(-3, 3), variance)


@dataclass(frozen=True)
class FlexibleTarget:
    """The `Target` of the flexible reference's chains. The modes are the Gaussian reference's."""

    setup: Setup
    priors: Priors
    modes: list[Mode]

    statistics: ClassVar[dict[str, type]] = Walker.statistics
    may_hide_modes = False
    step = "Gibbs sweeps and Hamiltonian trajectories"

    @property
    def seconds(self) -> float:
        return 0.005 + 5e-5 * self.setup.data.rows

    @cached_property
    def rotated(self) -> tuple[FieldBasis, Floats]:
        return rotated(self.setup.fields)

    def start(self, index: int, rng: np.random.Generator) -> "Sampler":
        return Sampler(self, self.modes[index % len(self.modes)], rng)

    def model(self) -> Any:
        from dprob_mcmc.reference.flexible.model import flexible_model

        return flexible_model(self.setup, self.priors, partial(replace, self))


class Sampler:
    """One chain's state. It starts near the Gaussian reference at one of its modes."""

    def __init__(self, target: FlexibleTarget, mode: Mode, rng: np.random.Generator) -> None:
        self._rng, self._count, setup = rng, 0, target.setup
        fields, rows = setup.fields, setup.data.rows
        basis, rotation = target.rotated
        self.rounding = np.zeros(rows)
        """What rounding took from each response."""
        weighted = Weighted(setup.process, setup.response, np.ones(rows))
        self._walker = self._new_walker(target, weighted, mode)
        point = self._walker.point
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

    def _new_walker(self, target: FlexibleTarget, weighted: Weighted, mode: Mode) -> Walker:
        coordinates = Coordinates.around(partial(target.priors.log_posterior, weighted), mode)
        return Walker(coordinates, self._rng.standard_normal(len(mode.point)))

    def _given_the_noise(self, target: FlexibleTarget) -> Weighted:
        setup, rng = target.setup, self._rng
        residual = setup.response + self.rounding - setup.mean(*self._mean)
        count = math.ceil(_ROWS_PER_ROUND / max(len(residual), 250))
        fields = (
            target.rotated[0],
            self._spread,
            self._tilt,
            np.array(setup.tilting, dtype=np.int64),
        )
        self._typical, centre, variance = sweep(
            count, residual, self.rounding, setup.widths, *fields, self._parts, self._typical, rng
        )
        return Weighted(setup.process, setup.response + self.rounding - centre, variance)

    def advance(self, target: FlexibleTarget, target_accept: float | None) -> dict[str, Any]:
        """One draw, whose statistics are returned. With a target, it is a warm-up draw."""
        is_early = bool(target_accept) and self._count < 2 * _SETTLED
        self._tilt.log_chances[:] = self._tilt_chances - 100.0 * is_early * (
            SIZES < SIZES[_FIRST_TILT]
        )
        weighted = self._given_the_noise(target)
        if target_accept and self._count == _SETTLED:
            top, _ = maximise(weighted, target.priors, self._walker.point, 0.1)
            self._walker = self._new_walker(target, weighted, laplace(weighted, target.priors, top))
        posterior, values_only = target.priors.log_posterior, replace(weighted, has_gradient=False)
        self._walker = self._walker.jump(partial(posterior, values_only), self._rng)
        if len(target.modes) > 1:
            there, here = self._rng.choice(len(target.modes), 2, replace=False)
            shift = target.modes[there].point - target.modes[here].point
            self._walker = self._walker.shifted(partial(posterior, values_only), shift, self._rng)
        self._walker, stats = self._walker.move(partial(posterior, weighted), self._rng)
        if target_accept:
            self._walker = self._walker.tuned(stats["acceptance_rate"] - target_accept, self._count)
        point = self._walker.point
        root = target.setup.process.root(point)
        self._mean = weighted.draw(point, root, self._rng)
        for _ in range(_ROUNDS - 1):
            self._mean = self._given_the_noise(target).draw(point, root, self._rng)
        is_idle = ~target.setup.may_tilt[target.setup.fields.owners]
        self._tilt.standard[is_idle] = self._rng.standard_normal(is_idle.sum())
        self._count += 1
        return stats

    def values(self, target: FlexibleTarget) -> dict[str, Any]:
        """The chain's state, under the names that `model.py` gives it."""
        state = vars(Hyperparameters.at(self._walker.point)) | self._parts._asdict()
        state["trend"], state["process"] = self._mean
        for name, field in (("spread", self._spread), ("tilt", self._tilt)):
            state[f"{name}_size"] = field.sizes
            state[f"{name}_effect"] = target.rotated[1] @ field.standard
        state["typical_variance"] = self._typical
        return {name: np.array(value) for name, value in state.items()}
