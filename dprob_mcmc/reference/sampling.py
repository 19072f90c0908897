"""Chains from the modes, as tasks for the runner, and a check that they mix between modes."""

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from dprob_mcmc import runner
from dprob_mcmc.arrays import Floats
from dprob_mcmc.errors import InputError, require_between, require_choice, require_count
from dprob_mcmc.progress import Meter, progress
from dprob_mcmc.reference.optimise import Mode
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.reference.search import Search

DEFAULT_DRAWS = 750
DEFAULT_TUNE = 100
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8
_COMPARABLE_SHARE = 0.05
_ENOUGH_CROSSINGS = 4


@dataclass(frozen=True)
class Sampling:
    draws: int
    tune: int
    chains: int
    target_accept: float
    nuts_sampler: str

    def __post_init__(self) -> None:
        require_count("draws", self.draws)
        require_count("tune", self.tune, least=0)
        require_count("chains", self.chains)
        require_between("target_accept", self.target_accept, 0, 1)
        require_choice("nuts_sampler", self.nuts_sampler, ("pymc", "nutpie"))
        if self.nuts_sampler == "nutpie" and find_spec("nutpie") is None:
            raise InputError('nuts_sampler="nutpie" needs nutpie: pip install nutpie.')


def comparable_modes(search: Search) -> list[Mode]:
    """The heaviest mode, and the others that matter beside it."""
    shares = search.shares
    return [
        m
        for m, share in zip(search.modes, shares, strict=True)
        if share >= min(_COMPARABLE_SHARE, shares[0])
    ]


def plausible_points(search: Search) -> Floats:
    """Points that reach the edge of the posterior, for choosing a rank before there are draws."""
    rng = np.random.default_rng(0)
    return np.vstack(
        [
            rng.multivariate_normal(m.point, 1.5 * m.covariance, size=24, method="cholesky")
            for m in comparable_modes(search)
        ]
    )


def _starting_modes(search: Search, chains: int) -> list[Mode]:
    """A chain for each mode that matters, and the rest in proportion to their mass."""
    modes = comparable_modes(search)[:chains]
    counts = np.ones(len(modes))
    while counts.sum() < chains:
        counts[np.argmax(search.shares[: len(modes)] / (counts + 0.5))] += 1
    return [mode for mode, count in zip(modes, counts, strict=True) for _ in range(int(count))]


def _chain(
    reference: Reference, search: Search, settings: Sampling, seed: int, meter: Meter, index: int
) -> tuple[Floats, dict[str, Any]]:
    from dprob_mcmc.compat import quiet_import

    quiet_import("pymc")
    from dprob_mcmc.reference.chain import sample_chain

    mode = _starting_modes(search, settings.chains)[index]
    return sample_chain(
        reference, search.priors, mode, settings, runner.generator(seed, index), meter
    )


def sample(
    reference: Reference,
    search: Search,
    settings: Sampling,
    seed: int,
    cores: int | None,
    show: bool,
) -> tuple[Floats, dict[str, Any]]:
    """(bandwidths, scale) by chain and draw, and the sampler's statistics likewise."""
    with progress("Sampling", settings.chains * (settings.tune + settings.draws), show) as meter:
        task = partial(_chain, reference, search, settings, seed, meter)
        values, stats = zip(*runner.run(task, range(settings.chains), cores), strict=True)
    return np.array(values), {name: np.array([chain[name] for chain in stats]) for name in stats[0]}


def unmixed_modes(search: Search, points: Floats) -> list[Mode]:
    """The modes of comparable mass, if some chain fails to move back and forth between them.

    `points` is by chain and draw. Modes whose Laplace approximations overlap count as one.
    """
    modes: list[Mode] = []
    for mode in comparable_modes(search):
        if all(min(mode.distance(m.point), m.distance(mode.point)) > 9 for m in modes):
            modes.append(mode)
    costs = [mode.distance(points) + np.linalg.slogdet(mode.covariance)[1] for mode in modes]
    nearest = np.argmin(costs, axis=0)
    crossings = [np.count_nonzero(np.diff(nearest == i), axis=1).min() for i in range(len(modes))]
    return modes if len(modes) > 1 and min(crossings) < _ENOUGH_CROSSINGS else []
