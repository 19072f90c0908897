"""From chains to `Draws`, for any reference."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dprob_mcmc.reference.protocol import Draws, Request
from dprob_mcmc.sampling import chains
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import Search, several_modes, unmixed_modes
from dprob_mcmc.sampling.priors import Gamma


def nuts_chain(*arguments: Any, **options: Any) -> Any:
    from dprob_mcmc.sampling.nuts import sample_chain

    return sample_chain(*arguments, **options)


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
