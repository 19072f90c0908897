"""How users ask for a nonlinear curve."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Nonlinear:
    """A nonlinear mean with Gaussian noise, for `fit`'s `candidates`.

        candidates={"line": "conc", "saturating": Nonlinear("top * conc / (half + conc)")}

    Parameters
    ----------
    expression
        Arithmetic with a formula's functions. Names that are not columns are parameters. It may
        have a response of its own, as in "log(rate) ~ log(top * conc / (half + conc))".
    start
        Starting values, for some parameters or all. The others are searched for.
    """

    expression: str
    _: KW_ONLY
    start: Mapping[str, float] | None = None
