"""The flexible reference as a PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from dprob_mcmc.reference.fields import SIZES, Fields
from dprob_mcmc.reference.flexible import components
from dprob_mcmc.reference.flexible.setup import SPREAD_GROUPS, TILT_GROUPS, Setup
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.sampling.chains import Target
from dprob_mcmc.sampling.hyperparameters import joined
from dprob_mcmc.sampling.op import ValueOp
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.step import ReferenceModel
from dprob_mcmc.support.arrays import Floats

_PLAIN: dict[str, Any] = {"default_transform": None}


def _field(name: str, fields: Fields, chances: Floats) -> Any:
    sizes = pm.Categorical(f"{name}_size", chances, shape=len(fields.edges) - 1)
    effects = pm.Normal(f"{name}_effect", shape=len(fields.owners))
    return pt.dot(fields.basis, pt.as_tensor(SIZES)[sizes][fields.owners] * effects)


def _process(setup: Setup, bandwidth: Any, scale: Any) -> Any:
    size = len(setup.process.trend)

    def log_density(values: Floats) -> float:
        root = setup.process.root(np.log(joined(values[size + 1 :], values[size])))
        white = linalg.solve(root, values[:size])
        return -float(np.log(root.diagonal()).sum() + white @ white / 2)

    process = pm.Flat("process", shape=size)
    vector = pt.concatenate([process, scale[None], bandwidth])
    pm.Potential("process_prior", ValueOp(log_density)(vector))
    return process


def _log_likelihood(setup: Setup, mean: Any, log_scale: Any, tilt: Any) -> Any:
    """The log likelihood, in which a repeated response has the probability of its interval."""
    count, middle = components.COUNT, len(setup.tilts) // 2
    mass = pm.Gamma("mass", components.MASS_SHAPE, 1.0, shape=count, **_PLAIN)
    lean = pm.Normal("lean", sigma=components.LEAN_SD, shape=count)
    location = pm.Normal("location", shape=count)
    typical = pm.Exponential("typical_variance", 1.0, **_PLAIN)
    alpha = components.VARIANCE_SHAPE
    variance = pm.InverseGamma("variance", alpha, typical, shape=count, **_PLAIN)
    level = pt.clip(pt.floor(tilt * (middle / components.REACH) + 0.5), -middle, middle) + middle
    weights = mass * pt.exp(pt.as_tensor(setup.tilts)[level.astype("int64"), None] * lean)
    weights /= weights.sum(axis=1, keepdims=True)
    scale = pt.exp(log_scale)[:, None]
    centre = mean[:, None] + scale * (location - (weights @ location)[:, None])
    distance, sd = pt.abs(setup.response[:, None] - centre), scale * pt.sqrt(variance)
    half = setup.widths[:, None] / 2
    near, far = (pt.erfc((distance + end) / (sd * np.sqrt(2))) / 2 for end in (-half, half))
    density = pt.exp(-((distance / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    return pt.log((weights * pt.where(half > 0, near - far, density)).sum(axis=1) + 1e-300).sum()


def add_variables(setup: Setup, priors: Priors) -> None:
    """Add the reference's variables and its likelihood to the model in context."""
    assert priors.scale is not None
    pm.modelcontext(None).add_coord("predictor", setup.data.predictors)
    bandwidth = pm.Gamma("bandwidth", *priors.bandwidth, dims="predictor", **_PLAIN)
    scale = pm.Gamma("scale", *priors.scale, **_PLAIN)
    trend = pm.Flat("trend", shape=setup.process.trend.shape[1])
    mean = pt.dot(setup.process.trend, trend) + _process(setup, bandwidth, scale)
    if setup.process.span is not None:
        mean = pt.dot(setup.process.span, mean)
    fields = setup.fields
    log_scale = _field("spread", fields, fields.chances(SPREAD_GROUPS))
    chances = np.where(setup.may_tilt[:, None], fields.chances(TILT_GROUPS), SIZES == 0)
    tilt = _field("tilt", fields, chances)
    pm.Potential("likelihood", _log_likelihood(setup, mean, log_scale, tilt))


def flexible_model(setup: Setup, priors: Priors, target: Callable[[], Target]) -> ReferenceModel:
    """Build the model. It needs its own step method, as PyMC's mix far too slowly."""
    with ReferenceModel(model=None) as model:
        add_variables(setup, priors)
    model.moves_by(target)
    return model
