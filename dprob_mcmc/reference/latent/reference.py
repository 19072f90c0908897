"""From the data to draws of the latent reference."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.discrete import AUXILIARY, SPACINGS
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.latent.builder import WORTH_A_PARAMETER, Builder, freedoms
from dprob_mcmc.reference.latent.correction import with_correction
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.reference.latent.search import best_auxiliary, find_modes, first_point, priors_for
from dprob_mcmc.reference.latent.shaping import shape
from dprob_mcmc.reference.marginal import MarginalReference, other_modes
from dprob_mcmc.sampling.jumps import JumpTarget
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats


def _given(builder: Builder, options: Options, fixed: Floats) -> tuple[float, Draws]:
    """The best auxiliary parameters for fixed hyperparameters, after their log likelihood."""
    priors = priors_for(builder, options)
    point = np.append(first_point(builder)[: len(priors.auxiliary)], fixed)
    for _ in range(2):  # the basis depends on them
        likelihood = builder.build(point[None])
        point = best_auxiliary(likelihood, priors, point)
    settings = {"method": "fixed"} | builder.settings
    return likelihood.log_likelihood(point), Draws.at(point, list(priors.auxiliary), settings)


def _at_fixed_values(builder: Builder, options: Options) -> Draws:
    fixed = options.fixed_values(builder.data.predictors).points[0]
    value, draws = _given(builder, options, fixed)
    for name in builder.optional:
        other, plain = _given(builder.without(name), options, fixed)
        if value - other <= WORTH_A_PARAMETER:
            builder, value, draws = builder.without(name), other, plain
    return draws


def _untried(data: Data, tried: list[str]) -> list[str]:
    """A note for candidates that are scored on a reference that was fitted for others."""
    if not (lacking := [words for name, words in freedoms(data).items() if name not in tried]):
        return []
    return [
        f"The trace's reference was fitted without trying {' or '.join(lacking)}. It may count "
        "that against a candidate that is right. For weights to rely on, fit these candidates "
        "afresh."
    ]


class LatentReference(MarginalReference):
    """A Gaussian process on the log odds or the log mean, integrated out by Laplace's method."""

    builder: Builder
    builds: ClassVar[type[Builder]] = Builder

    aspects = ("mean", "dispersion", "zeros", "odds")
    checks = ("dispersion",)
    latent = auxiliary = (*AUXILIARY, *SPACINGS)
    most_kept = 500  # a draw takes longer to score than to make

    @classmethod
    def shape(cls, data: Data) -> Data:
        return shape(data)

    @classmethod
    def require_room(cls, data: Data, draws: int) -> None:
        if data.rows * draws > limits.LATENT_CELLS:
            raise InputError(
                f"For events and counts, rows times draws may be {limits.LATENT_CELLS:,}, and here "
                f"they are {data.rows:,} times {draws:,}. Use fewer draws or chains, or "
                'method="eb".'
            )

    @classmethod
    def searched(cls, data: Data, options: Options) -> Self:
        return cls.around(
            *find_modes(cls.builds.of(data, options.approximation, True), options), options
        )

    @classmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        builder = cls.builds.of(data, options.approximation, many_draws=False)
        if options.method == "fixed":
            return _at_fixed_values(builder, options)
        search, builder = find_modes(builder, options)
        settings = {"method": "eb"} | search.priors.settings | builder.settings
        notes = other_modes(search, data.predictors)
        return Draws.at(search.modes[0].point, list(search.priors.auxiliary), settings, notes)

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> LatentPosterior:
        builder = cls.builds.of(data, approximation, draws.settings["method"] == "mcmc")
        # A trace of the user's own has no record, and shows its parameters by their names.
        shown = [name for name in builder.family.auxiliary if name in draws.latent]
        constants = {"extras": shown, "tried": ["logit"]} | draws.settings.get("constants", {})
        builder = builder.as_saved(constants)
        points = draws.points(list(builder.priors))
        cls.require_room(data, len(points))
        # The basis depends on the rows' weights, which a rough start only hints at.
        near = builder.build(np.median(points, axis=0)[None]).near
        likelihood = replace(builder, near=near).build(points)
        notes = _untried(data, constants["tried"])
        return LatentPosterior(likelihood, points, builder.error(likelihood, points), notes)

    @classmethod
    def describe(cls, data: Data, constants: dict[str, Any], sampled: Collection[Any]) -> list[str]:
        link, scale = constants.get("link", "logit"), data.response.words["canonical scale"]
        phrases = [scale if link == "logit" else f"with the {link} link"]
        for name in (name for name in AUXILIARY if name in sampled):
            slopes = (slope for slope in constants.get("slopes", ()) if slope["extra"] == name)
            along = " and ".join(dict.fromkeys(s["predictor"] or "the offset" for s in slopes))
            phrases.append(f"with {name.replace('_', ' ')}{f' along {along}' * bool(along)}")
        moving = (slope for slope in constants.get("slopes", ()) if slope["extra"] in SPACINGS)
        if along := " and ".join(dict.fromkeys(s["predictor"] or "the offset" for s in moving)):
            phrases.append(f"with cuts that move along {along}")
        return phrases

    @property
    def settings(self) -> dict[str, Any]:
        return self.builder.settings

    def target(self, options: Options) -> JumpTarget:
        is_ours = options.nuts_sampler == "pymc"
        return with_correction(super().target(options), self.likelihood, may_correct=is_ours)
