"""The latent reference as a PyMC model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config

from dprob_mcmc.reference.gaussian.model import variable
from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.reference.protocol import OwnPriors
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.op import DensityOp, Remembered, by_values


def build_model(
    likelihood: Laplace, predictors: Sequence[str], search: Search, own: OwnPriors
) -> pm.Model:
    priors = search.priors
    assert priors.scale is not None
    given = priors.extras | {"bandwidth": priors.bandwidth, "scale": priors.scale} | own
    starts = priors.by_name(search.modes[0].point)
    with pm.Model(coords={"predictor": list(predictors)}) as model:
        variables = [
            variable(
                name,
                prior,
                np.asarray(starts[name], dtype=config.floatX),
                **({"dims": "predictor"} if name == "bandwidth" else {}),
            )
            for name, prior in given.items()
        ]
        density = DensityOp(Remembered(partial(by_values, likelihood, True)))
        pm.Potential("marginal_likelihood", density(pt.concatenate([v.ravel() for v in variables])))
    return model
