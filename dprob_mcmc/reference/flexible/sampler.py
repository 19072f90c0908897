"""The flexible reference's chains.

Given the noise, the bandwidths and the scale move with the process integrated out. Their posterior
then changes too much from draw to draw for a surrogate to serve.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from dprob_mcmc.reference.flexible.gibbs import Gibbs
from dprob_mcmc.reference.flexible.setup import Setup
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hamiltonian import Walker
from dprob_mcmc.sampling.hyperparameters import WithoutGradient
from dprob_mcmc.sampling.modes import Mode
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats

_ROUNDS = 2
"""The times that each draw updates the noise and then the process."""
_LEAST_DRAWS = 40
"""So many warm-up draws show which hyperparameters are slow."""


@dataclass(frozen=True)
class FlexibleTarget:
    """The `Target` of the flexible reference's chains."""

    setup: Setup
    priors: Priors
    modes: list[Mode]
    coordinates: Coordinates

    statistics: ClassVar[dict[str, type]] = Walker.statistics
    may_hide_modes = False
    step: ClassVar[dict[str, Any]] = {"name": "Gibbs sweeps and Hamiltonian trajectories"}

    @property
    def seconds(self) -> float:
        return 0.003 + 4e-5 * self.setup.data.rows

    def start(self, index: int, rng: Generator) -> "Sampler":
        return Sampler(self, self.modes[index % len(self.modes)], rng)

    def variables(self, values: dict[str, Any]) -> dict[str, Any]:
        return values

    def model(self) -> Any:
        from dprob_mcmc.reference.flexible.model import flexible_model

        return flexible_model(self.setup, self.priors, partial(replace, self))


class Sampler:
    """One chain's state. It starts near one of the modes."""

    def __init__(self, target: FlexibleTarget, mode: Mode, rng: Generator) -> None:
        self._rng, self._warm_up = rng, list[Floats]()
        self._usual_level = 0.0
        """The mean log standard deviation of the rows' components, over the warm-up."""
        self._chances = np.full(len(mode.point), 1 / len(mode.point))
        """Each hyperparameter's share of the fresh proposals."""
        point = mode.point + np.linalg.cholesky(mode.covariance) @ rng.standard_normal(
            len(mode.point)
        )
        self._walker = Walker(target.coordinates, target.coordinates.place(point))
        self._gibbs = Gibbs(target.setup, point, rng)

    def _crossed(self, target: FlexibleTarget, weighted: Weighted) -> Walker:
        """The walker after the moves that need no gradient, and cross what a trajectory cannot."""
        density = partial(target.priors.log_posterior, WithoutGradient(weighted))
        walker = self._walker.jump(density, self._chances, self._rng)
        if len(target.modes) == 1:
            return walker
        there, here = self._rng.choice(len(target.modes), 2, replace=False)
        shift = target.modes[there].point - target.modes[here].point
        return walker.shifted(density, shift, self._rng)

    def _tune(self, excess: float) -> None:
        """Adapt the step size, and give the fresh proposals to the slowest hyperparameters."""
        self._walker = self._walker.tuned(excess, len(self._warm_up))
        self._warm_up.append(self._walker.point)
        if len(points := np.array(self._warm_up)) >= _LEAST_DRAWS:
            slowness = (points.var(axis=0) + 1e-9) / (np.diff(points, axis=0).var(axis=0) + 1e-9)
            self._chances = slowness**2 / (slowness**2).sum()

    def advance(self, target: FlexibleTarget, target_accept: float | None) -> dict[str, Any]:
        """One draw, whose statistics are returned. With a target, it is a warm-up draw."""
        setup = target.setup
        weighted = self._gibbs.move_noise(setup, is_warm_up=bool(target_accept))
        weighted = self._gibbs.resize(setup, weighted, self._walker.point)
        density = partial(target.priors.log_posterior, weighted)
        # Unusually small noise pins the hyperparameters down.
        level = float(np.log(weighted.variance).mean()) / 2
        width = min(float(np.exp(level - self._usual_level)), 1.0)
        self._walker, stats = self._crossed(target, weighted).move(density, self._rng, width)
        if target_accept:
            self._usual_level += (level - self._usual_level) / (len(self._warm_up) + 1)
            self._tune(stats["acceptance_rate"] - target_accept)
        point = self._walker.point
        self._gibbs.move_mean(setup, weighted, point, setup.process.root(point), _ROUNDS)
        return stats

    def values(self, target: FlexibleTarget) -> dict[str, Any]:
        """The chain's state, under the names that `model.py` gives it."""
        return target.priors.by_name(self._walker.point) | self._gibbs.values(target.setup)
