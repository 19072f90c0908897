"""The operators right of the tilde, with R's meaning and R's precedence.

From loosest to tightest they are + and -, then * and /, %in%, :, a sign, and ^.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.names import ALIAS
from dprob_mcmc.formulas.terms import Part, Term
from dprob_mcmc.support import limits

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "**": 6}
_SIGN = 5
_BRACKETS = {"(": ")", "[": "]"}
_MOST_PRODUCTS = 50_000
_TOKEN = re.compile(r"\s*(?:(?P<opens>[^\W\d][\w.]*\s*\(|\{)|\*\*|%\w*%|[\w.]+|\S)")
_ARITHMETIC = "For arithmetic or a comparison, use I(), as in I(2 * x), I((x - 1)^2) or I(x > 3)."


class Unreadable(Exception):
    """Why a formula cannot be read, in words that may hold aliases."""


@dataclass(frozen=True)
class Expansion:
    """The terms that a piece of a formula stands for."""

    terms: tuple[Term, ...] = ()
    intercept: bool | None = None
    """What the last 0 or 1 said, if there was one."""
    has_dot: bool = False


def tokens(text: str) -> Iterator[str]:
    """Split text into tokens. A call of a function is one, and so is anything in braces."""
    end = 0
    while match := _TOKEN.match(text, end):
        end = match.end()
        if match["opens"]:
            depths = accumulate((c in "({") - (c in ")}") for c in text[end:])
            length = next((i + 1 for i, depth in enumerate(depths) if depth < 0), None)
            if length is None:
                raise Unreadable("a bracket is never closed.")
            end += length
        yield text[match.start() : end].strip()


def _distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    first: dict[frozenset[Part], Term] = {}
    for term in terms:
        first.setdefault(term.key, term)
    return tuple(first.values())


def _merged(terms: Iterable[Term]) -> Term:
    first: dict[Part, Part] = {}
    for part in (part for term in terms for part in term.parts):
        # R takes x:x for x, but it multiplies two spellings of one thing.
        if (other := first.setdefault(part, part)).source != part.source and not part.is_column:
            raise Unreadable(
                f"{other.source} and {part.source} are one term, spelt two ways in an "
                "interaction. Spell it one way, or put the product in I()."
            )
    return Term(tuple(first))


def _products(left: Sequence[Term], right: Sequence[Term]) -> tuple[Term, ...]:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise InputError(
            f"The formula expands to far more than the limit of {limits.DESIGN_COLUMNS} "
            "columns. Write out the interactions that matter."
        )
    return _distinct(_merged([one, other]) for one in left for other in right)


def _combine(operator: str, left: Expansion, right: Expansion) -> Expansion:
    one, other, intercept = left.terms, right.terms, right.intercept
    match operator:
        case "+":
            terms = one + other
        case "-":
            removed = {term.key for term in other}
            terms = tuple(term for term in one if term.key not in removed)
            intercept = None if intercept is None else not intercept
        case "*":
            terms = one + other + _products(one, other)
        case "/":
            terms = one + _products([_merged(one)], other)
        case "%in%":
            terms = _products([_merged(other)], one)
        case _:
            terms = _products(one, other)
    intercept = left.intercept if intercept is None else intercept
    return Expansion(_distinct(terms), intercept, left.has_dot or right.has_dot)


@dataclass
class _Parser:
    """A reader of the right side of a formula, which expands the operators by precedence."""

    pending: list[str]
    """The tokens, with the next one last."""
    part: Callable[[str], Part]
    dot: Sequence[str]
    strict: bool

    def take(self) -> str:
        if not self.pending:
            raise Unreadable("it ends where a term or a closing bracket should follow.")
        return self.pending.pop()

    def operand(self) -> Expansion:
        token = self.take()
        if token in ("+", "-"):
            signed = self.expression(_SIGN)
            if self.strict and token == "-" and signed.terms:
                raise Unreadable(
                    f"the sign in -{signed.terms[0].source} would neither remove the term nor "
                    "negate it. Write a - b to remove b, or I(-b) to negate it."
                )
            return _combine(token, Expansion(), signed)
        if closing := _BRACKETS.get(token):
            inside = self.expression()
            if (token := self.take()) == closing:
                return inside
        elif token in ("0", "1"):
            return Expansion(intercept=token == "1")
        elif token == ".":
            return Expansion(tuple(Term((self.part(name),)) for name in self.dot), has_dot=True)
        elif ALIAS.fullmatch(token) or (len(token) > 1 and token[-1] in ")}"):
            return Expansion((Term((self.part(token),)),))
        raise _unexpected(token)

    def expression(self, tighter_than: int = 0) -> Expansion:
        left = self.operand()
        while self.pending and _PRECEDENCE.get(self.pending[-1], 0) > tighter_than:
            operator = self.take()
            if operator == "**":
                left = self.power(left)
                continue
            while not self.strict and operator in "+-" and self.pending[-1:] in (["+"], ["-"]):
                operator = "+" if self.take() == operator else "-"
            right = self.expression(_PRECEDENCE[operator])
            if operator not in ("+", "-"):
                self.require_terms(operator, left, right)
            left = _combine(operator, left, right)
        return left

    def power(self, base: Expansion) -> Expansion:
        exponent = self.take()
        if exponent == "(" and self.pending[-2:-1] == [")"]:
            exponent, _ = self.take(), self.take()
        if self.strict and len(base.terms) == 1 and not base.has_dot:
            raise Unreadable(
                "a power of a single term would be the term itself, because ^ forms interactions. "
                "For a square, write I(x^2), I((x - 1)^2) or poly(x, 2)."
            )
        if not re.fullmatch(r"[1-9][0-9]{0,8}", exponent) or self.pending[-1:] == ["**"]:
            raise Unreadable(f"^ forms interactions, up to a whole number of terms. {_ARITHMETIC}")
        self.require_terms("^", base)
        terms = base.terms
        for _ in range(min(int(exponent), len(terms)) - 1):
            terms = _products(terms, base.terms)
        return replace(base, terms=terms)

    def require_terms(self, operator: str, *sides: Expansion) -> None:
        """Refuse numbers in interactions: R would take the 1 of (x - 1):z for the intercept."""
        harmless = (None, True) if operator in ("*", "^") else (None,)
        for side in sides if self.strict else ():
            if side.intercept not in harmless or not (side.terms or side.has_dot):
                raise Unreadable(
                    f"{operator} forms interactions, so it takes terms and not numbers or signs. "
                    f"{_ARITHMETIC}"
                )


def _unexpected(token: str) -> Unreadable:
    if token in ("|", "~"):
        return Unreadable(f"it has several parts. It can have one ~, and no {token} after that.")
    if token[0] in "0123456789.<>=!" or token in ("pi", "True", "False"):
        return Unreadable(f"{token} is not a term. {_ARITHMETIC}")
    return Unreadable(f"{token} is out of place. Join terms with +, -, *, /, :, ^ or %in%.")


def expand(text: str, part: Callable[[str], Part], dot: Sequence[str], strict: bool) -> Expansion:
    """The terms of `text`, with interactions last. `part` reads an alias or a call."""
    parser = _Parser(list(tokens(text))[::-1], part, dot, strict)
    whole = parser.expression() if parser.pending else Expansion()
    if parser.pending:
        raise _unexpected(parser.take())
    return replace(whole, terms=tuple(sorted(whole.terms, key=lambda term: len(term.parts))))
