"""How users bring a model that they have sampled."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Sampled:
    """A fitted PyMC or Bambi model, for `fit`'s `candidates`.

        candidates={"line": "x", "mine": Sampled(model, trace)}

    Its observed values must be the data's response, row for row, or the response's logarithm,
    square root or standardised values. Given the parameters, its rows must be independent,
    and each row's density must integrate to one. All of this is checked.

    Parameters
    ----------
    model, trace
        A `pymc.Model` or a `bambi.Model`, and the ArviZ data that sampling it returned.
    observed
        The name of the response's variable, if the model observes several.
    """

    model: Any
    trace: Any
    _: KW_ONLY
    observed: str | None = None
