"""The latent reference's families, their priors, and the basis of its process."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.families.discrete import (
    AUXILIARY,
    EXTRA_ZEROS,
    GENERALISED_DISPERSION,
    MISSING_ZEROS,
    SPACINGS,
    Discrete,
)
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.reference.gp.approximation import ROWS_PER_RANK, Approximation, mean_error
from dprob_mcmc.reference.latent.laplace import Laplace, rough_predictor
from dprob_mcmc.reference.latent.slopes import NO_SLOPES, Slopes
from dprob_mcmc.reference.merging import Merging
from dprob_mcmc.reference.process import Process
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints

AUXILIARY_PRIORS: dict[str, Gamma | LogNormal] = {
    **dict.fromkeys(AUXILIARY, Gamma(1.0, 1.0)),
    MISSING_ZEROS: Gamma(1.0, 0.2),
    **dict.fromkeys((GENERALISED_DISPERSION, *SPACINGS), LogNormal(0.0, 1.0)),
}
"""Priors whose densities are highest at zero, which is the plain family. That of the missing zeros
is wide, so that a few rows can show a hurdle, which has lost them all. The generalised Poisson's
dispersion is centred on the Poisson's, and the spacings of ordered levels on those of the levels'
overall shares."""
WORTH_A_PARAMETER = 1.0
"""The gain in log likelihood that pays for one more parameter."""
_FEW_PLACES = 150
"""With no more distinct rows of predictors than this, no basis would be cheaper."""


def links_to_try(data: Data) -> list[str]:
    """The links to try. The process can mimic any link, but not beside an offset, which it does
    not see. There the reference needs a candidate's own, and a sampled one may have any.
    Nor can it mimic the link of ordered levels, which sets how they spread."""
    counts = data.counts
    if data.mean != HELD or (np.ptp(counts.offset) < 1e-9 and counts.has_plain_mean):
        return []
    plains = {name: counts.plain_with_link(name) for name in counts.links}
    return [name for name in plains if data.has_free_noise or plains[name] in data.plain_families]


def freedoms(data: Data) -> dict[str, str]:
    """What the reference must try, to be able to be these candidates, with the words for each."""
    words = {name: f"the {name} link" for name in links_to_try(data)}
    has_choices = data.counts.optional_parameters(True) and not data.counts.has_known_variance
    if data.mean == HELD and data.has_free_noise and has_choices:
        words["own_noise"] = "the zeros and the dispersion that a sampled model may have"
    return words


@dataclass(frozen=True)
class Builder:
    """The `LikelihoodBuilder` for events and counts."""

    data: Data
    approximation: str
    many_draws: bool
    family: Discrete
    slopes: Slopes = NO_SLOPES
    near: Floats | None = None
    """The linear predictor to start from, once one is known."""

    may_widen: ClassVar[bool] = True
    """Whether it tries underdispersion, missing zeros, and slopes in its auxiliary parameters."""

    @classmethod
    def of(cls, data: Data, approximation: str, many_draws: bool) -> Self:
        """Make the builder for the widest family that the response can have."""
        return cls(data, approximation, many_draws, data.counts.widest_family)

    @property
    def priors(self) -> dict[str, Gamma | LogNormal]:
        """The priors of all that comes before the bandwidths in a point."""
        return {name: AUXILIARY_PRIORS[name] for name in self.family.auxiliary}

    @property
    def start(self) -> Floats:
        """Where a search for those parameters starts."""
        return self.family.first_auxiliary - [name == EXTRA_ZEROS for name in self.family.auxiliary]

    def likelihood(self, process: Process, near: Floats, rows: Ints | None = None) -> Laplace:
        """The likelihood of a process, which for a pilot fit is at only some of the `rows`."""
        return Laplace(process, self.family, near, self.slopes)

    @property
    def optional(self) -> list[str]:
        """The auxiliary parameters that must earn their places, in the order to try that."""
        return [name for name in reversed(self.family.auxiliary) if name in AUXILIARY]

    def without(self, parameter: str) -> Self:
        """The builder for the family that lacks this auxiliary parameter."""
        return replace(self, family=self.family.without(parameter))

    def _with_link(self, link: str, auxiliary: Collection[str]) -> Self:
        counts = self.data.counts
        return replace(self, family=counts.widened(counts.plain_with_link(link), auxiliary))

    def by_link(self) -> list[Self]:
        """A builder for each link that must be tried."""
        links = links_to_try(self.data)
        return [self._with_link(link, self.family.auxiliary) for link in links] or [self]

    @property
    def settings(self) -> dict[str, Any]:
        """The family and its slopes, as a result stores them."""
        plain, data = self.family.plain, self.data
        constants = {"extras": list(self.family.auxiliary), "slopes": self.slopes.to_settings(data)}
        link = next(
            ({"link": n} for n in data.counts.links if plain == data.counts.plain_with_link(n)), {}
        )
        return {"constants": constants | link | {"tried": list(freedoms(data))}}

    def as_saved(self, constants: dict[str, Any]) -> Self:
        """The builder that gave these `settings`. Older results have the logit, and no slopes."""
        slopes = Slopes.from_settings(self.data, constants.get("slopes", []))
        builder = self._with_link(constants.get("link", "logit"), constants["extras"])
        return replace(builder, slopes=slopes)

    def _in_noise_units(self, points: Floats, near: Floats) -> Floats:
        """The kernel's points, with the scale over a typical row's noise, as a rank sees it."""
        counts, count = self.data.counts, len(self.family.auxiliary)
        family = self.family.with_auxiliary(np.median(points[:, :count], axis=0))
        weight = family.derivatives(counts.values, near, counts.trials)[1].clip(1e-9).mean()
        weight *= counts.link_variance(family)
        return joined(points[BANDWIDTHS][:, len(self.priors) :], points[SCALE] + np.log(weight) / 2)

    def _process(self, points: Floats) -> Process:
        """The exact process on the distinct rows, unless a low rank is asked for or is cheaper."""
        merging, kind = Merging.of(self.data), self.approximation
        places = len(merging.firsts) if merging else np.inf
        may_merge = kind != "low_rank" and places <= limits.EXACT_MCMC_ROWS
        if may_merge and (kind == "exact" or places <= _FEW_PLACES):
            return Process.exact(self.data, merging)
        degrees = Approximation(self.data, kind, self.many_draws).degrees(points)
        if degrees is None or (may_merge and places <= ROWS_PER_RANK * len(degrees)):
            return Process.exact(self.data, merging)
        return Process.build(self.data, degrees)

    def build(self, points: Floats) -> Laplace:
        near = rough_predictor(self.data, self.family) if self.near is None else self.near
        process = self._process(self._in_noise_units(points, near))
        return self.likelihood(process, near).centred(np.median(points, axis=0))

    def with_room(self, points: Floats) -> Floats:
        room = np.full(points.shape[1], -0.25)
        room[: len(self.priors)], room[SCALE] = 0.0, 0.25
        return points + room

    def moved_to(self, likelihood: Laplace, point: Floats) -> tuple[Self, Laplace]:
        likelihood = likelihood.centred(point)
        return replace(self, near=likelihood.near), likelihood

    def error(self, likelihood: Laplace, points: Floats) -> float:
        return mean_error(likelihood.kernel, self._in_noise_units(points, likelihood.near))
