"""One chain of `pm.sample`. Only workers import this, and with it PyMC."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from pytensor import config
from pytensor.compile.mode import Mode as CompileMode

from dprob_mcmc.arrays import Floats
from dprob_mcmc.progress import Meter
from dprob_mcmc.reference.coordinates import Coordinates, LogDensity
from dprob_mcmc.reference.op import DensityOp, Remembered
from dprob_mcmc.reference.optimise import Mode
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.reference.priors import Priors
from dprob_mcmc.reference.sampling import Sampling

_COORDINATES_WEIGHT = 150
"""The mass matrix trusts the coordinates as much as this many warm-up draws."""
_KEPT_STATISTICS = (
    "diverging",
    "energy",
    "lp",
    "n_steps",
    "step_size",
    "tree_depth",
    "acceptance_rate",
)
_NUTPIE_NAMES = {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence a single chain's chatter. Diagnostics are made from all the chains together."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            yield
    finally:
        logger.setLevel(level)


def _tamed(density: LogDensity, z: Floats) -> tuple[float, Floats]:
    """With the gradient cut to well over a standard normal's, which leaves the target as it is.

    The likelihood has cliffs where a bandwidth is short. Their full gradient would throw a
    trajectory far into the priors' tails, and so end it in a divergence.
    """
    value, gradient = density(z)
    most = 2 * np.sqrt(len(z)) + 4
    return value, gradient * (most / max(float(np.linalg.norm(gradient)), most))


def _pymc_options(size: int, settings: Sampling, meter: Meter) -> dict[str, Any]:
    # Nearly all the time goes to the likelihood, so the few other nodes are not worth compiling.
    uncompiled = {"mode": CompileMode(linker="py", optimizer="fast_compile")}
    potential = QuadPotentialFullAdapt(
        size, np.zeros(size), np.eye(size), _COORDINATES_WEIGHT, adaptation_window=settings.tune + 1
    )
    step = pm.NUTS(
        potential=potential,
        target_accept=settings.target_accept,
        step_scale=0.8,
        compile_kwargs=uncompiled,
    )
    return {"step": step, "compile_kwargs": uncompiled, "callback": lambda **_: meter.advance()}


def sample_chain(
    reference: Reference,
    priors: Priors,
    mode: Mode,
    settings: Sampling,
    rng: np.random.Generator,
    meter: Meter,
) -> tuple[Floats, dict[str, Any]]:
    """The draws of (bandwidths, scale), and the sampler's statistics."""
    posterior, size = partial(priors.log_posterior, reference), len(mode.point)
    coordinates = Coordinates.around(posterior, mode)
    density = DensityOp(Remembered(partial(_tamed, partial(coordinates.pull_back, posterior))))
    # The model stands apart from any that the caller has open, and from the caller's precision.
    with _quiet(), config.change_flags(floatX="float64"), pm.Model(model=None):
        z = pm.Flat("z", shape=size, initval=rng.standard_normal(size))
        pm.Potential("density", density(z))
        if settings.nuts_sampler == "pymc":
            options = _pymc_options(size, settings, meter)
        else:
            options = {"target_accept": settings.target_accept}
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=1,
            cores=1,
            nuts_sampler=settings.nuts_sampler,  # type: ignore[arg-type]
            random_seed=int(rng.integers(2**30)),
            progressbar=False,
            compute_convergence_checks=False,
            blas_cores=None,
            **options,
        )
    if "posterior" not in trace or trace.posterior.sizes["draw"] != settings.draws:
        raise KeyboardInterrupt  # both samplers swallow Ctrl-C, and return what they have
    if settings.nuts_sampler != "pymc":
        meter.advance(settings.tune + settings.draws)
    points, stretches, _ = coordinates.stretch(trace.posterior["z"].to_numpy()[0])
    found = trace.sample_stats
    stats = {
        name: found[name if name in found else _NUTPIE_NAMES[name]].to_numpy()[0]
        for name in _KEPT_STATISTICS
    }
    # Chains from different modes have different coordinates, so report the density of the point.
    return np.exp(points), stats | {"lp": stats["lp"] - np.log(stretches).sum(-1)}
