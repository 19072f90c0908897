"""The Gaussian reference's hyperparameters: sampled, maximised or fixed."""

from dataclasses import replace
from typing import Any

import numpy as np

from dprob_mcmc.reference.drawing import nuts_chain, sampled
from dprob_mcmc.reference.gaussian.approximation import ACCEPTABLE_ERROR, Approximation, mean_error
from dprob_mcmc.reference.gaussian.posterior import GaussianPosterior
from dprob_mcmc.reference.gaussian.search import empirical_bayes, find_modes, fits_noise
from dprob_mcmc.reference.gaussian.shaping import shape
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.protocol import Draws, OwnPriors, Request
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import Search, plausible_points, several_modes, unmixed_modes
from dprob_mcmc.support.progress import progress

__all__ = ["LATENT", "learn", "model", "restore", "shape"]
LATENT = ()


def _by_empirical_bayes(approximation: Approximation, request: Request) -> Draws:
    if request.starts == 1:
        point = empirical_bayes(approximation, np.zeros(len(request.predictors) + 1))
        return Draws(Hyperparameters.at(point[None, None]), {"method": "eb"})
    search = searched(approximation, request)
    mode = search.modes[0].point
    unmixed = unmixed_modes(search, mode[None, None])
    notes = several_modes(unmixed, request.predictors, "Empirical Bayes uses only the first.")
    with progress("Maximising the likelihood", 1, request.show):
        point = empirical_bayes(approximation, mode)
    if fits_noise(approximation, point, mode):
        point = mode
        notes.append(
            "The likelihood's maximum explains much of the noise away, without clear support from "
            'the data, so the posterior mode was used instead. method="mcmc" is safer here.'
        )
    settings = {"method": "eb", **search.priors.settings}
    return Draws(Hyperparameters.at(point[None, None]), settings, warnings=notes)


def _by_mcmc(approximation: Approximation, request: Request) -> Draws:
    search = searched(approximation, request)
    reference = approximation.build(plausible_points(search))
    for is_retry in (False, True):
        size = reference.kernel.rank or reference.sample.rows
        draws = sampled(nuts_chain(reference, size, search, request), search, request)
        error = mean_error(reference.kernel, draws.values.points)
        if error <= ACCEPTABLE_ERROR or is_retry:
            break
        # The draws went where the low-rank basis is too coarse. Sample again if it can grow.
        rank, reference = reference.kernel.rank, approximation.build(draws.values.points)
        if reference.kernel.rank == rank:
            break
    return replace(draws, rank_error=error)


def searched(approximation: Approximation, request: Request) -> Search:
    priors = request.bandwidth_prior, request.scale_prior
    with progress("Searching for modes", request.starts, request.show) as meter:
        return find_modes(approximation, *priors, request.starts, meter)


def learn(sample: Sample, request: Request) -> Draws:
    is_sampled = request.method == "mcmc"
    whole = Approximation(sample, request.approximation, is_sampled)  # which checks its limits
    if request.fixed is not None:
        return Draws(request.fixed, {"method": "fixed"})
    approximation = replace(whole, sample=sample.for_hyperparameters())
    return (_by_mcmc if is_sampled else _by_empirical_bayes)(approximation, request)


def model(sample: Sample, request: Request, own: OwnPriors) -> tuple[Any, dict[str, Any]]:
    from dprob_mcmc.reference.gaussian.model import build_model
    from dprob_mcmc.sampling.op import MarginalLikelihood

    approximation = Approximation(sample.for_hyperparameters(), request.approximation, True)
    search, names = searched(approximation, request), request.predictors
    reference = approximation.build(plausible_points(search))
    likelihood = MarginalLikelihood(reference, len(names), for_sampling=True)
    return build_model(likelihood, names, search, own.get("bandwidth"), own.get("scale")), {}


def restore(sample: Sample, draws: Draws, approximation: str) -> GaussianPosterior:
    is_sampled = draws.settings["method"] == "mcmc"
    return GaussianPosterior(Approximation(sample, approximation, is_sampled), draws.values.points)
