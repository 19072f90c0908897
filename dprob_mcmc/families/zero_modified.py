"""What is shared by the families that change another's chance of zero, and nothing else of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class ZeroModified(Discrete):
    inner: Discrete
    own: ClassVar[str]
    """The extra that it adds to the inner family's."""

    @property
    def is_bounded(self) -> bool:  # type: ignore[override]
        return self.inner.is_bounded

    @property
    def auxiliary(self) -> tuple[str, ...]:
        return (*self.inner.auxiliary, self.own)

    def changed(self, change: Callable[[str, Floats], Floats]) -> Self:
        own: dict[str, Any] = {self.own: change(self.own, self.parameter(self.own))}
        return replace(self, inner=self.inner.changed(change), **own)

    def parameter(self, name: str) -> Floats:
        return super().parameter(name) if name == self.own else self.inner.parameter(name)

    @property
    def plain(self) -> Discrete:
        return self.inner.plain

    def without(self, name: str) -> Discrete:
        return self.inner if name == self.own else replace(self, inner=self.inner.without(name))

    @property
    def core(self) -> Discrete:
        return self.inner.core

    def with_core(self, core: Discrete) -> Discrete:
        return replace(self, inner=self.inner.with_core(core))

    def log_base(self, y: Floats, trials: Floats) -> Floats:
        return self.inner.log_base(y, trials)
