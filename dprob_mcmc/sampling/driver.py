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


def uncompiled() -> dict[str, Mode]:
    """Nearly all the time goes to our own code, so PyTensor's few nodes are not worth compiling."""
    return {"mode": Mode(linker="py", optimizer="fast_compile")}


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


@contextmanager
def own_model() -> Iterator[pm.Model]:
    """It stands apart from any model that the caller has open, and from the caller's precision."""
    with _quiet(), config.change_flags(floatX="float64"), pm.Model(model=None) as model:
        yield model


def run_chain(settings: Sampling, rng: np.random.Generator, **options: Any) -> Any:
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
    return trace
