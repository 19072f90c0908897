"""From text to a `Formula`: arithmetic left of the tilde, and terms right of it."""

import ast
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas import expressions
from dprob_mcmc.formulas.expressions import FUNCTIONS, Apply
from dprob_mcmc.formulas.names import alias, aliased_columns, aliased_sides, restore
from dprob_mcmc.formulas.operators import Unreadable, expand, tokens
from dprob_mcmc.formulas.terms import Formula, Part
from dprob_mcmc.formulas.values import CURRENT, Rules

# Column names that a label would pass off as the intercept, several terms or a transformation.
_COULD_BE_MISREAD = re.compile(
    rf"1|Intercept|.* \+( .*)?|.*:.*|.*\[T\..*|({'|'.join(FUNCTIONS)})\(.*", re.DOTALL
)
_CALL = re.compile(r"(cbind|offset)\s*\((.*)\)", re.DOTALL)


def _syntax_fault(code: str) -> str:
    """Why code does not parse. R's names, such as as.numeric and Boundary.knots, may be why."""
    for name in re.findall(r"\b[A-Za-z][\w.]*(?=\s*\()", code):
        if name not in (*FUNCTIONS, "c"):
            return f"{name} is not allowed: {expressions.other_functions(name)}"
    if setting := re.search(r"\b[A-Za-z]+\.[\w.]+(?=\s*=(?!=))", code):
        return f"no function takes {setting[0]}. A spline's ends are lower_bound and upper_bound."
    return (
        f"{code} is not arithmetic. Check its brackets and commas. The operators are +, -, *, /, ^ "
        "and the comparisons."
    )


def _tree(code: str) -> ast.expr:
    """Parse code into a column's alias or a call. Bare arithmetic is put in I()."""
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(f"({code.replace('{', '(').replace('}', ')')})", mode="eval").body
    except (SyntaxError, ValueError):
        raise Unreadable(_syntax_fault(code.strip())) from None
    if isinstance(tree, ast.Name | ast.Call):
        return tree
    return ast.Call(ast.Name("I"), [tree], [])


def spelt(text: str, columns: Sequence[str]) -> str:
    """Aliased text as it will read back, even if a column has the name of a constant."""
    for constant in {"pi", "True", "False"}.intersection(columns):
        text = re.sub(rf"\b{constant}\b", f"np.{constant}", text)
    return restore(text, columns)


def _part(code: str, columns: Sequence[str], factors: Collection[str], rules: Rules) -> Part:
    tree = _tree(code)
    try:
        expression = expressions.read(tree, columns)
    except InputError as error:
        raise InputError(restore(str(error), columns)) from None
    source = spelt(ast.unparse(tree), columns)
    label = source
    if isinstance(expression, str):
        label = f"`{expression}`" if _COULD_BE_MISREAD.fullmatch(expression) else expression
    variables = expressions.variables(expression)
    if not variables:
        raise InputError(f"The term {source} uses no column.")
    is_plain_factor = variables[0] in factors and expression == Apply("C", variables)
    key = variables[0] if is_plain_factor else expressions.canonical(expression)
    return Part(key if rules.merges_spellings else source, source, label, expression, variables)


def parse(
    text: object,
    columns: Sequence[str],
    *,
    dot: Sequence[str] | None = None,
    factors: Collection[str] = (),
    rules: Rules = CURRENT,
) -> Formula:
    """Parse `text` over `columns`, of which `factors` are known to need no C().

    A dot stands for `dot`, or else for all the columns that are not in the response.
    """
    left, right = aliased_sides(text, columns)
    part = partial(_part, columns=columns, factors=factors, rules=rules)
    try:
        response = part(left) if left.strip() else None
        taken = response.variables if response else ()
        others = [name for name in columns if name not in taken] if dot is None else dot
        whole = expand(right, part, [alias(columns.index(name)) for name in others], rules.strict)
    except Unreadable as error:
        reason = restore(str(error), columns)
        raise InputError(f"Cannot read the formula {text!r}: {reason}") from None
    except (RecursionError, MemoryError):
        raise InputError("The formula is nested too deeply. Make part of it a column.") from None
    named = frozenset(aliased_columns(f"{left}~{right}", columns))
    return Formula(response, whole.terms, whole.intercept is not False, named)


def parse_response(text: str, columns: Sequence[str], **options: Any) -> Part:
    """Parse an expression in the columns, as if it stood on the left of a formula."""
    return cast(Part, parse(f"{text} ~ 1", columns, **options).response)


@dataclass(frozen=True)
class Split:
    """A formula for events or counts, with its trials and offsets apart, all as formula text."""

    formula: str
    """The formula with the events alone as its response, and no offset."""
    trials: str | None = None
    offsets: tuple[str, ...] = ()


def _arguments(call: str, count: int, form: str) -> list[str]:
    try:
        tree = ast.parse(call.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.Call) or len(tree.args) != count or tree.keywords:
        raise InputError(f"The form is {form}.")
    texts = [(ast.unparse(node), isinstance(node, ast.Name | ast.Call)) for node in tree.args]
    return [text if is_whole else f"({text})" for text, is_whole in texts]


def split(text: str, columns: Sequence[str]) -> Split:
    """Take cbind() and offset() out of a formula."""
    left, right = aliased_sides(text, columns)
    trials, offsets, depth = None, [], 0
    if (call := _CALL.fullmatch(left.strip())) and call[1] == "cbind":
        left, others = _arguments(left, 2, "cbind(events, others) ~ ..")
        trials = spelt(ast.unparse(ast.parse(f"({left}) + ({others})")), columns)
    try:
        pieces = ["+", *tokens(right), "+"]
    except Unreadable:
        return Split(text)  # for the parser to refuse
    for place, piece in enumerate(pieces):
        depth += (piece in "([") - (piece in ")]")
        if (call := _CALL.fullmatch(piece)) and call[1] == "offset":
            if depth or pieces[place - 1] != "+" or pieces[place + 1] not in ("+", "-"):
                raise InputError("An offset() must be added on its own, as in y ~ x + offset(z).")
            offsets.append(spelt(_arguments(piece, 1, "offset(z)")[0], columns))
            pieces[place - 1 : place + 1] = "", ""
    if trials is None and not offsets:
        return Split(text)
    right = " ".join(pieces[:-1]).strip().removeprefix("+").strip() or "1"
    formula = f"{left} ~ {right}" if left.strip() else right
    return Split(spelt(formula, columns), trials, tuple(sorted(set(offsets))))
