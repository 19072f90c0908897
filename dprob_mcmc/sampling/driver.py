"""One call of `pm.sample`, for one chain. Only workers import this, and with it PyMC."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from pytensor import config
from pytensor.compile.mode import Mode

from dprob_mcmc.sampling.settings import Sampling
from dprob_mcmc.support.progress import Meter


def uncompiled() -> dict[str, Mode]:
    """Options not to compile PyTensor's few nodes, as our own code takes nearly all the time."""
    return {"mode": Mode(linker="py", optimizer="fast_compile")}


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
