"""The two things that only a formula for events or counts may hold: cbind() and offset()."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.formula import spelt
from dprob_mcmc.formulas.names import aliased_sides
from dprob_mcmc.formulas.operators import Unreadable, tokens

_CALL = re.compile(r"(cbind|offset)\s*\((.*)\)", re.DOTALL)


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
