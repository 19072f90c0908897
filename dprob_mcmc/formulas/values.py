"""What the words of a formula mean, and the values of its parts. `legacy.py` has older rules."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.formulas import bases
from dprob_mcmc.formulas.expressions import (
    ARITHMETIC,
    BASES,
    COMPARISONS,
    ELEMENTWISE,
    PAIRWISE,
    Apply,
    Expression,
)
from dprob_mcmc.formulas.terms import Part
from dprob_mcmc.support.arrays import Floats

Evaluate = Callable[[pd.DataFrame], Floats]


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


@dataclass(frozen=True)
class Values:
    """A part's columns. Levels, centres and knots stay as the fitted rows set them."""

    at: Evaluate
    """The function from rows to their columns. A factor has an indicator for every level."""
    names: list[str]
    """For each column, what follows the part's label."""
    contrast_names: list[str] | None = None
    """The names when the part is a factor whose first level is the baseline."""

    @property
    def has_levels(self) -> bool:
        return self.contrast_names is not None


def with_levels(column: pd.Series, levels: pd.Index) -> pd.Series:
    """A column as a factor with the fitted levels. Any other level is refused."""
    columns.require_spelling(column, levels)
    factor = columns.as_factor(column).cat.remove_unused_categories()
    if unseen := [level for level in factor.cat.categories if level not in levels]:
        raise InputError(
            f"Column {column.name!r} has the level {quoted(unseen)}, which the fitted data do not. "
            f"They have {quoted(levels)}."
        )
    return factor.cat.set_categories(levels)


def require_finite(label: str, values: Floats, index: pd.Index) -> Floats:
    """Return the values, or name the first row where one is undefined or beyond 1e120."""
    if len(bad := np.argwhere(~(np.abs(values) < 1e120))):
        raise InputError(
            f"{label} is infinite or undefined in {columns.row_name(index, bad[0, 0])}. "
            "Change the transformation, or leave the row out."
        )
    return values


def _compile(expression: Expression, label: str, fitted: pd.DataFrame, rules: Rules) -> Evaluate:
    """An expression as a function of rows. Each center, scale or basis learns from `fitted`."""
    if isinstance(expression, str):
        if columns.is_factor(fitted[expression]):
            raise InputError(f"Column {expression!r} is categorical, so it cannot be transformed.")
        return lambda rows: rows[expression].to_numpy(float)
    if not isinstance(expression, Apply):
        return lambda rows: np.array(expression)
    name = expression.function
    operands = [_compile(operand, label, fitted, rules) for operand in expression.operands]
    if name in rules.functions:

        def result(rows: pd.DataFrame) -> Floats:
            return rules.functions[name](*(operand(rows) for operand in operands))

        if not (constant := result(fitted[:0])).ndim and not np.isfinite(constant):
            raise InputError(f"Cannot compute {label}: it holds an infinite or undefined number.")
        return result

    def argument(rows: pd.DataFrame) -> Floats:
        return require_finite(label, operands[0](rows) * np.ones(len(rows)), rows.index)

    values = argument(fitted)
    if name in BASES:
        try:
            basis = rules.bases[name](values, **dict(expression.settings))
        except InputError as error:
            raise InputError(f"Cannot compute {label}: {error}") from None
        return lambda rows: basis(argument(rows))
    centre = values.mean()
    spread = values.std(ddof=1) if name == "scale" else 1.0
    if name == "scale" and rules.strict and not np.ptp(values):
        raise InputError(f"Cannot compute {label}: a constant has no scale. Leave scale() out.")
    return lambda rows: (argument(rows) - centre) / spread


def _is_logical(expression: Expression, logical: Collection[str]) -> bool:
    if not isinstance(expression, Apply):
        return expression in logical
    if expression.function == "I":
        return _is_logical(expression.operands[0], logical)
    return expression.function in COMPARISONS.values()


def numbers(part: Part, fitted: pd.DataFrame, rules: Rules) -> Values:
    """The values of a part that is read as numbers."""
    with np.errstate(all="ignore"):  # undefined values are reported afterwards, with their rows
        evaluate = _compile(part.expression, part.label, fitted, rules)

    def at(rows: pd.DataFrame) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(evaluate(rows), dtype=float).reshape(len(rows), -1)
        return require_finite(part.label, values, rows.index)

    if not (isinstance(part.expression, Apply) and part.expression.function in BASES):
        return Values(at, [""])
    first = 0 if dict(part.expression.settings).get("raw") else 1
    return Values(at, [f"[{first + i}]" for i in range(at(fitted[:1]).shape[1])])


def _factor(name: str, fitted: pd.Series) -> Values:
    """A factor's indicators. New rows come with its fitted levels, but for numbers in C()."""
    is_factor = columns.is_factor(fitted)
    levels = (fitted if is_factor else columns.as_factor(fitted.drop_duplicates())).cat.categories

    def at(rows: pd.DataFrame) -> Floats:
        column = rows[name] if is_factor else with_levels(rows[name], levels)
        return np.eye(len(levels))[column.cat.codes]

    return Values(at, [f"[{level}]" for level in levels], [f"[T.{level}]" for level in levels])


def _truths(label: str, values: Values) -> Values:
    """Zeros and ones as a factor. Against its baseline it keeps the plain label of a number."""

    def at(rows: pd.DataFrame) -> Floats:
        indicators = values.at(rows) == [0, 1]
        if len(stray := np.flatnonzero(~indicators.any(axis=1))):
            raise InputError(
                f"{label} was fitted as true or false, and is neither in "
                f"{columns.row_name(rows.index, stray[0])}."
            )
        return indicators.astype(float)

    return Values(at, ["[False]", "[True]"], ["", ""])


def learn(part: Part, fitted: pd.DataFrame, rules: Rules, logical: Collection[str]) -> Values:
    """A part's values. `logical` names the columns of zeros and ones that came as truth values."""
    name = part.variables[0]
    if part.declares_factor or (part.is_column and columns.is_factor(fitted[name])):
        return _factor(name, fitted[name])
    values = numbers(part, fitted, rules)
    if rules.logical_is_factor and _is_logical(part.expression, logical):
        return _truths(part.label, values)
    return values
