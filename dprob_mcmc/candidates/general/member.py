"""What a kind of listed candidate provides. It works on its own scale of the response."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.support.arrays import Floats

SAMPLES = 4096
STRATA = (np.arange(SAMPLES) + 0.5) / SAMPLES


class Drawn(Protocol):
    """A posterior's draws, at some rows. Given a draw, the rows are independent."""

    @property
    def count(self) -> int: ...

    def log_density(self, values: Floats, draw: int) -> Floats:
        """The rows lie along the last axis."""

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats: ...


@dataclass(frozen=True)
class Estimates:
    names: list[str]
    table: Floats
    """By parameter: its mean, its standard deviation, and the ends of its interval."""

    @classmethod
    def of(cls, draws: dict[str, Floats], level: float) -> Self:
        ends = [(1 - level) / 2, (1 + level) / 2]
        rows = [[own.mean(), own.std(), *np.quantile(own, ends)] for own in draws.values()]
        return cls(list(draws), np.reshape(rows, (-1, 4)))


class Member(ABC):
    """`rows` are new data, in the types of the fitted ones."""

    is_chained: ClassVar[bool] = False
    """Whether its draws are Markov chains, end to end."""

    @abstractmethod
    def drawn(self) -> Drawn:
        """At the fitted rows."""

    @abstractmethod
    def samples(self, rows: Any) -> Floats:
        """By sample and row: new responses, or for events and counts their means."""

    @abstractmethod
    def estimates(self, level: float) -> Estimates: ...

    @abstractmethod
    def maximum(self) -> tuple[float, int]:
        """The largest log likelihood, and the number of parameters."""

    @property
    def closed_form(self) -> Candidate | None:
        """To use in place of averages over the draws."""
        return None

    @property
    def rank(self) -> int | None:
        """How many parameters its mean has, if they can be counted."""
        return None
