"""Our chains as a PyMC step method, and one round of one chain through `pm.sample`."""

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from pymc.backends import NDArray
from pymc.step_methods.compound import BlockedStep
from pytensor import config
from pytensor.compile import mode as compilation

from dprob_mcmc.errors import InputError
from dprob_mcmc.sampling.chains import (
    DEFAULT_TARGET_ACCEPT,
    ByName,
    Chain,
    Sampling,
    Target,
    every_nth,
)
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.progress import Meter

_OF_NUTPIE: dict[str, tuple[str, ...]] = {
    "diverging": (),
    "energy": (),
    "lp": ("logp",),
    "n_steps": (),
    "step_size": (),
    "tree_depth": ("depth",),
    "acceptance_rate": ("mean_tree_accept",),
}
"""The statistics of nutpie that are kept, each with its other names."""


class Step(BlockedStep):
    """The step for all of a reference's variables. A chain starts near one of the modes, whatever
    `initvals` says."""

    name = "dprob"

    def __init__(self, *, target: Target, target_accept: float, model: pm.Model, **_: Any) -> None:
        self.vars, self._names = model.value_vars, [rv.name for rv in model.free_RVs]
        self.stats_dtypes_shapes: ByName = {
            name: (kind, []) for name, kind in target.statistics.items()
        }
        self.stats_dtypes = [dict(target.statistics)]
        self.rng, self.tune = np.random.default_rng(), True
        self._target, self._target_accept = target, target_accept
        self._chain: Chain | None = None
        self.given: Chain | None = None
        """A chain to go on with, in place of a new one."""
        self.every = 1
        """The chain's own draws for each that is kept."""

    def reset_tuning(self) -> None:
        self._chain = self.given

    @one_blas_thread()
    def step(self, point: ByName) -> tuple[ByName, list[ByName]]:
        target, aim = self._target, self._target_accept if self.tune else None
        self._chain = self._chain or target.start(int(self.rng.integers(2**30)), self.rng)
        found = [self._chain.advance(target, aim) for _ in range(1 if self.tune else self.every)]
        stats = found[-1] | {"diverging": any(each["diverging"] for each in found)}
        values = self._chain.values(target)
        pairs = zip(self.vars, self._names, strict=True)
        return {v.name: np.asarray(values[name], v.dtype) for v, name in pairs}, [stats]


class ReferenceModel(pm.Model):
    """A reference's PyMC model, with a step method of its own: `pm.sample(step=model.step())`."""

    _target: Callable[[], Target] | None = None
    _density: tuple[int, ...] = ()

    def _parts(self) -> tuple[int, ...]:
        return len(self.free_RVs), len(self.observed_RVs), len(self.potentials)

    def moves_by(self, target: Callable[[], Target]) -> None:
        """Give the finished model the function that prepares its chains."""
        self._target, self._density = target, self._parts()

    def step(self, target_accept: float = DEFAULT_TARGET_ACCEPT) -> Step | None:
        """The step method that `fit` uses. Under a prior of your own it is None, for PyMC's."""
        if self._target is None:
            return None
        if self._parts() != self._density:
            raise InputError(
                "The model has gained a variable or a potential, which its own step method would "
                "ignore. Leave step= out."
            )
        with one_blas_thread():
            return Step(target=self._target(), target_accept=target_accept, model=self)


def uncompiled() -> dict[str, compilation.Mode]:
    """Options not to compile PyTensor's few nodes, as our own code takes nearly all the time."""
    return {"mode": compilation.Mode(linker="py", optimizer="fast_compile")}


@contextmanager
def _quietly(is_ours: bool) -> Iterator[None]:
    """Keep PyMC from reporting on one chain or compiling its start, and fix its precision."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        flags = config.change_flags(floatX="float64", **uncompiled() if is_ours else {})
        with np.errstate(over="ignore", invalid="ignore"), flags:
            yield
    finally:
        logger.setLevel(level)


def _sample(draws: int, rng: Generator, **options: Any) -> Any:
    trace = pm.sample(
        draws,
        chains=1,
        cores=1,
        random_seed=int(rng.integers(2**30)),
        progressbar=False,
        compute_convergence_checks=False,
        blas_cores=None,
        **options,
    )
    if "posterior" not in trace or trace.posterior.sizes["draw"] != draws:
        raise KeyboardInterrupt  # both samplers swallow Ctrl-C, and return what they have
    return trace


def sample_chain(
    target: Target,
    index: int,
    state: bytes | None,
    settings: Sampling,
    every: int,
    rng: Generator,
    meter: Meter,
) -> tuple[ByName, ByName, bytes | None]:
    """Start a chain or go on with it, and return its draws, its statistics and its new state.

    nutpie has no state to hand on, so each of its rounds is a chain with its own warm-up.
    """
    assert settings.draws is not None
    names: dict[str, tuple[str, ...]]
    is_ours = settings.nuts_sampler == "pymc"
    with _quietly(is_ours), target.model() as model:
        if is_ours:
            step = model.step(settings.target_accept)
            step.given = pickle.loads(state) if state else target.start(index, rng)
            step.every, tune = every, 0 if state else settings.tune
            trace = _sample(
                settings.draws,
                rng,
                tune=tune,
                step=step,
                nuts_sampler="pymc",
                compile_kwargs=uncompiled(),
                # The transforms are undone for all the draws at once, which is far quicker.
                trace=NDArray(model=model, vars=model.value_vars),
                idata_kwargs={"include_transformed": True},
                callback=lambda **_: meter.advance(every),
            )
            pairs = zip(model.free_RVs, model.value_vars, strict=True)
            values = {rv.name: trace.posterior[value.name].to_numpy() for rv, value in pairs}
            variables = target.variables(values)
            names, state, every = {n: (n,) for n in target.statistics}, pickle.dumps(step.given), 1
        else:
            options = {"nuts_sampler": "nutpie", "target_accept": settings.target_accept}
            trace = _sample(settings.draws * every, rng, tune=settings.tune, **options)
            variables = {rv.name: trace.posterior[rv.name].to_numpy() for rv in model.free_RVs}
            names = {name: (name, *others) for name, others in _OF_NUTPIE.items()}
            meter.advance(settings.tune + settings.draws * every)
    recorded = trace.sample_stats
    stats = {
        name: recorded[there[0]].to_numpy()
        for name, known_as in names.items()
        if (there := [other for other in known_as if other in recorded])
    }
    variables, stats = (
        {name: values[0] for name, values in every_nth(part, every).items()}
        for part in (variables, stats)
    )
    return variables, stats, state
