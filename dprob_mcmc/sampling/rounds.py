"""All the chains as tasks for the runner, a round of draws at a time."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from dprob_mcmc.sampling.chains import ByName, Sampling, Target, every_nth
from dprob_mcmc.support import runner
from dprob_mcmc.support.compat import quiet_import
from dprob_mcmc.support.progress import Meter, progress


def _joined(old: ByName, by_chain: Sequence[ByName]) -> ByName:
    new = {name: np.array([arrays[name] for arrays in by_chain]) for name in by_chain[0]}
    return {name: np.concatenate([old[name], new[name]], axis=1) for name in old} or new


@dataclass(frozen=True)
class Run:
    """The chains so far. The variables and the statistics are by chain and draw."""

    target: Target
    settings: Sampling
    seed: int
    variables: ByName
    stats: ByName
    states: list[bytes | None]
    """Each chain's pickled state, so that it goes on alike in this process and in any other."""
    every: int = 1
    """One draw in so many is kept."""
    rounds: int = 0

    @classmethod
    def new(cls, target: Target, settings: Sampling, seed: int) -> Self:
        # Rounding depends on how arrays lie in memory, so this process has them as a worker would.
        return cls(
            pickle.loads(pickle.dumps(target)), settings, seed, {}, {}, [None] * settings.chains
        )

    @property
    def kept(self) -> int:
        return self.variables["scale"].shape[1] if self.variables else 0

    def thinned(self) -> Self:
        """The run with every second draw."""
        variables, stats = every_nth(self.variables, 2), every_nth(self.stats, 2)
        return replace(self, variables=variables, stats=stats, every=2 * self.every)

    def _chain(self, draws: int, meter: Meter, index: int) -> tuple[ByName, ByName, bytes | None]:
        quiet_import("pymc")
        from dprob_mcmc.sampling.step import sample_chain

        rng = runner.generator(self.seed, index + self.rounds * self.settings.chains)
        settings, state = replace(self.settings, draws=draws), self.states[index]
        return sample_chain(self.target, index, state, settings, self.every, rng, meter)

    def extended(self, draws: int, label: str, cores: int | None, show: bool) -> Self:
        """The run with so many more kept draws in each chain."""
        chains, is_ours = self.settings.chains, self.settings.nuts_sampler == "pymc"
        steps = chains * (draws * self.every + self.settings.tune * (self.states[0] is None))
        cores = runner.worth(cores, steps * self.target.seconds if is_ours else np.inf)
        with progress(label, steps, show) as meter:
            task = partial(replace(self, variables={}, stats={})._chain, draws, meter)
            *parts, states = zip(*runner.run(task, range(chains), cores), strict=True)
        variables, stats = map(_joined, (self.variables, self.stats), parts)
        done = replace(self, states=list(states), rounds=self.rounds + 1)
        return replace(done, variables=variables, stats=stats)
