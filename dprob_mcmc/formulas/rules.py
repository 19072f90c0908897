"""What the words of a formula mean. `legacy.py` has the rules of older saved results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from dprob_mcmc.formulas import bases
from dprob_mcmc.formulas.expressions import ARITHMETIC, COMPARISONS, ELEMENTWISE, PAIRWISE
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Rules:
    """The meaning of formulas in one format of saved results."""

    number: int
    """What a saved result calls these rules."""
    functions: Mapping[str, Callable[..., Floats]]
    """The functions and operators that treat each row by itself."""
    bases: Mapping[str, Callable[..., bases.Basis]]
    logical_is_factor: bool = True
    merges_spellings: bool = True
    strict: bool = True
    """Whether to refuse what is probably a slip, and what R would read in another way."""


def _compare(relation: np.ufunc, left: Floats, right: Floats) -> Floats:
    """A comparison as 0 or 1, which is undefined if either side is."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, relation(left, right))


CURRENT = Rules(
    number=2,
    functions={
        "I": lambda values: values,
        "pi": lambda: np.array(np.pi),
        **{name: getattr(np, name) for name in [*ELEMENTWISE, *PAIRWISE, *ARITHMETIC.values()]},
        **{name: partial(_compare, getattr(np, name)) for name in COMPARISONS.values()},
    },
    bases={"poly": bases.poly, "bs": bases.bs, "cr": bases.cr},
)
