"""The references whose process is integrated out, as PyMC models."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config

from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.op import DensityOp, MarginalLikelihood, Remembered, by_values
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.sampling.transforms import BandwidthTransform, ScaleTransform
from dprob_mcmc.support.arrays import Floats

Prior = Gamma | Callable[..., Any]


def _variable(name: str, prior: Prior, value: Floats, **options: Any) -> Any:
    """Create a variable under a gamma prior or the user's own, with `value` to start from."""
    if isinstance(prior, Gamma):
        return pm.Gamma(name, alpha=prior.shape, beta=prior.rate, initval=value, **options)
    model, result = pm.modelcontext(None), prior(name, **options)
    # Start at the mode, unless the user's prior rules it out.
    if result in model.free_RVs and np.isfinite(pm.logp(result, value).eval()).all():
        model.set_initval(result, value)
    return result


def _gamma_density(prior: Gamma, value: Any, _: Any) -> Any:
    return pm.logp(pm.Gamma.dist(alpha=prior.shape, beta=prior.rate), value)


def _gamma_draws(prior: Gamma, _: Any, rng: np.random.Generator, size: Any) -> Floats:
    return np.asarray(rng.gamma(prior.shape, 1 / prior.rate, size))


def gaussian_model(solver: Solver, search: Search, own_priors: Mapping[str, Prior]) -> pm.Model:
    """Build the Gaussian reference, transformed to be nearly normal unless a prior is a user's."""
    predictors, priors, mode = solver.data.predictors, search.priors, search.modes[0]
    assert priors.scale is not None
    start = np.exp(mode.point).astype(config.floatX)
    prior = own_priors.get("bandwidth", priors.bandwidth)
    add_bandwidth = partial(_variable, "bandwidth", prior, start[BANDWIDTHS], dims="predictor")
    with pm.Model(coords={"predictor": predictors}) as model:
        if own_priors:
            bandwidth = add_bandwidth()
            scale = _variable("scale", own_priors.get("scale", priors.scale), start[SCALE])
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


def latent_model(likelihood: Laplace, search: Search, own_priors: Mapping[str, Prior]) -> pm.Model:
    """Build the latent reference, whose variables have PyMC's own transforms."""
    priors = search.priors
    assert priors.scale is not None
    defaults = priors.auxiliary | {"bandwidth": priors.bandwidth, "scale": priors.scale}
    starts = priors.by_name(search.modes[0].point)
    with pm.Model(coords={"predictor": likelihood.process.data.predictors}) as model:
        variables = []
        for name, prior in {**defaults, **own_priors}.items():
            dims = {"dims": "predictor"} if name == "bandwidth" else {}
            variables.append(
                _variable(name, prior, np.asarray(starts[name], config.floatX), **dims)
            )
        density = DensityOp(Remembered(partial(by_values, likelihood, True)))
        pm.Potential("marginal_likelihood", density(pt.concatenate([v.ravel() for v in variables])))
    return model
