"""From the data to draws of the latent reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.families.discrete import EXTRAS
from dprob_mcmc.reference.drawing import nuts_chain, sampled
from dprob_mcmc.reference.gaussian.approximation import ACCEPTABLE_ERROR
from dprob_mcmc.reference.gaussian.shaping import possible_warps
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.latent.laplace import rough_predictor
from dprob_mcmc.reference.latent.noises import WORTH_AN_EXTRA, freedoms
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.reference.latent.search import (
    Builder,
    best_extras,
    find_modes,
    first_point,
    priors_for,
)
from dprob_mcmc.reference.protocol import Draws, OwnPriors, Request
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import Search, plausible_points, several_modes, unmixed_modes
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress

LATENT = EXTRAS
_COSTLY_ROWS = 300
"""Past this, the exact reference's gradients cost too much to spend on NUTS's long trajectories."""


def shape(sample: Sample) -> Sample:
    """Every squeezed predictor is warped."""
    return replace(sample, warps=possible_warps(sample))


def _searched(builder: Builder, request: Request) -> tuple[Builder, Search, Floats]:
    total = request.starts * len(builder.by_link())
    with progress("Searching for modes", total, request.show) as meter:
        return find_modes(builder, request, meter)


def _one_draw(point: Floats, priors: Priors, settings: dict[str, Any], notes: list[str]) -> Draws:
    found = priors.by_name(point[None, None])
    values = Hyperparameters(found.pop("bandwidth"), found.pop("scale"))
    return Draws(values, settings, latent=found, warnings=notes)


def _given(builder: Builder, request: Request, fixed: Floats) -> tuple[float, Draws]:
    """With the best extras, and the log likelihood there."""
    sample, priors = builder.sample, priors_for(builder.sample, request)
    point = np.append(first_point(sample)[: len(priors.extras)], fixed)
    for _ in range(2):  # the basis depends on the extras
        likelihood = builder.build(point[None], rough_predictor(sample))
        point = best_extras(likelihood, priors, point)
    settings = {"method": "fixed"} | builder.settings
    return likelihood.log_likelihood(point), _one_draw(point, priors, settings, [])


def _at_fixed_values(builder: Builder, request: Request, fixed: Floats) -> Draws:
    """The extras are still learnt."""
    value, draws = _given(builder, request, fixed)
    for name in reversed(draws.latent):
        other, plain = _given(builder.without(name), request, fixed)
        if value - other <= WORTH_AN_EXTRA:
            builder, value, draws = builder.without(name), other, plain
    return draws


def _points(sample: Sample, draws: Draws) -> Floats:
    names, count = sample.discrete[0].extras, draws.values.scale.size
    if missing := [name for name in names if name not in draws.latent]:
        raise InputError(f"The trace of this reference lacks {quoted(missing)}. Pass all of it.")
    extras = np.reshape([draws.latent[name] for name in names], (len(names), count))
    if not ((extras > 1e-100) & (extras < 1e100)).all():
        raise InputError(f"Every draw of {quoted(names)} must be positive and finite.")
    return np.hstack([np.log(extras).T, draws.values.points])


def _require_room(sample: Sample, draws: int) -> None:
    if sample.rows * draws > limits.LATENT_CELLS:
        raise InputError(
            f"For events and counts, rows times draws may be {limits.LATENT_CELLS:,}, and here "
            f"they are {sample.rows:,} times {draws:,}. Use fewer draws or chains, or "
            'method="eb".'
        )


def learn(sample: Sample, request: Request) -> Draws:
    builder = Builder(sample, request.approximation, request.method == "mcmc")
    if request.fixed is not None:
        return _at_fixed_values(builder, request, request.fixed.points[0])
    if builder.many_draws:
        _require_room(sample, request.sampling.chains * request.sampling.draws)
    builder, search, near = _searched(builder, request)
    sample = builder.sample
    if not builder.many_draws:
        mode, names = search.modes[0].point, [*search.priors.extras, *request.predictors]
        unmixed = unmixed_modes(search, mode[None, None])
        notes = several_modes(unmixed, names, "Empirical Bayes uses only the first.")
        settings = {"method": "eb"} | search.priors.settings | builder.settings
        return _one_draw(mode, search.priors, settings, notes)
    likelihood = builder.build(plausible_points(search), near)
    for is_retry in (False, True):
        is_brief = likelihood.process.span is None and sample.rows > _COSTLY_ROWS
        chain = nuts_chain(likelihood, sample.rows, search, request, is_brief)
        draws = sampled(chain, search, request)
        error = builder.error(likelihood, _points(sample, draws))
        if error <= ACCEPTABLE_ERROR or is_retry:
            break
        # The draws went where the low-rank basis is too coarse. Sample again if it can grow.
        rank = likelihood.process.kernel.rank
        likelihood = builder.build(_points(sample, draws), near)
        if likelihood.process.kernel.rank == rank:
            break
    return replace(draws, settings=draws.settings | builder.settings, rank_error=error)


def model(sample: Sample, request: Request, own: OwnPriors) -> tuple[Any, dict[str, Any]]:
    from dprob_mcmc.reference.latent.model import build_model

    builder = Builder(sample, request.approximation, many_draws=True)
    builder, search, near = _searched(builder, request)
    likelihood = builder.build(plausible_points(search), near)
    return build_model(likelihood, request.predictors, search, own), builder.settings


def _untried(sample: Sample, tried: list[str]) -> list[str]:
    """A note for candidates that are scored on a reference that was fitted for others."""
    if not (lacking := [words for name, words in freedoms(sample).items() if name not in tried]):
        return []
    return [
        f"The trace's reference was fitted without trying {' or '.join(lacking)}. It may count "
        "that against a candidate that is right. For weights to rely on, fit these candidates "
        "afresh."
    ]


def restore(sample: Sample, draws: Draws, approximation: str) -> LatentPosterior:
    builder = Builder(sample, approximation, draws.settings["method"] == "mcmc")
    # A trace of the user's own has no record, and shows its extras by their names.
    shown = [name for name in sample.discrete[0].extras if name in draws.latent]
    constants = {"extras": shown, "tried": ["logit"]} | draws.settings.get("constants", {})
    builder, notes = builder.as_saved(constants), _untried(sample, constants["tried"])
    points = _points(builder.sample, draws)
    _require_room(sample, len(points))
    # The basis depends on the rows' weights, which a rough start only hints at.
    near = builder.build(np.median(points, axis=0)[None], rough_predictor(builder.sample)).near
    likelihood = builder.build(points, near)
    return LatentPosterior(likelihood, points, builder.error(likelihood, points), notes)
