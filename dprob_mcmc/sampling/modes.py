"""The posterior's modes: where the chains start, and whether they mix between them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS
from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats

_COMPARABLE_SHARE = 0.05
_ENOUGH_CROSSINGS = 4


@dataclass(frozen=True)
class Search:
    """The outcome of a search: the priors, and the posterior's modes with the heaviest first."""

    priors: Priors
    modes: list[Mode]

    @property
    def shares(self) -> Floats:
        return softmax([mode.log_mass for mode in self.modes])


def comparable_modes(search: Search) -> list[Mode]:
    """The heaviest mode, and the others that matter beside it."""
    least = min(_COMPARABLE_SHARE, search.shares[0])
    return [m for m, share in zip(search.modes, search.shares, strict=True) if share >= least]


def plausible_points(search: Search) -> Floats:
    """Points that reach the edge of the posterior, for choosing a rank before there are draws."""
    normal = partial(np.random.default_rng(0).multivariate_normal, size=24, method="cholesky")
    return np.vstack([normal(m.point, 1.5 * m.covariance) for m in comparable_modes(search)])


def starting_modes(search: Search, chains: int) -> list[Mode]:
    """Each chain's mode: one chain for each that matters, and the rest in proportion to mass."""
    modes = comparable_modes(search)[:chains]
    counts = np.ones(len(modes))
    while counts.sum() < chains:
        counts[np.argmax(search.shares[: len(modes)] / (counts + 0.5))] += 1
    return [mode for mode, count in zip(modes, counts, strict=True) for _ in range(int(count))]


def separate_modes(search: Search) -> list[Mode]:
    """The modes of comparable mass. Those whose Laplace approximations overlap count as one."""
    modes: list[Mode] = []
    for mode in comparable_modes(search):
        if all(min(mode.distance(m.point), m.distance(mode.point)) > 9 for m in modes):
            modes.append(mode)
    return modes


def unmixed_modes(search: Search, points: Floats) -> list[Mode]:
    """The separate modes, unless each chain in `points` (by chain and draw) mixes between them."""
    modes = separate_modes(search)
    costs = [mode.distance(points) + np.linalg.slogdet(mode.covariance)[1] for mode in modes]
    nearest = np.argmin(costs, axis=0)
    crossings = [np.count_nonzero(np.diff(nearest == i), axis=1).min() for i in range(len(modes))]
    return modes if len(modes) > 1 and min(crossings) < _ENOUGH_CROSSINGS else []


def several_modes(modes: list[Mode], predictors: list[str], consequence: str) -> list[str]:
    """The warning that the posterior has these modes, if any are given."""
    if not modes:
        return []
    axis = int(np.abs(modes[0].point - modes[1].point)[BANDWIDTHS].argmax())
    widths = " and ".join(f"{np.exp(mode.point[axis]):.2g}" for mode in modes)
    return [
        f"The posterior has {len(modes)} modes of comparable mass, with the bandwidth of "
        f"{predictors[axis]!r} near {widths}. {consequence} Compare the modes with "
        'method="fixed", or favour one with bandwidth_prior.'
    ]
