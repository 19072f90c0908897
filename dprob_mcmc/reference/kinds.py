"""The table of references, by the value of `noise` or by the kind of count."""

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
    response: str = "continuous"
    """Or "discrete". The layers above have a table of what to do for each."""
    checks: tuple[str, ...] = ()
    """The names of those in `results/leave_one_out.py` that apply."""

    def load(self) -> "Kind":
        return cast("Kind", import_module(f"{__package__}.{self.module}"))


KINDS = {
    "gaussian": Entry(
        "gaussian.learning", ("mean",), is_marginal=True, checks=("residuals", "repeats")
    ),
    "flexible": Entry(
        "flexible.learning", ("mean", "spread", "shape"), is_marginal=False, checks=("repeats",)
    ),
    "binary": Entry("latent.learning", ("mean",), True, "discrete"),
    "grouped": Entry("latent.learning", ("mean", "dispersion"), True, "discrete", ("dispersion",)),
    "counts": Entry(
        "latent.learning", ("mean", "dispersion", "zeros"), True, "discrete", ("dispersion",)
    ),
}
NOISES = [name for name, entry in KINDS.items() if entry.response == "continuous"]
