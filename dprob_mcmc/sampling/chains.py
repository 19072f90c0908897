"""The options of the chains, and the chains as tasks for the runner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from dprob_mcmc.errors import InputError, require_between, require_choice, require_count
from dprob_mcmc.sampling.modes import Mode, Search, starting_modes
from dprob_mcmc.support import runner
from dprob_mcmc.support.compat import quiet_import
from dprob_mcmc.support.progress import Meter, progress

DEFAULT_DRAWS = 750
DEFAULT_TUNE = 100
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8
ByName = dict[str, Any]


@dataclass(frozen=True)
class Sampling:
    """The options that `pm.sample` is given, once they are checked."""

    draws: int = DEFAULT_DRAWS
    tune: int = DEFAULT_TUNE
    chains: int = DEFAULT_CHAINS
    target_accept: float = DEFAULT_TARGET_ACCEPT
    nuts_sampler: str = "pymc"

    def __post_init__(self) -> None:
        require_count("draws", self.draws)
        require_count("tune", self.tune, least=0)
        require_count("chains", self.chains)
        require_between("target_accept", self.target_accept, 0, 1)
        require_choice("nuts_sampler", self.nuts_sampler, ("pymc", "nutpie"))
        if self.nuts_sampler == "nutpie" and find_spec("nutpie") is None:
            raise InputError('nuts_sampler="nutpie" needs nutpie: pip install nutpie.')


Chain = Callable[[Mode, Sampling, np.random.Generator, Meter], tuple[ByName, ByName]]
"""A function that runs one chain, and returns its draws and its statistics. It may import PyMC."""


def _run(
    chain: Chain, search: Search, settings: Sampling, seed: int, meter: Meter, index: int
) -> tuple[ByName, ByName]:
    quiet_import("pymc")
    mode = starting_modes(search, settings.chains)[index]
    return chain(mode, settings, runner.generator(seed, index), meter)


def sample(
    chain: Chain, search: Search, settings: Sampling, seed: int, cores: int | None, show: bool
) -> tuple[ByName, ByName]:
    """Run the chains, and return the variables and the sampler's statistics by chain and draw."""
    with progress("Sampling", settings.chains * (settings.tune + settings.draws), show) as meter:
        task = partial(_run, chain, search, settings, seed, meter)
        results = list(runner.run(task, range(settings.chains), cores))
    variables, stats = (
        {name: np.array([arrays[name] for arrays in part]) for name in part[0]}
        for part in zip(*results, strict=True)
    )
    return variables, stats
