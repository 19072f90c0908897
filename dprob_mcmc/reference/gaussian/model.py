"""The reference as a PyMC model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor import config

from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.op import MarginalLikelihood
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.sampling.transforms import BandwidthTransform, ScaleTransform
from dprob_mcmc.sampling.variables import Prior, variable
from dprob_mcmc.support.arrays import Floats


def _gamma_density(prior: Gamma, value: Any, _: Any) -> Any:
    return pm.logp(pm.Gamma.dist(alpha=prior.shape, beta=prior.rate), value)


def _gamma_draws(prior: Gamma, _: Any, rng: np.random.Generator, size: Any) -> Floats:
    return np.asarray(rng.gamma(prior.shape, 1 / prior.rate, size))


def build_model(solver: Solver, search: Search, own_priors: Mapping[str, Prior]) -> pm.Model:
    """Build the PyMC model, transformed to be nearly standard normal unless a prior is a user's."""
    predictors, priors, mode = solver.data.predictors, search.priors, search.modes[0]
    assert priors.scale is not None
    start = np.exp(mode.point).astype(config.floatX)
    prior = own_priors.get("bandwidth", priors.bandwidth)
    add_bandwidth = partial(variable, "bandwidth", prior, start[BANDWIDTHS], dims="predictor")
    with pm.Model(coords={"predictor": predictors}) as model:
        if own_priors:
            bandwidth = add_bandwidth()
            scale = variable("scale", own_priors.get("scale", priors.scale), start[SCALE])
        else:
            coordinates = Coordinates.around(partial(priors.log_posterior, solver), mode)
            bandwidth = add_bandwidth(default_transform=BandwidthTransform(coordinates))
            scale = pm.CustomDist(
                "scale",
                bandwidth,  # the prior ignores them, but the transform must see them
                logp=partial(_gamma_density, priors.scale),
                random=partial(_gamma_draws, priors.scale),
                signature="(p)->()",
                initval=start[SCALE],
                default_transform=ScaleTransform(coordinates),
            )
        likelihood = MarginalLikelihood(solver, len(predictors), for_sampling=True)
        pm.Potential("marginal_likelihood", likelihood(bandwidth, scale))
    return model
