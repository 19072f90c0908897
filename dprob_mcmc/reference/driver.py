"""How any reference is learnt: search for its modes, sample, and if need be sample again."""

from dataclasses import fields, replace

import numpy as np

from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Reference
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import ACCEPTABLE_ERROR, Approximation
from dprob_mcmc.sampling import chains
from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import several_modes, unmixed_modes
from dprob_mcmc.sampling.priors import Gamma

_UNMIXED = "The chains do not mix between them, so the averages weight them only roughly."


def _sampled(reference: Reference, predictors: list[str], options: Options) -> Draws:
    search, priors, seed = reference.search, reference.search.priors, options.random_seed
    chain = reference.chain(options)
    # Workers get these options alone, since the rest may hold models that cannot be pickled.
    given = Sampling(**{field.name: getattr(options, field.name) for field in fields(Sampling)})
    latent, stats = chains.sample(chain, search, given, seed, options.cores, options.progressbar)
    values = Hyperparameters(latent.pop("bandwidth"), latent.pop("scale"))
    auxiliary = [latent[name] for name in priors.auxiliary]
    points = np.dstack([*map(np.log, auxiliary), values.points.reshape(*values.scale.shape, -1)])
    settings = {"method": "mcmc", **vars(given), "random_seed": seed}
    settings |= priors.settings | reference.settings
    log_prior = priors.log_density(values)
    log_prior += sum(map(Gamma.log_density, priors.auxiliary.values(), auxiliary))
    notes = several_modes(unmixed_modes(search, points), [*priors.auxiliary, *predictors], _UNMIXED)
    draws = Draws(values, settings, latent, stats, log_prior, notes)
    return replace(draws, rank_error=reference.rank_error(draws))


def learn(kind: type[Reference], data: Data, options: Options) -> Draws:
    """Draw the hyperparameters of a reference of this kind, by the method in the options."""
    Approximation(data, options.approximation, options.is_sampled)  # which checks its limits
    if not options.is_sampled:
        return kind.unsampled(data, options)
    kind.require_room(data, options.chains * options.draws)
    reference = kind.searched(data, options)
    draws = _sampled(reference, data.predictors, options)
    # The draws may have gone where a low-rank basis is too coarse.
    if draws.rank_error > ACCEPTABLE_ERROR and (wider := reference.widened(draws)):
        return _sampled(wider, data.predictors, options)
    return draws
