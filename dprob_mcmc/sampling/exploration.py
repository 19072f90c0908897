"""The regions in which the chains move, and the modes that they find after the search."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dprob_mcmc.sampling.coordinates import LogDensity
from dprob_mcmc.sampling.hyperparameters import Likelihood, Valued, WithoutGradient
from dprob_mcmc.sampling.jumps import JumpTarget
from dprob_mcmc.sampling.modes import SAMPLED_SHARE, Mode, Search, laplace, maximise, separate_modes
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.regions import Region
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats

_FIRST_STREAM = 2**31
"""No chain has this number, or a later one."""
_VALUES_PER_REGION = 1200
"""A region takes about as long to learn as this many values of the likelihood."""
_CLIMBS_PER_CHAIN = 3
_RUNGS, _DEEPEST = np.arange(-0.5, -5.6, -0.5), 12.0
"""The log bandwidths that are scanned, and how far below the first mode a peak may lie."""


def _region(density: LogDensity, modes: list[Mode], seed: int, index: int) -> Region:
    return Region.learn(density, modes, index, runner.generator(seed, _FIRST_STREAM + index))


def learn_target(
    likelihood: Valued,
    search: Search,
    seed: int,
    cores: int | None,
    show: bool,
    known: Sequence[Region] = (),
) -> JumpTarget:
    """Learn a region for each mode, unless one that is `known` already serves it well."""
    modes, started = separate_modes(search, SAMPLED_SHARE), time.perf_counter()
    likelihood.log_likelihood(modes[0].point)
    seconds = time.perf_counter() - started
    kept = {
        index: region.among(modes, index, runner.generator(seed, _FIRST_STREAM + index))
        for region in known
        for index, mode in enumerate(modes)
        if region.is_sure and np.array_equal(region.modes[region.index].point, mode.point)
    }
    new = [index for index in range(len(modes)) if index not in kept]
    task = partial(_region, partial(search.priors.log_posterior, likelihood), modes, seed)
    cores = runner.worth(cores, seconds * _VALUES_PER_REGION * len(new))
    regions = [*kept.values(), *runner.tracked("Preparing the chains", task, new, cores, show)]
    regions.sort(key=lambda region: region.index)
    return JumpTarget(likelihood, search.priors, regions, value_seconds=seconds)


def _climbed(likelihood: Likelihood, priors: Priors, start: Floats) -> Mode:
    return laplace(likelihood, priors, maximise(likelihood, priors, start, 0.1)[0])


def _with(search: Search, others: Iterable[Mode]) -> Search:
    modes = list(search.modes)
    for mode in others:
        modes += [mode] * all(map(mode.is_apart_from, modes))
    return replace(search, modes=sorted(modes, key=lambda mode: -mode.log_mass))


def with_light_modes(likelihood: Valued, search: Search) -> Search:
    """The search with any modes that differ from the first in one short bandwidth.

    They are too light to matter to empirical Bayes, but a divergence there can be far from the
    rest, and so move its mean.
    """
    priors, top, starts = search.priors, search.modes[0].point, []
    density = partial(priors.log_posterior, WithoutGradient(likelihood))
    highest = density(top)[0]
    for axis in range(len(priors.auxiliary), len(top) - 1):
        rungs = _RUNGS[top[axis] > _RUNGS]
        points = np.tile(top, (len(rungs), 1))
        points[:, axis] = rungs
        heights = np.array([highest, *(density(point)[0] for point in points), np.inf])
        beside = np.maximum(heights[:-2], heights[2:]).clip(highest - _DEEPEST)
        starts += list(points[heights[1:-1] > beside])
    return _with(search, (_climbed(likelihood, priors, start) for start in starts))


def with_modes_found(
    likelihood: Likelihood, search: Search, points: Floats, cores: int | None, show: bool
) -> Search | None:
    """The search with the further modes that these chains have met, if they have met any.

    A chain sticks in a mode that no region knows, so the climbs start where each stayed longest.
    """
    starts = []
    for chain in points:
        places, stays = np.unique(chain, axis=0, return_counts=True)
        starts += list(places[np.argsort(-stays, kind="stable")[:_CLIMBS_PER_CHAIN]])
    task = partial(_climbed, likelihood, search.priors)
    found = _with(search, runner.in_blocks("Searching for more modes", task, starts, cores, show))
    known = set(map(id, search.modes))
    is_new = any(id(mode) not in known for mode in separate_modes(found, SAMPLED_SHARE))
    return found if is_new else None
