"""The latent reference as a PyMC model."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config

from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.op import DensityOp, Remembered, by_values
from dprob_mcmc.sampling.variables import Prior, variable


def build_model(likelihood: Laplace, search: Search, own_priors: Mapping[str, Prior]) -> pm.Model:
    """Build the PyMC model, whose variables have PyMC's own transforms."""
    priors = search.priors
    assert priors.scale is not None
    defaults = priors.auxiliary | {"bandwidth": priors.bandwidth, "scale": priors.scale}
    starts = priors.by_name(search.modes[0].point)
    with pm.Model(coords={"predictor": likelihood.process.data.predictors}) as model:
        variables = []
        for name, prior in {**defaults, **own_priors}.items():
            dims = {"dims": "predictor"} if name == "bandwidth" else {}
            variables.append(variable(name, prior, np.asarray(starts[name], config.floatX), **dims))
        density = DensityOp(Remembered(partial(by_values, likelihood, True)))
        pm.Potential("marginal_likelihood", density(pt.concatenate([v.ravel() for v in variables])))
    return model
