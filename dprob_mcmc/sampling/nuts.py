"""One chain of NUTS on the hyperparameters. Only workers import this, and with it PyMC."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from dprob_mcmc.sampling.coordinates import with_clipped_gradient
from dprob_mcmc.sampling.driver import own_model, run_chain, uncompiled
from dprob_mcmc.sampling.guided import Guide, GuidedHamiltonianMC, GuidedNUTS
from dprob_mcmc.sampling.hyperparameters import WithoutGradient
from dprob_mcmc.sampling.op import DensityOp, Remembered
from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.sampling.settings import Sampling
from dprob_mcmc.sampling.target import Target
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
"""With the names that other samplers give them."""


def _pymc_options(
    size: int, settings: Sampling, meter: Meter, is_brief: bool, guide: Guide, target: Target
) -> dict[str, Any]:
    potential = QuadPotentialFullAdapt(
        size, np.zeros(size), np.eye(size), _COORDINATES_WEIGHT, adaptation_window=_ONE_WINDOW
    )
    method: Any = partial(GuidedHamiltonianMC, path_length=_BRIEF_PATH) if is_brief else GuidedNUTS
    step = method(
        potential=potential,
        target_accept=settings.target_accept,
        step_scale=0.8,
        compile_kwargs=uncompiled(),
    )
    step.guide, step.is_costly = guide, target.is_costly
    return {"step": step, "compile_kwargs": uncompiled(), "callback": lambda **_: meter.advance()}


def sample_chain(
    target: Target,
    mode: Mode,
    settings: Sampling,
    rng: np.random.Generator,
    meter: Meter,
    is_brief: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`is_brief` takes short trajectories of a set length, in about half of NUTS's gradients."""
    coordinates, size = target.coordinates(mode), len(mode.point)
    exact = target.density(target.likelihood, coordinates)
    with own_model():
        z = pm.Flat("z", shape=size, initval=rng.standard_normal(size))
        if settings.nuts_sampler == "pymc":
            value = target.density(WithoutGradient(target.likelihood), coordinates)
            cheap = target.density(target.surrogate, coordinates) if target.surrogate else None
            guide = Guide(exact, value, cheap, target.trial, rng)
            pm.Potential("density", DensityOp(guide)(z))
            options = _pymc_options(size, settings, meter, is_brief, guide, target)
        else:
            pm.Potential("density", DensityOp(Remembered(partial(with_clipped_gradient, exact)))(z))
            options = {"target_accept": settings.target_accept}
        trace = run_chain(settings, rng, **options)
    if settings.nuts_sampler != "pymc":
        meter.advance(settings.tune + settings.draws)
    points, stretches, _ = coordinates.stretch(trace.posterior["z"].to_numpy()[0])
    found = trace.sample_stats
    stats = {
        name: found[there[0]].to_numpy()[0]
        for name, others in _KEPT_STATISTICS.items()
        if (there := [other for other in (name, *others) if other in found])
    }
    # Chains from different modes have different coordinates, so report the density of the point.
    stats["lp"] = stats["lp"] - np.log(stretches).sum(-1)
    return target.priors.by_name(points), stats
