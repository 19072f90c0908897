"""The table of references, by the value of `noise`."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from dprob_mcmc.reference.protocol import Kind


@dataclass(frozen=True)
class Entry:
    module: str
    parts: tuple[str, ...]
    """The ways in which it can see a candidate fail."""

    def load(self) -> "Kind":
        return cast("Kind", import_module(f"{__package__}.{self.module}"))


KINDS = {
    "gaussian": Entry("gaussian.learning", ("mean",)),
}
