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
"""The sampler's statistics that are kept, each with the names that other samplers give it."""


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
