"""One chain of `pm.sample`. Only workers import this, and with it PyMC."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from pytensor.compile.mode import Mode as CompileMode

from dprob_mcmc.arrays import Floats
from dprob_mcmc.progress import Meter
from dprob_mcmc.reference.model import build_model
from dprob_mcmc.reference.op import MarginalLikelihood
from dprob_mcmc.reference.optimise import Mode
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.reference.priors import Priors
from dprob_mcmc.reference.sampling import Sampling

_CURVATURE_WEIGHT = 50
"""The mass matrix trusts the mode's curvature as much as this many warm-up draws."""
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


def _pymc_options(mode: Mode, settings: Sampling, meter: Meter) -> dict[str, Any]:
    # Nearly all the time goes to the likelihood, so the few other nodes are not worth compiling.
    uncompiled = {"mode": CompileMode(linker="py", optimizer="fast_compile")}
    potential = QuadPotentialFullAdapt(
        len(mode.point),
        mode.point,
        mode.covariance,
        _CURVATURE_WEIGHT,
        adaptation_window=settings.tune + 1,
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
    assert priors.scale is not None
    start = mode.point + np.linalg.cholesky(mode.covariance) @ rng.standard_normal(len(mode.point))
    names = [str(axis) for axis in range(len(start) - 1)]
    likelihood = MarginalLikelihood(reference, for_chain=True)
    with _quiet(), build_model(likelihood, names, priors.bandwidth, priors.scale, start):
        if settings.nuts_sampler == "pymc":
            options = _pymc_options(mode, settings, meter)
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
    stats = trace.sample_stats
    values = np.column_stack(
        [trace.posterior[name].to_numpy()[0] for name in ("bandwidth", "scale")]
    )
    return values, {
        name: stats[name if name in stats else _NUTPIE_NAMES[name]].to_numpy()[0]
        for name in _KEPT_STATISTICS
    }
