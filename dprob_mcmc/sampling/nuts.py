"""One chain through `pm.sample`. Only workers import this, and with it PyMC."""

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
from pytensor.compile import mode as compilation

from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.coordinates import with_clipped_gradient
from dprob_mcmc.sampling.guided import Guide, GuidedHamiltonianMC, GuidedNUTS
from dprob_mcmc.sampling.hyperparameters import WithoutGradient
from dprob_mcmc.sampling.modes import Mode
from dprob_mcmc.sampling.op import DensityOp, Remembered
from dprob_mcmc.sampling.surrogate import Target
from dprob_mcmc.support.progress import Meter

_COORDINATES_WEIGHT = 150
"""The mass matrix trusts the coordinates as much as this many warm-up draws."""
_ONE_WINDOW = 10**9
"""A new window would forget them."""
_BRIEF_PATH = 2.2
"""Whole steps cut it to about a quarter turn, which around a normal gives an independent draw."""
_KEPT_STATISTICS: dict[str, tuple[str, ...]] = {
    "diverging": (),
    "energy": (),
    "lp": ("logp",),
    "n_steps": (),
    "step_size": (),
    "tree_depth": ("depth",),
    "acceptance_rate": ("mean_tree_accept", "accept"),
}
"""The sampler's statistics that are kept, each with the names that other samplers give it."""


def uncompiled() -> dict[str, compilation.Mode]:
    """Options not to compile PyTensor's few nodes, as our own code takes nearly all the time."""
    return {"mode": compilation.Mode(linker="py", optimizer="fast_compile")}


@contextmanager
def own_model() -> Iterator[pm.Model]:
    """Open a model that stands apart from any of the caller's, and from the caller's precision."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)  # diagnostics are made from all the chains, not from this one
    try:
        with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            with config.change_flags(floatX="float64"), pm.Model(model=None) as model:
                yield model
    finally:
        logger.setLevel(level)


def run_chain(settings: Sampling, rng: np.random.Generator, meter: Meter, step: Any) -> Any:
    """Sample the model in context with this step method, or if that is None with nutpie."""
    ours = {"step": step, "compile_kwargs": uncompiled(), "callback": lambda **_: meter.advance()}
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
        **({"target_accept": settings.target_accept} if step is None else ours),
    )
    if "posterior" not in trace or trace.posterior.sizes["draw"] != settings.draws:
        raise KeyboardInterrupt  # both samplers swallow Ctrl-C, and return what they have
    return trace


def _step_method(size: int, acceptance: float, is_brief: bool) -> Any:
    potential = QuadPotentialFullAdapt(
        size, np.zeros(size), np.eye(size), _COORDINATES_WEIGHT, adaptation_window=_ONE_WINDOW
    )
    kind: Any = partial(GuidedHamiltonianMC, path_length=_BRIEF_PATH) if is_brief else GuidedNUTS
    return kind(
        potential=potential, target_accept=acceptance, step_scale=0.8, compile_kwargs=uncompiled()
    )


def sample_chain(
    target: Target,
    mode: Mode,
    settings: Sampling,
    rng: np.random.Generator,
    meter: Meter,
    is_brief: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run one chain. `is_brief` sets the trajectories' length, to about halve NUTS's gradients."""
    coordinates, size = target.coordinates(mode), len(mode.point)
    exact = target.density(target.likelihood, coordinates)
    with own_model():
        z = pm.Flat("z", shape=size, initval=rng.standard_normal(size))
        if settings.nuts_sampler == "pymc":
            value = target.density(WithoutGradient(target.likelihood), coordinates)
            cheap = target.density(target.surrogate, coordinates) if target.surrogate else None
            guide = Guide(exact, value, cheap, target.trial, rng)
            pm.Potential("density", DensityOp(guide)(z))
            step = _step_method(size, settings.target_accept, is_brief)
            step.guide, step.is_costly = guide, target.is_costly
            trace = run_chain(settings, rng, meter, step)
        else:
            pm.Potential("density", DensityOp(Remembered(partial(with_clipped_gradient, exact)))(z))
            trace = run_chain(settings, rng, meter, None)
            meter.advance(settings.tune + settings.draws)
    points, stretches, _ = coordinates.stretch(trace.posterior["z"].to_numpy()[0])
    stats = {
        name: trace.sample_stats[there[0]].to_numpy()[0]
        for name, others in _KEPT_STATISTICS.items()
        if (there := [other for other in (name, *others) if other in trace.sample_stats])
    }
    # Chains from different modes have different coordinates, so report the density of the point.
    stats["lp"] = stats["lp"] - np.log(stretches).sum(-1)
    return target.priors.by_name(points), stats
