"""The expressions that a formula may hold.

formulaic evaluates a term as Python. Every term is checked here first, against a short list of
functions and operators, so neither a formula nor a saved file can run anything else.
"""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from dprob_mcmc.errors import InputError

_ELEMENTWISE = "log log2 log10 log1p exp sqrt abs sin cos tan tanh".split()
_PAIRWISE = ["minimum", "maximum"]
_KEYWORDS: dict[str, list[str]] = {
    "I": [],
    "C": [],
    "center": [],
    "scale": [],
    "poly": ["degree", "raw"],
    "bs": ["df", "knots", "degree", "lower_bound", "upper_bound"],
    "cr": ["df", "knots", "lower_bound", "upper_bound"],
    **{name: [] for name in _ELEMENTWISE},
}
_LARGEST_BASIS = 50
# A B-spline should extend past the data and not fail there, and a natural spline should not
# repeat the intercept.
_ADDED_KEYWORDS = {"bs": {"extrapolation": "extend"}, "cr": {"constraints": "center"}}
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)

FUNCTIONS = [*_KEYWORDS, *_PAIRWISE]
CONTEXT: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _KEYWORDS if name not in _ELEMENTWISE},
    **{name: getattr(np, name) for name in [*_ELEMENTWISE, *_PAIRWISE, "pi"]},
}


def _refuse(node: ast.AST, reason: str) -> InputError:
    return InputError(f"A formula cannot hold {ast.unparse(node)}: {reason}")


def _check_setting(call: ast.Call, name: str, node: ast.expr) -> None:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        raise _refuse(call, f"{name} must be written out as a number.") from None
    values = value if name == "knots" and isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, int | float) for item in values):
        raise _refuse(call, f"{name} must be written out as a number.")
    if name in ("df", "degree") and not (isinstance(value, int) and 1 <= value <= _LARGEST_BASIS):
        raise _refuse(call, f"{name} must be a whole number from 1 to {_LARGEST_BASIS}.")


def _check_call(call: ast.Call, variables: Collection[str]) -> None:
    name = ast.unparse(call.func)
    if name not in FUNCTIONS:
        raise _refuse(call, f"the only functions are {', '.join(FUNCTIONS)}.")
    if name == "C":
        raise _refuse(call, "C() takes one column, and cannot stand inside another function.")
    operands, allowed = 1 + (name in _PAIRWISE), _KEYWORDS.get(name, [])
    settings = list(zip(allowed, call.args[operands:], strict=False))
    settings += [(str(keyword.arg), keyword.value) for keyword in call.keywords]
    if not operands <= len(call.args) <= operands + len(allowed) or any(
        key not in allowed for key, _ in settings
    ):
        raise _refuse(call, f"the form is {name}({', '.join([*'xz'[:operands], *allowed])}).")
    for operand in call.args[:operands]:
        _check(operand, variables, outermost=False)
    for key, value in settings:
        _check_setting(call, key, value)


def _check(node: ast.AST, variables: Collection[str], outermost: bool) -> None:
    if isinstance(node, ast.Call):
        if not outermost and _KEYWORDS.get(ast.unparse(node.func)):
            raise _refuse(node, "a polynomial or spline cannot stand inside another function.")
        _check_call(node, variables)
    elif isinstance(node, ast.Compare) and len(node.ops) > 1:
        raise _refuse(node, "multiply single comparisons, as in I((x > 1) * (x < 2)).")
    elif isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
        for child in ast.iter_child_nodes(node):
            _check(child, variables, outermost=False)
    elif not (
        isinstance(node, _OPERATORS)
        or (isinstance(node, ast.Name) and (node.id in variables or node.id == "pi"))
        or (isinstance(node, ast.Constant) and type(node.value) in (int, float))
    ):
        raise _refuse(node, "only columns, numbers, arithmetic and comparisons are allowed.")


class _FloatArithmetic(ast.NodeTransformer):
    """Python's whole numbers are unbounded, so 9**9**9 would never finish."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        # Multiplying by 1.0 also makes comparisons add as 0 and 1, and not as logical values.
        node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return node


def executable(code: str, variables: Collection[str]) -> str:
    """Check one factor's code, and return the form of it to evaluate."""
    tree = ast.parse(code, mode="eval").body
    _check(tree, variables, outermost=True)
    if isinstance(tree, ast.Call):
        for key, value in _ADDED_KEYWORDS.get(ast.unparse(tree.func), {}).items():
            tree.keywords.append(ast.keyword(key, ast.Constant(value)))
    return ast.unparse(_FloatArithmetic().visit(tree))
