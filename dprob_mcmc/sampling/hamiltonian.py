"""Short Hamiltonian trajectories, which may take turns with other moves and change their target."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.sampling.coordinates import Coordinates, LogDensity, with_clipped_gradient
from dprob_mcmc.support.arrays import Floats

_LENGTH, _MOST_STEPS = 1.5, 12
"""A quarter turn around a standard normal gives an independent draw."""
_MOST_JUMPS, _JUMP_WIDTH, _JUMP_FREEDOM = 5, 1.5, 5


@dataclass(frozen=True)
class Walker:
    """A chain's position and step size. Each move returns a new walker."""

    coordinates: Coordinates
    z: Floats
    step_size: float = 0.5

    statistics: ClassVar[dict[str, type]] = {
        "acceptance_rate": float,
        "diverging": bool,
        "n_steps": int,
        "step_size": float,
    }
    """The names and types of a move's statistics."""

    @property
    def point(self) -> Floats:
        return self.coordinates.stretch(self.z)[0]

    def jump(self, density: LogDensity, chances: Floats, rng: np.random.Generator) -> Self:
        """Propose a few hyperparameters afresh, with no gradient, to cross what a path cannot.
        They are picked with these chances."""
        z, value = self.z, self.coordinates.pull_back(density, self.z)[0]
        for direction in rng.choice(self.coordinates.mixing, min(len(z), _MOST_JUMPS), p=chances):
            old, new = direction @ z, _JUMP_WIDTH * rng.standard_t(_JUMP_FREEDOM)
            moved = z + (new - old) * direction
            proposed = self.coordinates.pull_back(density, moved)[0]
            back, forth = StudentT(_JUMP_FREEDOM).log_density(np.array([old, new]) / _JUMP_WIDTH)
            if np.log(rng.random()) < proposed - value + back - forth:
                z, value = moved, proposed
        return replace(self, z=z)

    def shifted(self, density: LogDensity, shift: Floats, rng: np.random.Generator) -> Self:
        """Propose a shift of the point, which must have been as likely as its opposite."""
        moved = self.point + shift
        if -rng.standard_exponential() < density(moved)[0] - density(self.point)[0]:
            return replace(self, z=self.coordinates.place(moved))
        return self

    def move(
        self, density: LogDensity, rng: np.random.Generator, width: float = 1.0
    ) -> tuple[Self, dict[str, Any]]:
        """Propose the end of one trajectory, and return the walker with the move's statistics.

        `width` shortens the steps, for a density that is known to be narrower than usual.
        """
        target = partial(with_clipped_gradient, partial(self.coordinates.pull_back, density))
        steps = min(max(round(_LENGTH / (width * self.step_size)), 1), _MOST_STEPS)
        size = width * self.step_size * rng.uniform(0.7, 1.3)
        momentum = rng.standard_normal(len(self.z))
        value, gradient = target(self.z)
        z, energy = self.z, momentum @ momentum / 2 - value
        for _ in range(steps):
            momentum = momentum + size / 2 * gradient
            z = z + size * momentum
            value, gradient = target(z)
            momentum = momentum + size / 2 * gradient
        error = float(np.nan_to_num(momentum @ momentum / 2 - value - energy, nan=np.inf))
        chance = float(np.exp(-max(error, 0.0)))
        stats = {"acceptance_rate": chance, "diverging": error > 1000, "n_steps": steps}
        moved = replace(self, z=z if rng.random() < chance else self.z)
        return moved, stats | {"step_size": self.step_size}

    def tuned(self, excess: float, iteration: int) -> Self:
        """Adapt the step size. `excess` is the last acceptance rate less its target."""
        size = self.step_size * float(np.exp(excess / np.sqrt(1 + iteration / 4) / 2))
        return replace(self, step_size=min(size, 0.8))
