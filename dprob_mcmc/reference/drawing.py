"""From chains to `Draws`, for any reference."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from dprob_mcmc.reference.protocol import Draws, Request
from dprob_mcmc.sampling import chains
from dprob_mcmc.sampling.hyperparameters import Hyperparameters, Valued
from dprob_mcmc.sampling.modes import Search, several_modes, unmixed_modes
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.sampling.target import Target
from dprob_mcmc.support import runner
from dprob_mcmc.support.progress import progress

_COSTLY_WORK, _WORK_PER_AXIS = 1e7, 40
"""A gradient's work is size^2 (size + 40 axes), where size is that of the matrix it factorises.
Below the first figure, that is little beside PyMC's own work."""
_SHARED_STREAM = 2**31
"""No chain has this number."""


def _nuts_chain(*arguments: Any, **options: Any) -> Any:
    from dprob_mcmc.sampling.nuts import sample_chain

    return sample_chain(*arguments, **options)


def nuts_chain(
    likelihood: Valued, size: int, search: Search, request: Request, is_brief: bool = False
) -> chains.Chain:
    options = request.sampling
    rng = runner.generator(request.seed, _SHARED_STREAM)
    is_costly = size**2 * (size + _WORK_PER_AXIS * len(search.modes[0].point)) >= _COSTLY_WORK
    with progress("Preparing the chains", 1, request.show):
        target = Target.prepare(likelihood, search, options, is_costly, rng)
    return partial(_nuts_chain, target, is_brief=is_brief)


def sampled(chain: chains.Chain, search: Search, request: Request) -> Draws:
    options, seed = request.sampling, request.seed
    variables, stats = chains.sample(chain, search, options, seed, request.cores, request.show)
    values = Hyperparameters(variables.pop("bandwidth"), variables.pop("scale"))
    priors, shape = search.priors, values.scale.shape
    extras = [variables[name] for name in priors.extras]
    points = np.dstack([*map(np.log, extras), values.points.reshape(*shape, -1)])
    return Draws(
        values,
        {"method": "mcmc", **asdict(options), "random_seed": seed, **search.priors.settings},
        latent=variables,
        sample_stats=stats,
        log_prior=priors.log_density(values)
        + sum(map(Gamma.log_density, priors.extras.values(), extras)),
        warnings=several_modes(
            unmixed_modes(search, points),
            [*priors.extras, *request.predictors],
            "The chains do not mix between them, so the averages weight them only roughly.",
        ),
    )
