"""Formulas, parsed by formulaic.

Column names are swapped for plain aliases before formulaic sees them. So a name may hold any
character, or be that of a function, and it is never evaluated.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import formulaic
from formulaic.errors import FormulaicError

from dprob_mcmc import limits
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas.expressions import FUNCTIONS, executable

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""`(?P<quoted>(?:[^`]|``)+)`
    | (?<![\w.])(?P<name>{_NAME})(?P<applied>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_dprob_[nf](\d+)_")
# Column names that a label would pass off as the intercept, several terms or a transformation.
_COULD_BE_MISREAD = re.compile(
    rf"1|Intercept|.* \+( .*)?|.*:.*|.*\[T\..*|({'|'.join(FUNCTIONS)})\(.*", re.DOTALL
)
_CONSTANTS = {"True": "True", "TRUE": "True", "False": "False", "FALSE": "False", "pi": "pi"}


def alias(position: int, *, as_factor: bool = False) -> str:
    return f"_dprob_{'f' if as_factor else 'n'}{position}_"


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) else "`" + name.replace("`", "``") + "`"


@dataclass(frozen=True)
class Part:
    """One of the expressions that a term multiplies together: `x`, `log(x)` or `C(g)`."""

    source: str
    label: str
    code: str
    variables: tuple[str, ...]
    declares_factor: bool = False

    @property
    def is_column(self) -> bool:
        return self.declares_factor or self.source == quote(self.variables[0])


@dataclass(frozen=True)
class Term:
    parts: tuple[Part, ...]

    @property
    def label(self) -> str:
        return ":".join(part.label for part in self.parts)

    @property
    def source(self) -> str:
        return ":".join(part.source for part in self.parts)

    @property
    def key(self) -> frozenset[str]:
        """The same for a:b and b:a."""
        return frozenset(part.source for part in self.parts)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.variables))


@dataclass(frozen=True)
class Formula:
    response: Part | None
    terms: tuple[Term, ...]
    intercept: bool
    named: frozenset[str]
    """The columns that were written out, and not only caught by the dot."""

    @property
    def source(self) -> str:
        """The formula with the dot and the operators expanded."""
        left = "" if self.response is None else f"{self.response.source} ~ "
        sources = [term.source for term in self.terms]
        return left + (" + ".join(sources if self.intercept else ["0", *sources]) or "1")

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.variables))

    def without(self, variables: Sequence[str]) -> "Formula":
        kept = (term for term in self.terms if set(term.variables).isdisjoint(variables))
        return replace(self, terms=tuple(kept))


def _restore(text: str, columns: Sequence[str]) -> str:
    return _ALIAS.sub(lambda match: quote(columns[int(match[1])]), text)


def _substitute(text: str, columns: Sequence[str]) -> str:
    positions = {name: position for position, name in enumerate(columns)}

    def swap(match: re.Match[str]) -> str:
        name = match["name"] or match["quoted"].replace("``", "`")
        plain = name.removeprefix("np.")
        if match["applied"]:
            return str({"factor": "C", "as.factor": "C"}.get(plain, plain) + match["applied"])
        if name in positions:
            return alias(positions[name])
        if match["name"] and plain in _CONSTANTS:
            return _CONSTANTS[plain]
        raise unknown("column", name, columns)

    if "'" in (bare := _TOKEN.sub("", text)) or '"' in bare:
        raise InputError("A formula cannot hold quoted text. Put a column's name in `backticks`.")
    try:
        return _TOKEN.sub(swap, text).replace("^", "**")
    except InputError as error:
        odd = [name for name in columns if quote(name) != name and name in text]
        odd = [name for name in odd if quote(name) not in text]
        if odd:
            raise InputError(f"{error} In a formula, write {quote(odd[0])} in backticks.") from None
        raise


def _outline(text: str) -> str:
    """The formula with each call of a function replaced by a name."""
    start = re.compile(r"\w+\s*\(|\{")
    while call := start.search(text):
        depths = accumulate((c in "({") - (c in ")}") for c in text[call.end() :])
        length = next((i + 1 for i, depth in enumerate(depths) if depth < 0), len(text))
        text = f"{text[: call.start()]}_call_{text[call.end() + length :]}"
    return text


def _require_modest(text: str, columns: int) -> None:
    """formulaic expands products before anyone can count them, so estimate their size first."""

    def size(expression: str) -> float:
        total = 0.0
        for product in re.split(r"[-+~]", expression):
            count = 1.0
            for operand, power in re.findall(r"(#\d+|[\w.]+)\s*(?:\*\*\s*#?(\d+))?", product):
                base = int(operand[1:]) if operand[0] == "#" else columns if operand == "." else 1
                count *= (base + 1.0) ** min(int(power or 1), 20)
            total += max(count - 1, 1)
        if total > 50_000:
            raise InputError(
                f"The formula expands to far more than the limit of {limits.DESIGN_COLUMNS} "
                "columns. Write out the interactions that matter."
            )
        return total

    while (flat := re.sub(r"\(([^()]*)\)", lambda m: f"#{size(m[1]):.0f}", text)) != text:
        text = flat
    size(text)


def _part(code: str, columns: Sequence[str]) -> Part:
    positions = [int(position) for position in dict.fromkeys(_ALIAS.findall(code))]
    variables = tuple(columns[position] for position in positions)
    if _ALIAS.fullmatch(code):
        name = variables[0]
        label = f"`{name}`" if _COULD_BE_MISREAD.fullmatch(name) else name
        return Part(quote(name), label, code, variables)
    if not re.fullmatch(r"\w+\([^()]*(\(.*\))?[^()]*\)", code):
        code = f"I({code})"
    source = _restore(code, columns)
    if positions and code == f"C({alias(positions[0])})":
        return Part(source, source, alias(positions[0], as_factor=True), variables, True)
    try:
        code = executable(code, [alias(position) for position in positions])
    except InputError as error:
        raise InputError(_restore(str(error), columns)) from None
    if not variables:
        raise InputError(f"The term {source} uses no column.")
    return Part(source, source, code, variables)


def parse(text: object, columns: Sequence[str], dot: Sequence[str] | None = None) -> Formula:
    """Parse `text` over `columns`. A dot stands for `dot`, or for all but the response."""
    if not isinstance(text, str):
        raise InputError(f'A formula is text such as "y ~ a + b", not {type(text).__name__}.')
    aliased = _substitute(unicodedata.normalize("NFC", text), columns)
    available = [alias(columns.index(name)) for name in (columns if dot is None else dot)]
    outline = _outline(aliased)
    if re.search(r"\w\s*\*\*", outline):
        raise InputError(
            f"In the formula {text!r}, a power of a single term would be the term itself, because "
            "^ forms interactions. For a square, write I(x^2) or poly(x, 2)."
        )
    _require_modest(outline, len(available))
    try:
        parsed = formulaic.Formula(
            aliased, _context={"__formulaic_variables_available__": available}
        )
    except (FormulaicError, SyntaxError, ValueError, RecursionError, TypeError) as error:
        reason = _restore(str(error).split("\n")[0], columns)
        raise InputError(f"Cannot read the formula {text!r}: {reason}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise InputError(f"The formula {text!r} has several parts. `|` is not supported.")

    def terms(side: formulaic.SimpleFormula) -> tuple[Term, ...]:
        return tuple(
            Term(tuple(_part(factor.expr, columns) for factor in term.factors))
            for term in side
            if str(term) != "1"
        )

    responses = () if left is None else terms(left)
    if left is not None and (len(responses) != 1 or len(responses[0].parts) != 1):
        raise InputError(f"The formula {text!r} must have exactly one response, left of ~.")
    return Formula(
        response=responses[0].parts[0] if responses else None,
        terms=terms(right),  # type: ignore[arg-type]
        intercept=any(str(term) == "1" for term in right),
        named=frozenset(columns[int(position)] for position in _ALIAS.findall(aliased)),
    )


def margins(term: Term, terms: Sequence[Term], factors: Sequence[str]) -> list[int]:
    """The positions in `terms` of the lower-order terms that an interaction needs."""
    needed = []
    for omitted in term.parts if len(term.parts) > 1 else ():
        margin = Term(tuple(part for part in term.parts if part != omitted))
        same = [i for i, other in enumerate(terms) if other.key == margin.key]
        if not same and set(term.variables).isdisjoint(factors):
            # With no factor to code, poly(x, 2) serves as the main effect of x.
            same = [
                i
                for i, other in enumerate(terms)
                if set(other.variables) == set(margin.variables)
                and len(other.parts) == len(margin.parts)
            ]
        if not same:
            raise InputError(
                f"The interaction {term.label} needs the term {margin.label}. Write "
                f"{term.source.replace(':', '*')}, or list the model in candidates=."
            )
        needed.append(same[0])
    return needed
