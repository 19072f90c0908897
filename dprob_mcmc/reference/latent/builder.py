"""The latent reference's family and basis."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation, mean_error
from dprob_mcmc.reference.latent.laplace import Laplace, rough_predictor
from dprob_mcmc.reference.latent.noises import freedoms, links_to_try, widened
from dprob_mcmc.reference.latent.slopes import NO_SLOPES, Slopes
from dprob_mcmc.reference.process import Process
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.support.arrays import Floats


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

    @classmethod
    def of(cls, data: Data, approximation: str, many_draws: bool) -> Self:
        """Make the builder for the widest family that the response can have."""
        return cls(data, approximation, many_draws, data.counts.widest_family)

    def without(self, parameter: str) -> Self:
        """The builder for the family that lacks this auxiliary parameter."""
        return replace(self, family=self.family.without(parameter))

    def _with_link(self, link: str, auxiliary: Collection[str]) -> Self:
        return replace(self, family=widened(self.family.plain.with_link(link), auxiliary))

    def by_link(self) -> list[Self]:
        """A builder for each link that must be tried."""
        links = links_to_try(self.data)
        return [self._with_link(link, self.family.auxiliary) for link in links] or [self]

    @property
    def settings(self) -> dict[str, Any]:
        """The family and its slopes, as a result stores them."""
        plain, data = self.family.plain, self.data
        constants = {"extras": list(self.family.auxiliary), "slopes": self.slopes.to_settings(data)}
        link = next(({"link": n} for n in data.counts.links if plain == plain.with_link(n)), {})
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
        return joined(points[BANDWIDTHS][:, count:], points[SCALE] + np.log(weight) / 2)

    def build(self, points: Floats) -> Laplace:
        near = rough_predictor(self.data, self.family) if self.near is None else self.near
        chooser = Approximation(self.data, self.approximation, self.many_draws)
        process = Process.build(self.data, chooser.degrees(self._in_noise_units(points, near)))
        return Laplace(process, self.family, near, self.slopes).centred(np.median(points, axis=0))

    def with_room(self, points: Floats) -> Floats:
        room = np.full(points.shape[1], -0.25)
        room[: len(self.family.auxiliary)], room[SCALE] = 0.0, 0.25
        return points + room

    def moved_to(self, likelihood: Laplace, point: Floats) -> tuple[Self, Laplace]:
        likelihood = likelihood.centred(point)
        return replace(self, near=likelihood.near), likelihood

    def error(self, likelihood: Laplace, points: Floats) -> float:
        return mean_error(likelihood.kernel, self._in_noise_units(points, likelihood.near))
