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
    """Compiling would take longer than NumPy needs for the whole job."""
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
    nodes = (own.owner for own in ancestors([variable], blockers) if own.owner)
    lengths = [node.outputs[0] for node in nodes if isinstance(node.op, Shape | Shape_i)]
    return list(ancestors([variable], [*blockers, *lengths]))


def observed_values(model: Any, variable: Any) -> Floats:
    return np.asarray(uncompiled([], model.rvs_to_values[variable])(), dtype=float)


def computed(model: Any, variable: Any, draws: Mapping[str, Any]) -> Any:
    """A variable's value at each of the draws, or None if they leave it random."""
    given = {model[name] for name in draws} - {variable}
    above = set(ancestors([variable], given))
    if any(own not in given and isinstance(own.type, RandomType) for own in above):
        return None
    stand_ins = {own: own.type() for own in given if own in above}
    function = uncompiled(
        list(stand_ins.values()), clone_replace(variable, stand_ins, rebuild_strict=False)
    )
    count = len(next(iter(draws.values())))
    return np.array([function(*(draws[own.name][i] for own in stand_ins)) for i in range(count)])


class ObservedVariable:
    """It keeps the values that the model's containers have now."""

    def __init__(self, model: Any, variable: Any, cuts: Mapping[str, Any]) -> None:
        """The graph is cut at some variables, whose values come by name with each draw."""
        given = list(cuts.values())
        self.name, self.observed = variable.name, observed_values(model, variable)
        if variable.ndim != 1 or getattr(variable.owner.op, "ndim_supp", 0):
            raise InputError(_DEPENDENT_ROWS.format(name=self.name))
        self.is_discrete = np.dtype(variable.dtype).kind in "iub"
        others = [own for own in model.observed_RVs if own is not variable]
        above = list(ancestors([variable], blockers=[*given, *others]))
        self.sources = sources(variable, [*given, *others])
        self.inputs = {name: own for name, own in cuts.items() if own in above}
        shared = [own for own in above if isinstance(own, TensorSharedVariable)]
        self.containers = {own: own.get_value() for own in shared if own.ndim}
        stand_ins = {own: own.type() for own in (*self.inputs.values(), *self.containers)}
        fixed = {own: own.get_value() for own in shared if not own.ndim}
        fixed |= {own: observed_values(model, own) for own in others if own in above}
        constants = {own: pt.constant(v, dtype=own.dtype) for own, v in fixed.items()}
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
        return Given(
            self, [draws[name] for name in self.inputs], data, len(next(iter(draws.values())))
        )


@dataclass(frozen=True)
class Given:
    likelihood: ObservedVariable
    draws: list[Any]
    data: list[Any]
    count: int

    def log_density(self, values: Floats, draw: int) -> Floats:
        is_number = np.isfinite(values)
        safe = np.where(is_number, values, self.likelihood.observed)
        found = self.likelihood.density(safe, *(own[draw] for own in self.draws), *self.data)
        return np.where(is_number, found, -np.inf)

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        simulator = self.likelihood.simulator
        for shared in simulator.get_shared():
            if isinstance(shared.get_value(borrow=True), np.random.Generator):
                shared.set_value(rng.spawn(1)[0], borrow=True)
        try:
            return simulator(*(own[draw] for own in self.draws), *self.data)
        except NotImplementedError:
            raise InputError(
                f"PyMC cannot simulate {self.likelihood.name!r}. Give its CustomDist a random= or "
                "a dist= function."
            ) from None
