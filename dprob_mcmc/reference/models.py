"""A reference whose process is integrated out, as a PyMC model."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config

from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hyperparameters import Likelihood
from dprob_mcmc.sampling.op import DensityOp, Remembered, by_values
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.step import ReferenceModel
from dprob_mcmc.sampling.transforms import Normalised
from dprob_mcmc.support.arrays import Floats


def _own_variable(name: str, prior: Callable[..., Any], value: Floats, **options: Any) -> Any:
    """Create a variable under the user's prior. It starts at `value`, unless that is ruled out."""
    model, result = pm.modelcontext(None), prior(name, **options)
    if result in model.free_RVs and np.isfinite(pm.logp(result, value).eval()).all():
        model.set_initval(result, value)
    return result


def marginal_model(
    likelihood: Likelihood,
    predictors: list[str],
    priors: Priors,
    start: Floats,
    coordinates: Coordinates | None,
    own_priors: Mapping[str, Callable[..., Any]],
) -> ReferenceModel:
    """Build the model. With coordinates, each variable is transformed to be nearly normal."""
    assert priors.scale is not None
    by_name = priors.auxiliary | {"bandwidth": priors.bandwidth, "scale": priors.scale}
    starts, variables = priors.by_name(start), []
    with ReferenceModel(coords={"predictor": predictors}, model=None) as model:
        for name, prior in by_name.items():
            value = np.asarray(starts[name], config.floatX)
            options: dict[str, Any] = {"dims": "predictor"} if name == "bandwidth" else {}
            if coordinates:
                quantiles = priors.split(coordinates.quantiles.T)[name].T
                options["default_transform"] = Normalised(quantiles)
            if name in own_priors:
                variables.append(_own_variable(name, own_priors[name], value, **options))
            elif isinstance(prior, LogNormal):
                variables.append(
                    pm.LogNormal(name, prior.centre, prior.sd, initval=value, **options)
                )
            else:
                variables.append(pm.Gamma(name, *prior, initval=value, **options))
        density = DensityOp(Remembered(partial(by_values, likelihood, True)))
        pm.Potential("marginal_likelihood", density(pt.concatenate([v.ravel() for v in variables])))
    return model
