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


def _in_coordinates(likelihood: MarginalLikelihood, search: Search) -> tuple[Any, Any]:
    """Both variables under their gamma priors, and transformed to be nearly standard normal."""
    priors, start = search.priors, np.exp(search.modes[0].point).astype(config.floatX)
    assert priors.scale is not None
    posterior = partial(priors.log_posterior, likelihood.likelihood)
    coordinates = Coordinates.around(posterior, search.modes[0])
    bandwidth = pm.Gamma(
        "bandwidth",
        alpha=priors.bandwidth.shape,
        beta=priors.bandwidth.rate,
        dims="predictor",
        initval=start[BANDWIDTHS],
        default_transform=BandwidthTransform(coordinates),
    )
    # The scale's prior ignores the bandwidths. They are a parameter for its transform to see.
    scale = pm.CustomDist(
        "scale",
        bandwidth,
        logp=partial(_gamma_density, priors.scale),
        random=partial(_gamma_draws, priors.scale),
        signature="(p)->()",
        initval=start[SCALE],
        default_transform=ScaleTransform(coordinates),
    )
    return bandwidth, scale


def build_model(solver: Solver, search: Search, own_priors: Mapping[str, Prior]) -> pm.Model:
    """Build the PyMC model. A prior of the user's own keeps PyMC's own transforms."""
    predictors = solver.data.predictors
    likelihood = MarginalLikelihood(solver, len(predictors), for_sampling=True)
    priors, start = search.priors, np.exp(search.modes[0].point).astype(config.floatX)
    assert priors.scale is not None
    with pm.Model(coords={"predictor": predictors}) as model:
        if own_priors:
            prior = own_priors.get("bandwidth", priors.bandwidth)
            bandwidth = variable("bandwidth", prior, start[BANDWIDTHS], dims="predictor")
            scale = variable("scale", own_priors.get("scale", priors.scale), start[SCALE])
        else:
            bandwidth, scale = _in_coordinates(likelihood, search)
        pm.Potential("marginal_likelihood", likelihood(bandwidth, scale))
    return model
