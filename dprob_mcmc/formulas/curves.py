"""Arithmetic on columns and parameters, with its exact derivatives."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas.expressions import BASES, Apply, Expression
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import bare_names
from dprob_mcmc.formulas.terms import Part
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.support.arrays import Floats

Slopes = dict[str, Any]
_BY_LEVEL = re.compile(r"`[^`]*`|(?P<name>[^\W\d][\w.]*)\s*\[(?P<factor>`[^`]*`|[^\[\]]*)\]")
# Each function's derivative by each operand, from its value and operands. A comparison has none.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "I": (lambda v, a: 1.0,),
    "positive": (lambda v, a: 1.0,),
    "negative": (lambda v, a: -1.0,),
    "add": (lambda v, a, b: 1.0, lambda v, a, b: 1.0),
    "subtract": (lambda v, a, b: 1.0, lambda v, a, b: -1.0),
    "multiply": (lambda v, a, b: b, lambda v, a, b: a),
    "divide": (lambda v, a, b: 1 / b, lambda v, a, b: -v / b),
    "power": (lambda v, a, b: b * a ** (b - 1), lambda v, a, b: v * np.log(a)),
    "log": (lambda v, a: 1 / a,),
    "log2": (lambda v, a: 1 / (a * np.log(2)),),
    "log10": (lambda v, a: 1 / (a * np.log(10)),),
    "log1p": (lambda v, a: 1 / (1 + a),),
    "exp": (lambda v, a: v,),
    "sqrt": (lambda v, a: 0.5 / v,),
    "abs": (lambda v, a: np.sign(a),),
    "sin": (lambda v, a: np.cos(a),),
    "cos": (lambda v, a: -np.sin(a),),
    "tan": (lambda v, a: 1 + v**2,),
    "tanh": (lambda v, a: 1 - v**2,),
    "minimum": (lambda v, a, b: 1.0 * (a <= b), lambda v, a, b: 1.0 * (a > b)),
    "maximum": (lambda v, a, b: 1.0 * (a >= b), lambda v, a, b: 1.0 * (a < b)),
}


def _walk(tree: Expression, given: Mapping[str, Any], by: Sequence[str]) -> tuple[Any, Slopes]:
    if isinstance(tree, str):
        return given[tree], {tree: 1.0} if tree in by else {}
    if not isinstance(tree, Apply):
        return np.float64(tree), {}
    walked = [_walk(operand, given, by) for operand in tree.operands]
    operands = [value for value, _ in walked]
    value = CURRENT.functions[tree.function](*operands)
    slopes: Slopes = {}
    for partial, (_, inner) in zip(_PARTIALS.get(tree.function, ()), walked, strict=False):
        outer = partial(value, *operands) if inner else 0.0
        for name, slope in inner.items():
            # 0 times infinity, as at a dose of zero in a power of the dose, is a flat stretch.
            product = outer * slope
            slopes[name] = slopes.get(name, 0.0) + np.where(product == product, product, 0.0)
    return value, slopes


def evaluate(
    tree: Expression, given: Mapping[str, Any], by: Sequence[str] = ()
) -> tuple[Floats, list[Floats]]:
    """The value, and its derivative by each of some names. The arrays broadcast."""
    with np.errstate(all="ignore"):
        value, slopes = _walk(tree, given, by)
    return value, [np.broadcast_to(slopes.get(name, 0.0), np.shape(value)) for name in by]


def frozen(tree: Expression, fitted: Mapping[str, Any]) -> Expression:
    """The expression with center() and scale() written out, as the fitted rows set them."""
    if not isinstance(tree, Apply):
        return tree
    operands = tuple(frozen(operand, fitted) for operand in tree.operands)
    if tree.function not in ("center", "scale"):
        return Apply(tree.function, operands)
    values = evaluate(operands[0], fitted)[0]
    spread = float(values.std(ddof=1)) if tree.function == "scale" else 1.0
    return Apply("divide", (Apply("subtract", (operands[0], float(values.mean()))), spread))


def _functions(tree: Expression) -> set[str]:
    if not isinstance(tree, Apply):
        return set()
    return {tree.function}.union(*map(_functions, tree.operands))


def _without_brackets(text: str, columns: Sequence[str]) -> tuple[str, dict[str, str]]:
    """Write a[group] as a, and return the factor of each such parameter too."""
    by: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        if not (name := match["name"]):
            return match[0]
        if name in columns:
            raise InputError(f"{name!r} is a column, so it cannot have a value for each level.")
        if (factor := match["factor"].strip().strip("`")) not in columns:
            raise unknown("column", factor, columns)
        if by.setdefault(name, factor) != factor or name in bare_names(_BY_LEVEL.sub("1", text)):
            raise InputError(f"Write {match[0]} in the same way wherever {name} appears.")
        return name

    return _BY_LEVEL.sub(swap, text), by


@dataclass(frozen=True)
class Curve:
    """A mean that is written as arithmetic on columns and parameters, such as `a * x^b`."""

    response: str | None
    """The text left of a tilde."""
    body: Part
    names: list[str]
    """The parameters as they are written, without any brackets."""
    by: Mapping[str, str]
    """The factor of each one that has a value for every level."""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Those factors' levels. Until they are given, each parameter has one value."""

    @classmethod
    def read(cls, text: object, columns: Sequence[str]) -> "Curve":
        """Parse a curve. Any plain name that is not a column is a parameter."""
        if not isinstance(text, str):
            raise InputError(f'A curve is text such as "a * x^b", not {type(text).__name__}.')
        text = unicodedata.normalize("NFC", text)
        sides = re.fullmatch(r"(?:((?:`[^`]*`|[^`~])*)~)?((?:`[^`]*`|[^`~])*)", text)
        if not sides or not sides[2].strip():
            raise InputError(f"Cannot read the curve {text!r}. Check its tilde and backticks.")
        right, by = _without_brackets(sides[2], columns)
        parameters = [name for name in bare_names(right) if name not in columns]
        body = parse(f"{right} ~ 1", [*columns, *parameters]).response
        assert body is not None
        if barred := _functions(body.expression) & {"C", "center", "scale", *BASES}:
            raise InputError(
                f"The curve {text!r} cannot hold {min(barred)}(), since it must treat each row by "
                "itself. Add a column to the data."
            )
        used = [name for name in parameters if name in body.variables]
        return cls((sides[1] or "").strip() or None, body, used, by)

    @property
    def columns(self) -> list[str]:
        """The columns of numbers that it uses."""
        return [name for name in self.body.variables if name not in self.names]

    def values_of(self, name: str) -> list[str]:
        """The names of one parameter's values, such as a[low] and a[high]."""
        levels = self.levels.get(self.by.get(name, ""))
        return [f"{name}[{level}]" for level in levels] if levels else [name]

    @cached_property
    def parameters(self) -> list[str]:
        return [value for name in self.names for value in self.values_of(name)]

    def at(
        self, parameters: Floats, columns: Mapping[str, Floats], with_slopes: bool = False
    ) -> tuple[Floats, list[Floats]]:
        """The curve and, if asked, its slopes. Rows replace the parameters along the last axis.
        A factor's column has its levels' codes."""
        given, shares, first = {}, [], 0
        for place, name in enumerate(self.names):
            count = len(self.values_of(name))
            codes = columns[self.by[name]].astype(int) if count > 1 else np.zeros(1, int)
            given[name], first = parameters[..., first + codes], first + count
            shares += [(place, None if count == 1 else codes == code) for code in range(count)]
        by = self.names if with_slopes else ()
        values, slopes = evaluate(self.body.expression, {**columns, **given}, by)
        shares = shares if with_slopes else []
        return values, [
            slopes[i] if has is None else np.where(has, slopes[i], 0) for i, has in shares
        ]
