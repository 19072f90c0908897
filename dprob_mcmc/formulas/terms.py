"""A parsed formula: its terms, and the parts that they multiply."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.expressions import Apply, Expression

Role = Literal["factor", "number", "column"]
"""How a mean uses a column: as labels, in arithmetic, or as whatever its values show it to be."""


@dataclass(frozen=True)
class Part:
    """One of the expressions that a term multiplies together: `x`, `log(x)` or `C(g)`."""

    key: Hashable
    """What identifies the part, which is the same for every spelling."""
    source: str = field(compare=False)
    label: str = field(compare=False)
    expression: Expression = field(compare=False)
    variables: tuple[str, ...] = field(compare=False)

    @property
    def declares_factor(self) -> bool:
        return isinstance(self.expression, Apply) and self.expression.function == "C"

    @property
    def is_column(self) -> bool:
        return self.declares_factor or isinstance(self.expression, str)

    @property
    def role(self) -> Role:
        """How the part uses its variables."""
        return "factor" if self.declares_factor else "column" if self.is_column else "number"


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction: the product of its parts."""

    parts: tuple[Part, ...]

    @property
    def label(self) -> str:
        return ":".join(part.label for part in self.parts)

    @property
    def source(self) -> str:
        return ":".join(part.source for part in self.parts)

    @property
    def key(self) -> frozenset[Part]:
        """What identifies the term, which is the same for a:b and b:a."""
        return frozenset(self.parts)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.variables))

    def without(self, *parts: Part) -> "Term":
        return Term(tuple(part for part in self.parts if part not in parts))


@dataclass(frozen=True)
class Formula:
    """A model's response and terms, with the operators expanded."""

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
    def parts(self) -> list[Part]:
        return list(dict.fromkeys(part for term in self.terms for part in term.parts))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.roles))

    @property
    def roles(self) -> list[tuple[str, Role]]:
        """Each use of a column on the right of the tilde."""
        return [(name, part.role) for part in self.parts for name in part.variables]

    def without(self, variables: Sequence[str]) -> "Formula":
        """The formula without the terms that use any of these columns."""
        kept = (term for term in self.terms if set(term.variables).isdisjoint(variables))
        return replace(self, terms=tuple(kept))


@dataclass(frozen=True)
class Inputs(Formula):
    """What a mean with no terms depends on, such as that of a curve or a sampled model."""

    columns: tuple[tuple[str, Role], ...] = ()

    @classmethod
    def of(cls, response: Part | None, roles: Mapping[str, Role]) -> Self:
        """Declare the response, if it is not the main formula's, and the role of each column."""
        return cls(response, (), True, frozenset(roles), tuple(roles.items()))

    @property
    def roles(self) -> list[tuple[str, Role]]:
        return list(self.columns)

    def without(self, variables: Sequence[str]) -> "Formula":
        return replace(self, columns=tuple(use for use in self.columns if use[0] not in variables))


def margins(term: Term, terms: Sequence[Term], has_levels: Callable[[Part], bool]) -> list[int]:
    """The positions in `terms` of the lower-order terms that an interaction needs."""
    needed = []
    for omitted in term.parts if len(term.parts) > 1 else ():
        margin = term.without(omitted)
        same = [i for i, other in enumerate(terms) if other.key == margin.key]
        coded = (has_levels(part) and (part.is_column or part == omitted) for part in term.parts)
        if not same and not any(coded):
            # With no factor to code, poly(x, 2) serves as the main effect of x.
            shape = (set(margin.variables), len(margin.parts))
            same = [i for i, t in enumerate(terms) if (set(t.variables), len(t.parts)) == shape]
        if not same:
            raise InputError(
                f"The interaction {term.label} needs the term {margin.label}. Write "
                f"{'*'.join(part.source for part in term.parts)}, or list the model in candidates=."
            )
        needed.append(same[0])
    return needed


def prune(formula: Formula, constant: Collection[str], factors: Collection[str]) -> Formula:
    """Drop each term that the `constant` columns make a multiple of another, or of the intercept.

    The rest stay: I(x / volume) is a real term, and a constant can be a model's own intercept.
    """
    if not formula.terms:
        return formula.without(list(constant))
    spanned = {term.key for term in formula.terms}
    if formula.intercept:
        spanned.add(frozenset())
    kept = []
    for term in formula.terms:
        fixed = [part for part in term.parts if set(part.variables).issubset(constant)]
        single = [p.variables[0] for p in fixed if p.declares_factor or p.variables[0] in factors]
        rest = term.without(*fixed)
        if fixed and (rest.key in spanned or not formula.named.issuperset(single)):
            continue
        if single:
            raise InputError(
                f"Column {single[0]!r} has only one level, so it cannot form the term "
                f"{term.label}. Write {rest.source or 1} in its place."
            )
        spanned.add(rest.key)
        kept.append(term)
    return replace(formula, terms=tuple(kept))
