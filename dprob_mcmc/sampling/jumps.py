"""The chains of a reference whose process is integrated out.

A jump picks one of many fresh points from all the regions, by the surrogate's weights, and the
exact density then accepts or refuses it (multiple-try Metropolis with delayed acceptance). So it
costs one value of the likelihood, forgets where it began, and gives each mode its right mass.
Hamiltonian trajectories on the exact density reach what the surrogate never saw.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from dprob_mcmc.sampling.hamiltonian import Walker
from dprob_mcmc.sampling.hyperparameters import Valued, WithoutGradient
from dprob_mcmc.sampling.modes import nearest_mode
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.regions import Region
from dprob_mcmc.support.arrays import Floats

_EFFECTIVE_TRIES, _MOST_TRIES, _POINTS_AT_ONCE = 12, 256, 1024
_OVERHEAD = 7e-4
_REPEATS, _MOST_JUMPS = 0.05, 4
"""A draw has enough jumps that only this share of the draws repeat the last, up to a limit."""
_POOR_ACCEPTANCE, _TRAJECTORY_EVERY = 0.25, 20
"""Below this acceptance every draw has a trajectory, and otherwise one draw in so many."""
_TRUSTED_DRAWS = 10
"""A chain learns its acceptance in the warm-up, and counts the regions' claim as so many draws."""


def _jumps_for(acceptance: float) -> int:
    """The jumps in a draw, or 0 if trajectories must make most of the moves."""
    if acceptance < _POOR_ACCEPTANCE:
        return 0
    return min(int(np.ceil(np.log(_REPEATS) / np.log1p(-min(acceptance, 0.99)))), _MOST_JUMPS)


class Place(NamedTuple):
    """A point, with what a jump to it or from it must know."""

    point: Floats
    scores: Floats
    """The point under the PyMC model's transforms."""
    likeness: float
    """The surrogate's log posterior density."""
    log_weight: float
    """That less the log density of the tries."""
    log_others: float = 0.0
    """The log of the total weight of the tries that it was picked from, without its own."""


@dataclass(frozen=True)
class JumpTarget:
    """The `Target` of such chains: a posterior with its regions."""

    likelihood: Valued
    priors: Priors
    regions: list[Region]
    build: Callable[["JumpTarget"], Any] | None = None
    """The function that builds its PyMC model, which the reference supplies."""
    value_seconds: float = 0.0
    """The time that one value of the likelihood takes."""
    correction: Callable[[Floats, Generator], float] | None = None
    """The log of an unbiased estimate of the true likelihood over this one, at a point."""
    error: float | None = None
    """If the likelihood is approximate: how far off the posterior is left, in its own spread."""

    statistics: ClassVar[dict[str, type]] = Walker.statistics | dict.fromkeys(
        ["lp", "energy", "refused"], float
    )

    @property
    def step(self) -> dict[str, Any]:
        name = "jumps and Hamiltonian trajectories"
        if self.error is None:
            return {"name": name}
        return {"name": name, "laplace_error": self.error, "is_corrected": bool(self.correction)}

    @property
    def seconds(self) -> float:
        values = (_jumps_for(self.acceptance) or 10) + 3 * bool(self.correction)
        return _OVERHEAD + self.value_seconds * values

    def start(self, index: int, rng: Generator) -> "Jumper":
        return Jumper(self, index, rng)

    def variables(self, values: dict[str, Any]) -> dict[str, Any]:
        scores = np.dstack(
            [values[name] for name in (*self.priors.auxiliary, "bandwidth", "scale")]
        )
        return self.priors.by_name(self.regions[0].coordinates.line.at(scores)[0])

    def model(self) -> Any:
        assert self.build
        return self.build(self)

    @cached_property
    def _masses(self) -> Floats:
        return softmax([region.log_mass for region in self.regions])

    @cached_property
    def _shares(self) -> Floats:
        """Each region's share of the tries. A light one gets more than its mass."""
        return np.sqrt(self._masses) / np.sqrt(self._masses).sum()

    @cached_property
    def acceptance(self) -> float:
        return float(self._masses @ [region.acceptance for region in self.regions])

    @property
    def may_hide_modes(self) -> bool:
        return not all(region.is_sure for region in self.regions)

    def height(self, point: Floats) -> float:
        """The exact log posterior density, up to a constant."""
        return self.priors.log_posterior(WithoutGradient(self.likelihood), point)[0]

    def region_of(self, point: Floats) -> Region:
        return self.regions[int(nearest_mode(self.regions[0].modes, point))]

    def scores(self, points: Floats) -> Floats:
        return self.regions[0].coordinates.line.inverse(points)

    def place(self, point: Floats) -> Place:
        region = self.region_of(point)
        _, (proposal,), (likeness,) = region.at(region.coordinates.place(point)[None])
        weight = likeness - proposal - np.log(self._shares[region.index])
        return Place(point, self.scores(point), likeness, weight)

    def proposals(self, rng: Generator) -> list[Place]:
        """The ends of several jumps. They do not depend on the start, so they are made together."""
        efficiency = self._masses @ [region.efficiency for region in self.regions]
        tries = min(int(_EFFECTIVE_TRIES / efficiency), _MOST_TRIES)
        count = _POINTS_AT_ONCE // tries
        owners = rng.choice(len(self.regions), (count, tries), p=self._shares)
        points = np.empty((count, tries, len(self.regions[0].coordinates.mixing)))
        likeness, logs = np.empty((2, count, tries))
        for region, share in zip(self.regions, self._shares, strict=True):
            own = owners == region.index
            points[own], proposal, likeness[own] = region.at(region.tries.draw(own.sum(), rng))
            logs[own] = likeness[own] - proposal - np.log(share)
        picked = np.arange(count), (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        parts = points[picked], self.scores(points[picked]), likeness[picked], logs[picked]
        logs[picked] = -np.inf
        return list(map(Place, *parts, logsumexp(logs, axis=1)))


class Jumper:
    """One chain's state. Chain number `index` starts at a mode of its own, if there is one left."""

    def __init__(self, target: JumpTarget, index: int, rng: Generator) -> None:
        self._rng, self._count, self._trajectories = rng, 0, 0
        region = target.regions[index % len(target.regions)]
        point = region.coordinates.stretch(rng.standard_normal(len(region.coordinates.mixing)))[0]
        if target.height(point) == -np.inf:
            point = region.modes[region.index].point
        self._place, self._height = target.place(point), target.height(point)
        self._waiting: list[Place] = []
        self._step_size, self._acceptance = 0.5, target.acceptance
        self._correction = target.correction(point, rng) if target.correction else 0.0

    @contextmanager
    def _corrected(self, target: JumpTarget) -> Iterator[None]:
        """Let a reversible move stand only if the correction accepts it too."""
        place, height = self._place, self._height
        yield
        if target.correction and self._place is not place:
            new = target.correction(self._place.point, self._rng)
            if -self._rng.standard_exponential() < new - self._correction:
                self._correction = new
            else:
                self._place, self._height = place, height

    def _jump(self, target: JumpTarget) -> tuple[float, bool]:
        """Try one jump, and return its chance and whether it was refused."""
        self._waiting = self._waiting or target.proposals(self._rng)
        old, new = self._place, self._waiting.pop()
        if new.likeness == -np.inf:  # every try fell outside its own region
            return 0.0, True
        height = target.height(new.point)
        gain = height - new.likeness - (self._height - old.likeness)
        gain += np.logaddexp(new.log_others, new.log_weight)
        gain -= np.logaddexp(new.log_others, old.log_weight)
        if is_taken := -self._rng.standard_exponential() < gain:
            self._place, self._height = new, height
        return float(np.exp(min(gain, 0.0))), not is_taken

    def _trajectory(self, target: JumpTarget, target_accept: float | None) -> dict[str, Any]:
        """Follow the exact gradient in this region's coordinates. It may not end in another."""
        region = target.region_of(self._place.point)
        start = region.coordinates.place(self._place.point)
        density = partial(target.priors.log_posterior, target.likelihood)
        walker, stats = Walker(region.coordinates, start, self._step_size).move(density, self._rng)
        if walker.z is not start and region.holds(walker.point):
            with self._corrected(target):
                self._place, self._height = target.place(walker.point), target.height(walker.point)
        if target_accept:
            excess = stats["acceptance_rate"] - target_accept
            self._step_size = walker.tuned(excess, self._trajectories).step_size
        self._trajectories += 1
        return stats

    def advance(self, target: JumpTarget, target_accept: float | None) -> dict[str, Any]:
        """One draw, whose statistics are returned. With a target, it is a warm-up draw."""
        jumps = _jumps_for(self._acceptance)
        with self._corrected(target):
            chance, refused = np.mean([self._jump(target) for _ in range(jumps or 1)], axis=0)
        stats = {"diverging": False, "n_steps": 0, "step_size": self._step_size}
        self._count += 1
        if target_accept:
            self._acceptance += (chance - self._acceptance) / (self._count + _TRUSTED_DRAWS)
        if not jumps:
            stats = self._trajectory(target, target_accept)
        elif self._count % (_TRAJECTORY_EVERY // 2 if target_accept else _TRAJECTORY_EVERY) == 0:
            stats = self._trajectory(target, target_accept) | {"acceptance_rate": chance}
        heights = {"lp": self._height, "energy": -self._height}  # a jump has no momentum
        return {"acceptance_rate": chance, "refused": refused} | heights | stats

    def values(self, target: JumpTarget) -> dict[str, Any]:
        """The state as the model's value variables, under their variables' names."""
        return target.priors.split(self._place.scores)
