"""The options of the chains, and what a reference must give them."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.random import Generator

from dprob_mcmc.errors import InputError, require_between, require_choice, require_count

DEFAULT_TUNE = 100
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8
ByName = dict[str, Any]


@dataclass(frozen=True)
class Sampling:
    """The options that `pm.sample` is given, once they are checked."""

    draws: int | None = None
    tune: int = DEFAULT_TUNE
    chains: int = DEFAULT_CHAINS
    target_accept: float = DEFAULT_TARGET_ACCEPT
    nuts_sampler: str = "pymc"

    def __post_init__(self) -> None:
        if self.draws is not None:
            require_count("draws", self.draws)
        require_count("tune", self.tune, least=0)
        require_count("chains", self.chains)
        require_between("target_accept", self.target_accept, 0, 1)
        require_choice("nuts_sampler", self.nuts_sampler, ("pymc", "nutpie"))
        if self.nuts_sampler == "nutpie" and find_spec("nutpie") is None:
            raise InputError('nuts_sampler="nutpie" needs nutpie: pip install nutpie.')


def every_nth(arrays: ByName, every: int) -> ByName:
    """Thin arrays by chain and draw, back from the last. A dropped divergence marks the next."""
    thinned = {}
    for name, values in arrays.items():
        kept = np.arange(values.shape[1] % every + every - 1, values.shape[1], every)
        thinned[name] = values[:, kept]
        if name == "diverging":
            thinned[name] = np.logical_or.reduceat(values, np.append(0, kept[:-1] + 1), axis=1)
    return thinned


class Chain(Protocol):
    """One chain's state. It holds nothing that the chains share, so it is small."""

    def advance(self, target: Any, target_accept: float | None) -> ByName:
        """Make one draw, and return its statistics. With a target, it is a warm-up draw."""

    def values(self, target: Any) -> ByName:
        """The state as the model's value variables, under their variables' names."""


class Target(Protocol):
    """A posterior, with all that its chains share."""

    statistics: ClassVar[dict[str, type]]
    """The names and types of a draw's statistics."""

    @property
    def step(self) -> dict[str, Any]:
        """How its chains move, fit for JSON. The `name` is in words that can follow "by"."""

    @property
    def seconds(self) -> float:
        """About how long a draw takes."""

    @property
    def may_hide_modes(self) -> bool:
        """Whether it is worth looking for further modes after only a few draws."""

    def start(self, index: int, rng: Generator) -> Chain:
        """Start the chain that has this number."""

    def variables(self, values: ByName) -> ByName:
        """Undo the model's transforms, for arrays of `Chain.values` by chain and draw."""

    def model(self) -> Any:
        """Build the PyMC model. Only this imports PyMC."""
