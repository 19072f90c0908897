"""Hyperparameters as PyMC variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.support.arrays import Floats

Prior = Gamma | Callable[..., Any]


def variable(name: str, prior: Prior, value: Floats, **options: Any) -> Any:
    """Create a variable under a gamma prior or the user's own, with `value` to start from."""
    if isinstance(prior, Gamma):
        return pm.Gamma(name, alpha=prior.shape, beta=prior.rate, initval=value, **options)
    model, result = pm.modelcontext(None), prior(name, **options)
    # Start at the mode, unless the user's prior rules it out.
    if result in model.free_RVs and np.isfinite(pm.logp(result, value).eval()).all():
        model.set_initval(result, value)
    return result
