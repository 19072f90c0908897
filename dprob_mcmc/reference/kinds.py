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
    is_marginal: bool
    """Whether its draws leave out the uncertainty of the process itself."""

    def load(self) -> "Kind":
        return cast("Kind", import_module(f"{__package__}.{self.module}"))


KINDS = {
    "gaussian": Entry("gaussian.learning", ("mean",), is_marginal=True),
    "flexible": Entry("flexible.learning", ("mean", "spread", "shape"), is_marginal=False),
}
