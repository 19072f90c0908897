"""What is shared by the families that change another's chance of zero, and nothing else of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class ZeroModified(Discrete):
    """A family that changes the chance of zero of an inner one."""

    inner: Discrete
    added: ClassVar[str]
    """The name of the auxiliary parameter that it adds to the inner family's."""

    @property
    def is_bounded(self) -> bool:  # type: ignore[override]
        return self.inner.is_bounded

    @property
    def auxiliary(self) -> tuple[str, ...]:
        return (*self.inner.auxiliary, self.added)

    def changed(self, change: Callable[[str, Floats], Floats]) -> Self:
        field: dict[str, Any] = {self.added: change(self.added, self.parameter(self.added))}
        return replace(self, inner=self.inner.changed(change), **field)

    def parameter(self, name: str) -> Floats:
        return super().parameter(name) if name == self.added else self.inner.parameter(name)

    @property
    def plain(self) -> Discrete:
        return self.inner.plain

    def without(self, name: str) -> Discrete:
        return self.inner if name == self.added else replace(self, inner=self.inner.without(name))

    @property
    def core(self) -> Discrete:
        return self.inner.core

    def with_core(self, core: Discrete) -> Discrete:
        return replace(self, inner=self.inner.with_core(core))

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return self.inner.log_base(y, trials)
