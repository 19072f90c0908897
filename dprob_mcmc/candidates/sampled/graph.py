"""An observed variable's density and simulator, as functions of a trace's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, ancestors, clone_replace, vectorize_graph
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.sharedvar import TensorSharedVariable

from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats

_DEPENDENT_ROWS = (
    "The divergence compares one row at a time, so {name!r} must be a vector of rows that are "
    "independent given the parameters. A multivariate or time-series distribution is not."
)


def uncompiled(inputs: Sequence[Any], outputs: Any) -> Any:
    """A PyTensor function that runs in NumPy, which does the whole job sooner than it compiles."""
    mode = Mode(linker="py", optimizer="stabilize")
    options = {"on_unused_input": "ignore", "allow_input_downcast": True}
    return pm.compile(list(inputs), outputs, random_seed=0, mode=mode, **options)


def data_of(variable: Any) -> Any:
    """The numbers in a constant or a container, or None for any other variable."""
    if isinstance(variable, TensorSharedVariable):
        return variable.get_value()
    is_array = isinstance(variable, Constant) and isinstance(variable.type, pt.TensorType)
    return variable.data if is_array else None


def sources(variable: Any, blockers: Sequence[Any]) -> list[Any]:
    """What a variable's values depend on. An array that only lends its length does not count."""
    nodes = (v.owner for v in ancestors([variable], blockers) if v.owner)
    lengths = [node.outputs[0] for node in nodes if isinstance(node.op, Shape | Shape_i)]
    return list(ancestors([variable], [*blockers, *lengths]))


def observed_values(model: Any, variable: Any) -> Floats:
    """The values at which a model observes this variable."""
    return np.asarray(uncompiled([], model.rvs_to_values[variable])(), dtype=float)


def computed(model: Any, variable: Any, draws: Mapping[str, Any]) -> Any:
    """A variable's value at each of the draws, or None if they leave it random."""
    given = {model[name] for name in draws} - {variable}
    above = set(ancestors([variable], given))
    if any(v not in given and isinstance(v.type, RandomType) for v in above):
        return None
    stand_ins = {v: v.type() for v in given if v in above}
    output = clone_replace(variable, stand_ins, rebuild_strict=False)
    function = uncompiled(list(stand_ins.values()), output)
    count = len(next(iter(draws.values())))
    return np.array([function(*(draws[v.name][i] for v in stand_ins)) for i in range(count)])


class ObservedVariable:
    """An observed variable's density and simulator, at its containers' present values."""

    def __init__(self, model: Any, variable: Any, cuts: Mapping[str, Any]) -> None:
        """Cut the graph at some variables, whose values then come by name with each draw."""
        given = list(cuts.values())
        self.name, self.observed = variable.name, observed_values(model, variable)
        if variable.ndim != 1 or getattr(variable.owner.op, "ndim_supp", 0):
            raise InputError(_DEPENDENT_ROWS.format(name=self.name))
        self.is_discrete = np.dtype(variable.dtype).kind in "iub"
        others = [v for v in model.observed_RVs if v is not variable]
        above = list(ancestors([variable], blockers=[*given, *others]))
        self.sources = sources(variable, [*given, *others])
        self.inputs = {name: v for name, v in cuts.items() if v in above}
        shared = [v for v in above if isinstance(v, TensorSharedVariable)]
        self.containers = {v: v.get_value() for v in shared if v.ndim}
        stand_ins = {v: v.type() for v in (*self.inputs.values(), *self.containers)}
        fixed = {v: v.get_value() for v in shared if not v.ndim}
        fixed |= {v: observed_values(model, v) for v in others if v in above}
        constants = {v: pt.constant(value, dtype=v.dtype) for v, value in fixed.items()}
        self._arguments = list(stand_ins.values())
        self._variable = clone_replace(variable, stand_ins | constants, rebuild_strict=False)
        one, many = (pt.tensor(dtype=variable.dtype, shape=(None,) * n) for n in (1, 2))
        try:
            density = pm.logp(self._variable, one, warn_rvs=False)
        except NotImplementedError:
            raise InputError(f"PyMC has no density for {self.name!r}.") from None
        if density.ndim != 1:
            raise InputError(_DEPENDENT_ROWS.format(name=self.name))
        self.density = uncompiled([many, *self._arguments], vectorize_graph(density, {one: many}))

    @cached_property
    def simulator(self) -> Any:
        return uncompiled(self._arguments, self._variable)

    def given(self, draws: Mapping[str, Any], containers: Mapping[Any, Any]) -> "Given":
        data = list((self.containers | dict(containers)).values())
        count = len(next(iter(draws.values())))
        return Given(self, [draws[name] for name in self.inputs], data, count)


@dataclass(frozen=True)
class Given:
    """The `PosteriorDraws` of an observed variable, given its inputs' draws and its data."""

    likelihood: ObservedVariable
    draws: list[Any]
    data: list[Any]
    count: int

    def log_density(self, values: Floats, draw: int) -> Floats:
        is_number = np.isfinite(values)
        safe = np.where(is_number, values, self.likelihood.observed)
        logs = self.likelihood.density(safe, *(x[draw] for x in self.draws), *self.data)
        return np.where(is_number, logs, -np.inf)

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        simulator = self.likelihood.simulator
        for shared in simulator.get_shared():
            if isinstance(shared.get_value(borrow=True), np.random.Generator):
                shared.set_value(rng.spawn(1)[0], borrow=True)
        try:
            return simulator(*(x[draw] for x in self.draws), *self.data)
        except NotImplementedError:
            raise InputError(
                f"PyMC cannot simulate {self.likelihood.name!r}. Give its CustomDist a random= or "
                "a dist= function."
            ) from None
