"""The expressions that a formula may hold.

Python's parser reads them, and nothing ever runs them: `read` turns the tree into the plain records
below, and refuses whatever is not in its short list of functions and operators.
"""

import ast
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.names import ALIAS, TRUTHS, aliased_columns

ELEMENTWISE = "log log2 log10 log1p exp sqrt abs sin cos tan tanh".split()
PAIRWISE = ["minimum", "maximum"]
# The settings in their positional order, with their defaults.
BASES: dict[str, dict[str, Any]] = {
    "poly": {"degree": 1, "raw": False},
    "bs": {"df": None, "knots": None, "degree": 3, "lower_bound": None, "upper_bound": None},
    "cr": {"df": None, "knots": None, "lower_bound": None, "upper_bound": None},
}
FUNCTIONS = ["I", "C", "center", "scale", *BASES, *ELEMENTWISE, *PAIRWISE]
# Operators go by their names in NumPy.
ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.UAdd: "positive",
    ast.USub: "negative",
}
COMPARISONS: dict[type, str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_IN_PLACE_OF = {
    "ns": "For a natural spline, write cr(x, df=4).",
    "pmin": "Write minimum(a, b).",
    "pmax": "Write maximum(a, b).",
    "ifelse": "Multiply by a comparison, as in I((x > 3) * z).",
    "offset": "Subtract it from the response, as in y - z ~ x. For events or counts, give family=.",
    "cbind": 'Fit one response at a time, or give family="binomial" for events and others.',
}
_LARGEST_BASIS = 50
_DEEPEST = 100


@dataclass(frozen=True)
class Apply:
    """A function or an operator, with its arguments."""

    function: str
    operands: tuple["Expression", ...]
    settings: tuple[tuple[str, Any], ...] = ()


Expression = Apply | str | float
"""A call, a column's name or a number."""


def _refuse(node: ast.AST, reason: str) -> InputError:
    return InputError(f"A formula cannot hold {ast.unparse(node)}: {reason}")


def other_functions(name: str) -> str:
    """What to write in place of a function that is not allowed."""
    advice = _IN_PLACE_OF.get(name, "For anything else, add a column to the data.")
    return f"the only functions are {', '.join(FUNCTIONS)}. {advice}"


def _number(node: ast.expr) -> float | None:
    """The value of a finite number that is written out."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        size = _number(node.operand)
        return -size if size and isinstance(node.op, ast.USub) else size
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value) if node.value <= sys.float_info.max else None
    return None


def _setting(call: ast.Call, name: str, node: ast.expr, columns: Sequence[str]) -> Any:
    if name == "raw":
        # No column can be meant here, even if there is one named T or F.
        word = aliased_columns(node.id, columns) if isinstance(node, ast.Name) else ()
        truth = TRUTHS.get(word[0]) if word else _number(node)
        if truth is None:
            raise _refuse(call, "raw must be TRUE or FALSE.")
        return bool(truth)
    items = [node]
    if name == "knots" and isinstance(node, ast.List | ast.Tuple):
        items = node.elts
    elif name == "knots" and isinstance(node, ast.Call) and ast.unparse(node.func) == "c":
        items = items if node.keywords else node.args
    values = [value for value in map(_number, items) if value is not None]
    if len(values) < len(items):
        raise _refuse(call, f"{name} must be written out as a number.")
    if name not in ("df", "degree"):
        return tuple(values) if name == "knots" else values[0]
    if values[0] not in range(1, _LARGEST_BASIS + 1):
        raise _refuse(call, f"{name} must be a whole number from 1 to {_LARGEST_BASIS}.")
    return int(values[0])


def _call(call: ast.Call, columns: Sequence[str], depth: int) -> Apply:
    name = ast.unparse(call.func)
    if name not in FUNCTIONS:
        raise _refuse(call, other_functions(name))
    if name in BASES and depth:
        raise _refuse(call, "a polynomial or spline cannot stand inside another function.")
    count = 2 if name in PAIRWISE else 1
    defaults = BASES.get(name, {})
    given = list(zip(defaults, call.args[count:], strict=False))
    given += [(str(keyword.arg), keyword.value) for keyword in call.keywords]
    known = {key for key, _ in given if key in defaults}
    if not count <= len(call.args) <= count + len(defaults) or len(known) < len(given):
        raise _refuse(call, f"the form is {name}({', '.join([*'xz'[:count], *defaults])}).")
    operands = tuple(read(operand, columns, depth + 1) for operand in call.args[:count])
    if name == "C" and (depth or not isinstance(operands[0], str)):
        raise _refuse(
            call,
            "C() and factor() take one column, and cannot stand inside another function. A "
            "comparison such as I(x > 3) is a factor already.",
        )
    settings = defaults | {key: _setting(call, key, value, columns) for key, value in given}
    return Apply(name, operands, tuple(settings.items()))


def read(node: ast.expr, columns: Sequence[str], depth: int = 0) -> Expression:
    """The meaning of a tree whose names are the aliases of `columns`."""

    def applied(function: str, *operands: ast.expr) -> Apply:
        return Apply(function, tuple(read(operand, columns, depth + 1) for operand in operands))

    if depth > _DEEPEST:
        raise InputError(f"A term can be at most {_DEEPEST} operations deep. Make it a column.")
    match node:
        case ast.Call():
            return _call(node, columns, depth)
        case ast.BinOp(left, operator, right) if type(operator) in ARITHMETIC:
            return applied(ARITHMETIC[type(operator)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in ARITHMETIC:
            return applied(ARITHMETIC[type(sign)], operand)
        case ast.Compare(left, [relation], [right]) if type(relation) in COMPARISONS:
            return applied(COMPARISONS[type(relation)], left, right)
        case ast.Compare(_, [_, _, *_]) | ast.BinOp(op=ast.BitAnd()):
            raise _refuse(node, "multiply single comparisons, as in I((x > 1) * (x < 2)).")
        case ast.Name("pi"):
            return Apply("pi", ())
        case ast.Name(name) if ALIAS.fullmatch(name):
            return aliased_columns(name, columns)[0]
        case ast.Constant() if (value := _number(node)) is not None:
            return value
    raise _refuse(node, "only columns, numbers, arithmetic and comparisons are allowed.")


def canonical(expression: Expression) -> Expression:
    """One form for every order of knots, and of the two sides of a sum or a product."""
    if not isinstance(expression, Apply):
        return expression
    operands = [canonical(operand) for operand in expression.operands]
    if expression.function in ("add", "multiply", *PAIRWISE):
        operands.sort(key=repr)
    settings = [
        (name, tuple(sorted(value)) if isinstance(value, tuple) else value)
        for name, value in expression.settings
    ]
    return Apply(expression.function, tuple(operands), tuple(settings))


def variables(expression: Expression) -> tuple[str, ...]:
    """The columns that an expression uses, in order."""
    if isinstance(expression, Apply):
        return tuple(dict.fromkeys(name for e in expression.operands for name in variables(e)))
    return (expression,) if isinstance(expression, str) else ()
