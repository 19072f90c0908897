"""The rules of results saved in format 1, whose scores hold only for the designs that they had.

Each spelling was a term of its own, a comparison was a number with NumPy's arithmetic of truth
values, and the settings of a polynomial or spline went to formulaic unchecked.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from dprob_mcmc.errors import InputError, quoted, warn
from dprob_mcmc.formulas.bases import Basis, from_formulaic
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.expressions import COMPARISONS
from dprob_mcmc.formulas.values import CURRENT, Rules
from dprob_mcmc.support.arrays import Floats


def _on_numbers(operator: Callable[..., Floats], left: Floats, right: Floats) -> Floats:
    return operator(1.0 * left, right)


def _unchecked(function: str, fitted: Floats, **settings: Any) -> Basis:
    try:
        return from_formulaic(function, fitted, **settings)
    except (FormulaicError, ValueError):
        raise InputError("no result was saved with these settings. The file is damaged.") from None


_BINARY = ("add", "subtract", "multiply", "divide", "power")
FORMAT_1 = Rules(
    number=1,
    functions={
        **CURRENT.functions,
        **{name: getattr(np, name) for name in COMPARISONS.values()},
        **{name: partial(_on_numbers, getattr(np, name)) for name in _BINARY},
        "positive": lambda values: values,
        "negative": lambda values: ~values if values.dtype == bool else -values,
    },
    bases={
        "poly": partial(_unchecked, "poly"),
        "bs": partial(_unchecked, "bs", extrapolation="extend"),
        "cr": partial(_unchecked, "cr", constraints="center"),
    },
    logical_is_factor=False,
    merges_spellings=False,
    strict=False,
)


def _has_changed(design: Design, fitted: pd.DataFrame) -> bool:
    try:
        now = Design.build(design.formula, fitted, CURRENT).values
    except InputError:
        return True
    sizes = np.abs(design.values).max(axis=0)
    return now.shape != design.values.shape or (np.abs(now - design.values) > 1e-6 * sizes).any()


def warn_of_changes(designs: Sequence[Design], fitted: pd.DataFrame) -> None:
    """Warn of saved designs whose formulas give other columns under the current rules."""
    if changed := [design.formula.source for design in designs if _has_changed(design, fitted)]:
        warn(
            f"This result was saved by a release that gave {quoted(changed)} other columns than "
            "the formula means in R. Its scores, coefficients and predictions are still those of "
            "the saved columns. Fit it again, or pass it to evaluate."
        )


def numbered(number: object) -> Rules:
    """The rules that a saved result calls by this number."""
    for rules in (FORMAT_1, CURRENT):
        if rules.number == number:
            return rules
    raise InputError(f"The result has the unknown formula rules {number!r}. Upgrade dprob-mcmc.")
