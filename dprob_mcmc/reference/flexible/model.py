"""The flexible reference as a PyMC model, and the step method that samples it."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep

from dprob_mcmc.reference.fields import SIZES, Fields
from dprob_mcmc.reference.flexible import components
from dprob_mcmc.reference.flexible.sampler import Sampler
from dprob_mcmc.reference.flexible.setup import SPREAD_GROUPS, TILT_GROUPS, Setup
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.sampling.driver import own_model, run_chain, uncompiled
from dprob_mcmc.sampling.hyperparameters import joined
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.op import ValueOp
from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.settings import DEFAULT_TARGET_ACCEPT, Sampling
from dprob_mcmc.support.arrays import Floats, one_blas_thread
from dprob_mcmc.support.progress import Meter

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
    """A repeated response has the probability of its interval, and any other its density."""
    count, middle = components.COUNT, components.MIDDLE_LEVEL
    mass = pm.Gamma("mass", components.MASS_SHAPE, 1.0, shape=count, **_PLAIN)
    lean = pm.Normal("lean", sigma=components.LEAN_SD, shape=count)
    location = pm.Normal("location", shape=count)
    typical = pm.Exponential("typical_variance", 1.0, **_PLAIN)
    variance = pm.InverseGamma(
        "variance", components.VARIANCE_SHAPE, typical, shape=count, **_PLAIN
    )
    level = pt.clip(pt.floor(tilt * components.LEVELS_PER_UNIT + 0.5), -middle, middle)
    weights = mass * pt.exp(pt.tanh(level / components.LEVELS_PER_UNIT)[:, None] * lean)
    weights /= weights.sum(axis=1, keepdims=True)
    scale = pt.exp(log_scale)[:, None]
    centre = mean[:, None] + scale * (location - (weights @ location)[:, None])
    distance, sd = pt.abs(setup.response[:, None] - centre), scale * pt.sqrt(variance)
    half = setup.widths[:, None] / 2
    near, far = (pt.erfc((distance + end) / (sd * np.sqrt(2))) / 2 for end in (-half, half))
    density = pt.exp(-((distance / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    return pt.log((weights * pt.where(half > 0, near - far, density)).sum(axis=1) + 1e-300).sum()


class Sweep(BlockedStep):
    """Updates every variable of the model. A chain starts near a mode, whatever `initvals` says."""

    name = "sweep"
    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        "acceptance_rate": (np.float64, []),
        "diverging": (bool, []),
        "n_steps": (np.int64, []),
        "step_size": (np.float64, []),
    }

    def __init__(
        self,
        *,
        setup: Setup,
        priors: Priors,
        mode: Mode,
        target_accept: float = DEFAULT_TARGET_ACCEPT,
        model: pm.Model | None = None,
        **_: Any,
    ) -> None:
        self.vars = pm.modelcontext(model).value_vars
        self.rng, self.tune = np.random.default_rng(), True
        self._arguments, self._target = (setup, priors, mode), target_accept
        self._sampler: Sampler | None = None

    def reset_tuning(self) -> None:
        self._sampler = None

    @one_blas_thread()
    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        self._sampler = self._sampler or Sampler(*self._arguments, self.rng)
        stats = self._sampler.advance(self._target if self.tune else None)
        found = self._sampler.variables()
        return {name: found[name] for name in point}, [stats]


def add_variables(setup: Setup, priors: Priors, predictors: Sequence[str]) -> None:
    """To the model in context."""
    assert priors.scale is not None
    pm.modelcontext(None).add_coord("predictor", list(predictors))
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


class FlexibleModel(pm.Model):
    """Sample it with `pm.sample(step=model.step())`. PyMC's own step methods mix far too slowly."""

    _arguments: dict[str, Any]

    @classmethod
    def of(cls, setup: Setup, search: Search, predictors: Sequence[str]) -> Self:
        with cls() as model:
            add_variables(setup, search.priors, predictors)
        model._arguments = {"setup": setup, "priors": search.priors, "mode": search.modes[0]}
        return model

    def step(self, target_accept: float = DEFAULT_TARGET_ACCEPT) -> Sweep:
        return Sweep(**self._arguments, target_accept=target_accept, model=self)


def sample_chain(
    setup: Setup,
    priors: Priors,
    predictors: Sequence[str],
    mode: Mode,
    settings: Sampling,
    rng: np.random.Generator,
    meter: Meter,
) -> tuple[dict[str, Any], dict[str, Any]]:
    with own_model():
        add_variables(setup, priors, predictors)
        step = Sweep(setup=setup, priors=priors, mode=mode, target_accept=settings.target_accept)
        trace = run_chain(
            settings,
            rng,
            step=step,
            compile_kwargs=uncompiled(),
            callback=lambda **_: meter.advance(),
        )
    return (
        {str(name): draws.to_numpy()[0] for name, draws in trace.posterior.data_vars.items()},
        {name: trace.sample_stats[name].to_numpy()[0] for name in Sweep.stats_dtypes_shapes},
    )
