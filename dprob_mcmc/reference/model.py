"""The reference as a PyMC model."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm

from dprob_mcmc.arrays import Floats
from dprob_mcmc.reference.op import MarginalLikelihood
from dprob_mcmc.reference.priors import Gamma

Prior = Gamma | Callable[..., Any]


def build_model(
    likelihood: MarginalLikelihood,
    predictors: Sequence[str],
    bandwidth_prior: Prior,
    scale_prior: Prior,
    start: Floats,
) -> pm.Model:
    def variable(name: str, prior: Prior, value: Floats, **options: Any) -> Any:
        if isinstance(prior, Gamma):
            return pm.Gamma(name, alpha=prior.shape, beta=prior.rate, initval=value, **options)
        result = prior(name, **options)
        # Start at the mode, unless the user's prior rules it out.
        if result in model.free_RVs and np.isfinite(pm.logp(result, value).eval()).all():
            model.set_initval(result, value)
        return result

    with pm.Model(coords={"predictor": list(predictors)}) as model:
        # It travels with the trace, so that `evaluate` scores under the mean that was sampled.
        pm.Data("constant_mean", np.array([int(likelihood.reference.sample.constant_mean)]))
        bandwidth = variable("bandwidth", bandwidth_prior, np.exp(start[:-1]), dims="predictor")
        scale = variable("scale", scale_prior, np.exp(start[-1]))
        pm.Potential("marginal_likelihood", likelihood(bandwidth, scale))
    return model
