"""From the data to draws of the flexible reference, by way of a Gaussian pilot fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.reference.drawing import sampled
from dprob_mcmc.reference.fields import Fields
from dprob_mcmc.reference.flexible.posterior import FlexiblePosterior
from dprob_mcmc.reference.flexible.screen import tilting_groups
from dprob_mcmc.reference.flexible.setup import LATENT, Setup
from dprob_mcmc.reference.gaussian.approximation import ACCEPTABLE_ERROR, Approximation, mean_error
from dprob_mcmc.reference.gaussian.learning import searched
from dprob_mcmc.reference.gaussian.shaping import shape
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.protocol import Draws, OwnPriors, Request
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.sampling.modes import Search, plausible_points

__all__ = ["LATENT", "learn", "model", "restore", "shape"]


def _require_suitable(sample: Sample, request: Request) -> None:
    for name, value, wanted in (
        ("method", request.method, "mcmc"),
        ("nuts_sampler", request.sampling.nuts_sampler, "pymc"),
    ):
        if value != wanted:
            raise InputError(
                f'noise="flexible" has a step method of its own, and cannot take {name}={value!r}. '
                f"Leave {name} out."
            )
    if sample.mean == "zero":
        raise InputError('noise="flexible" needs an intercept. Use another mean than "zero".')
    if sample.for_hyperparameters().rows < sample.rows:
        raise InputError(
            'Many rows are exact copies of others, which noise="flexible" would take for proof of '
            "no noise. Use drop_duplicates()."
        )


def prepare(sample: Sample, request: Request) -> tuple[Setup, Search]:
    _require_suitable(sample, request)
    approximation = Approximation(sample.for_hyperparameters(), request.approximation, True)
    search = searched(approximation, request)
    mode, points = search.modes[0].point, plausible_points(search)
    # Where the noise is small, the process has more to follow than the pilot could see.
    harder = joined(points[BANDWIDTHS] - 0.15, points[SCALE] + 0.5)
    pilot = approximation.build(mode[None])
    residual, diagonal, _ = pilot.residuals(mode)
    tilting = tilting_groups(Fields(sample), residual / np.sqrt(diagonal.clip(1e-6)))
    return Setup(sample, pilot.noise(mode), approximation.degrees(harder), tilting), search


def _chain(*arguments: Any) -> Any:
    from dprob_mcmc.reference.flexible.model import sample_chain

    return sample_chain(*arguments)


def learn(sample: Sample, request: Request) -> Draws:
    setup, search = prepare(sample, request)
    for is_retry in (False, True):
        draws = sampled(partial(_chain, setup, search.priors, request.predictors), search, request)
        draws.settings["constants"] = setup.settings
        posterior = restore(sample, draws, request.approximation)
        points = posterior.weighted_points()
        if is_retry or mean_error(posterior.setup.process.kernel, points) <= ACCEPTABLE_ERROR:
            break
        # The draws went where the low-rank basis is too coarse. Sample again if it can grow.
        degrees = Approximation(sample, request.approximation, many_draws=True).degrees(points)
        if degrees is not None and len(degrees) <= len(setup.degrees or ()):
            break
        setup = replace(setup, degrees=degrees)
    return draws


def model(sample: Sample, request: Request, own: OwnPriors) -> tuple[Any, dict[str, Any]]:
    from dprob_mcmc.reference.flexible.model import FlexibleModel

    if own:
        raise InputError('With noise="flexible", each prior must be a gamma\'s (shape, rate).')
    setup, search = prepare(sample, request)
    return FlexibleModel.of(setup, search, request.predictors), {"constants": setup.settings}


def restore(sample: Sample, draws: Draws, approximation: str) -> FlexiblePosterior:
    """The draws keep the basis that they were made in, whatever `approximation` is."""
    count = draws.values.scale.size
    if missing := [name for name in LATENT if name not in draws.latent]:
        raise InputError(
            f"The trace of this flexible reference lacks {quoted(missing, 3)}, for some draws or "
            "all. Pass the whole trace, and thin it as in trace.isel(draw=slice(None, None, 2))."
        )
    latent = {name: np.reshape(draws.latent[name], (count, -1)) for name in LATENT}
    return FlexiblePosterior(
        Setup.restore(sample, draws.settings["constants"]), draws.values.points, latent
    )
