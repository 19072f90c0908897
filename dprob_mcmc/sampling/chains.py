"""Chains from the modes, as tasks for the runner."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dprob_mcmc.sampling.modes import Search, starting_modes
from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.sampling.settings import Sampling
from dprob_mcmc.support import runner
from dprob_mcmc.support.compat import quiet_import
from dprob_mcmc.support.progress import Meter, progress

ByName = dict[str, Any]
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
