"""A Hamiltonian trajectory in the components and both fields, with the allocations summed out.

Given the allocations, n rows pin each component down to within 1/sqrt(n), though very different
mixtures fit them equally well. A Gibbs sampler takes n sweeps to cross from one to another, and a
trajectory takes sqrt(n) steps.

The steps must be scaled to the components' sizes, which change. So each trajectory first draws an
anchor near the components, is tethered to it, and takes its scales from it. The anchor is an
auxiliary variable, and leaves the posterior as it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import softmax

from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.reference.fields import SIZES
from dprob_mcmc.reference.flexible import components
from dprob_mcmc.reference.flexible.components import COUNT, Components, levels_of, tables
from dprob_mcmc.reference.flexible.field_moves import Field, FieldBasis
from dprob_mcmc.reference.flexible.likelihood import log_likelihood, slopes
from dprob_mcmc.support.arrays import Floats, Ints

_TETHER = 0.5
"""The anchor's standard deviation around the log masses, leans, locations and log variances."""
_STEP_SIZES, _STEPS_PER_ROOT_ROW = (0.25, 0.65), 0.3
_OF_COMPONENTS = 4 * COUNT


def _components(position: Floats) -> Components:
    log_mass, lean, location, log_variance = position[:_OF_COMPONENTS].reshape(4, COUNT)
    return Components(np.exp(log_mass), lean, location, np.exp(log_variance))


@dataclass(frozen=True)
class _InUse:
    """The coefficients of a field's groups that are in use."""

    places: Ints
    columns: Floats
    """What each adds to the field, by coefficient and row."""
    rough_columns: NDArray[Any]
    """The same in single precision."""
    squares: Floats

    @classmethod
    def of(cls, field: Field, basis: FieldBasis) -> "_InUse":
        sizes = np.repeat(SIZES[field.sizes], np.diff(basis.edges))
        places = np.flatnonzero(sizes)
        columns = sizes[places, None] * basis.columns[places]
        squares = (sizes**2 * basis.squares)[places]
        return cls(places, columns, columns.astype(np.float32), squares)


@dataclass(frozen=True)
class _Posterior:
    """The density of a position: the components, then the spread's and the tilt's coefficients."""

    residual: Floats
    spread: _InUse
    tilt: _InUse
    tilts: Floats
    typical: float
    anchor: Floats

    def coefficients(self, position: Floats) -> list[Floats]:
        return np.split(position[_OF_COMPONENTS:], [len(self.spread.places)])

    def _log_prior(self, position: Floats) -> tuple[float, Floats]:
        """The priors and the tether, with their gradient."""
        log_mass, lean, location, log_variance = position[:_OF_COMPONENTS].reshape(4, COUNT)
        mass, inverse = np.exp(log_mass), self.typical * np.exp(-log_variance)
        standard, slack = position[_OF_COMPONENTS:], position[:_OF_COMPONENTS] - self.anchor
        normals = np.concatenate([lean / components.LEAN_SD, location, standard, slack / _TETHER])
        gammas = components.MASS_SHAPE * log_mass - mass
        gammas -= components.VARIANCE_SHAPE * log_variance + inverse
        value = gammas.sum() - normals @ normals / 2
        by_part = components.MASS_SHAPE - mass, -lean / components.LEAN_SD**2, -location
        gradient = np.concatenate([*by_part, inverse - components.VARIANCE_SHAPE, -standard])
        gradient[:_OF_COMPONENTS] -= slack / _TETHER**2
        return float(value), gradient

    def value(self, position: Floats) -> float:
        of_spread, of_tilt = self.coefficients(position)
        log_scale, parts = of_spread @ self.spread.columns, _components(position)
        levels = levels_of(of_tilt @ self.tilt.columns, len(self.tilts))
        scaled = self.residual * np.exp(-log_scale)
        value = log_likelihood(scaled, levels, *tables(parts, self.tilts), parts.variance)
        return float(value - log_scale.sum() + self._log_prior(position)[0])

    def gradient(self, position: Floats) -> Floats:
        """A gradient that only steers: it is in single precision, with the tilt unrounded."""
        of_spread, of_tilt = self.coefficients(position.astype(np.float32))
        scaled = self.residual.astype(np.float32) * np.exp(-of_spread @ self.spread.rough_columns)
        tilt = np.tanh(
            (of_tilt @ self.tilt.rough_columns).clip(-components.REACH, components.REACH)
        )
        of_parts, by_residual, by_tilt = slopes(scaled, tilt, position[:_OF_COMPONENTS])
        by_spread = self.spread.rough_columns @ (-by_residual * scaled - 1)
        of_rows = of_parts, by_spread, self.tilt.rough_columns @ (by_tilt * (1 - tilt**2))
        return np.concatenate(of_rows) + self._log_prior(position)[1]

    def curvatures(self) -> Floats:
        """Rough bounds on the curvature along each axis, from the anchor's Fisher information."""
        log_mass, lean, location, log_variance = self.anchor.reshape(4, COUNT)
        tilts = np.array([-0.7, 0.0, 0.7]) if len(self.tilt.places) else np.zeros(1)
        weights = softmax(log_mass + np.outer(tilts, lean), axis=1)
        centres, (nodes, shares) = location - (weights @ location)[:, None], normal_rule(5)
        scaled = centres[..., None] + np.outer(np.exp(log_variance / 2), nodes)
        rows = np.array([scaled.ravel(), np.repeat(tilts, scaled[0].size)], np.float32)
        _, by_residual, by_tilt = slopes(rows[0], rows[1], self.anchor)
        scores = np.array([by_residual, by_residual * rows[0] + 1, by_tilt])
        of_shift, of_scale, of_tilt = scores**2 @ (weights[..., None] * shares).ravel() / len(tilts)
        counts = len(self.residual) * weights
        # A component also moves the mixture's mean, and so every row.
        of_mass = (counts * (1 + weights * centres**2 * of_shift)).mean(axis=0)
        of_lean = of_mass * np.mean(tilts**2)
        of_location = (counts * (np.exp(-log_variance) + weights * of_shift)).mean(axis=0)
        of_parts = np.concatenate([of_mass, of_lean, of_location, counts.mean(axis=0) / 2])
        of_fields = np.append(of_scale * self.spread.squares, of_tilt * self.tilt.squares)
        return np.append(of_parts + 1 / _TETHER**2 + 2, of_fields + 1)


@np.errstate(all="ignore")
def move_jointly(
    residual: Floats,
    basis: FieldBasis,
    spread: Field,
    tilt: Field,
    tilts: Floats,
    parts: Components,
    typical: float,
    rng: Generator,
) -> bool:
    """Try one trajectory, in place, and say whether its end was accepted."""
    fields, in_use = (spread, tilt), (_InUse.of(spread, basis), _InUse.of(tilt, basis))
    first = np.concatenate([np.log(parts.mass), parts.lean, parts.location, np.log(parts.variance)])
    posterior = _Posterior(residual, *in_use, tilts, typical, rng.normal(first, _TETHER))
    start = np.concatenate(
        [first, spread.standard[in_use[0].places], tilt.standard[in_use[1].places]]
    )
    sizes = rng.uniform(*_STEP_SIZES) / np.sqrt(posterior.curvatures())
    position, momentum = start, rng.standard_normal(len(start))
    energy, gradient = momentum @ momentum / 2 - posterior.value(start), posterior.gradient(start)
    for _ in range(int(np.ceil(_STEPS_PER_ROOT_ROW * np.sqrt(len(residual))))):
        momentum = momentum + sizes / 2 * gradient
        position = position + sizes * momentum
        if not np.isfinite(gradient := posterior.gradient(position)).all():
            return False
        momentum = momentum + sizes / 2 * gradient
    if (
        not -rng.standard_exponential()
        < energy + posterior.value(position) - momentum @ momentum / 2
    ):
        return False
    for old, new in zip(parts, _components(position), strict=True):
        old[:] = new
    for field, used, standard in zip(fields, in_use, posterior.coefficients(position), strict=True):
        field.standard[used.places] = standard
        field.values[:] = standard @ used.columns
    return True
