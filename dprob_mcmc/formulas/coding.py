"""Which products of columns stand for each term: where a factor has a baseline, and where not."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from formulaic import model_matrix

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.terms import Formula, Part, Term
from dprob_mcmc.formulas.values import Values
from dprob_mcmc.support import limits

_PIECE = re.compile(r"p(\d+)\[(T\.)?(\d+)\]")


@dataclass(frozen=True)
class Piece:
    """One column of one part."""

    part: Part
    column: int
    suffix: str


Product = tuple[Piece, ...]
"""A column of a design. The intercept has no pieces."""


def require_width(count: int) -> None:
    """Refuse designs that have too many columns between them."""
    if count > limits.DESIGN_COLUMNS:
        raise InputError(
            f"The models have {count:,} or more columns between them, and the limit is "
            f"{limits.DESIGN_COLUMNS}. Use fewer terms, or merge the levels of factors."
        )


def _effects(term: Term, factors: list[Part]) -> set[frozenset[Part]]:
    """The pure effects in a term, when `factors` have a column for every level."""
    sizes = range(len(factors) + 1)
    return {term.key - set(some) for size in sizes for some in combinations(factors, size)}


def require_as_in_r(formula: Formula, values: Mapping[Part, Values]) -> None:
    """Refuse the formulas in which R's coding loses an effect.

    R gives a factor a baseline whenever the rest of its term lies within an earlier term. So in
    x:z + x:f, it takes x for granted, and the first level of f gets no slope.
    """
    has_intercept = formula.intercept
    in_r, in_full = ({frozenset[Part]()} if has_intercept else set() for _ in range(2))
    for position, term in enumerate(formula.terms):
        factors = [part for part in term.parts if values[part].has_levels]
        earlier = [frozenset[Part](), *(other.key for other in formula.terms[:position])]
        whole = [f for f in factors if not any(term.key - {f} <= key for key in earlier)]
        if not has_intercept and len(whole) < len(factors):
            # With no intercept, the first factor that would have had a baseline has none.
            whole.append(next(f for f in factors if f not in whole))
            has_intercept = True
        in_r |= _effects(term, whole)
        in_full |= _effects(term, factors)
    if lost := [[part.source for part in formula.parts if part in key] for key in in_full - in_r]:
        missing = ":".join(max(lost, key=lambda parts: (len(parts), parts))) or "1"
        raise InputError(
            f"The model {formula.source} is ambiguous: its interactions imply the term {missing}, "
            f"which R would leave out. Add {missing} to the formula."
        )


def require_narrow(formula: Formula, values: Mapping[Part, Values]) -> None:
    """Refuse a design that is too wide, before anything is multiplied out."""
    widths = {part: max(len(v.names) - v.has_levels, 1) for part, v in values.items()}
    require_width(sum(math.prod(widths[part] for part in term.parts) for term in formula.terms))
    for term in formula.terms:
        require_width(math.prod(len(values[part].names) for part in term.parts))


def code(formula: Formula, values: Mapping[Part, Values]) -> list[list[Product]]:
    """The columns of each term. formulaic chooses them, from one row of stand-ins."""
    parts = formula.parts
    stand_ins = {
        f"p{i}": pd.Series(pd.Categorical([0], range(len(values[part].names))))
        if values[part].has_levels
        else np.ones((1, len(values[part].names)))
        for i, part in enumerate(parts)
    }
    terms = [":".join(f"p{parts.index(part)}" for part in term.parts) for term in formula.terms]
    text = " + ".join([str(int(formula.intercept)), *terms])
    spec = model_matrix(text, pd.DataFrame(index=[0]), context=stand_ins, output="numpy").model_spec

    def piece(number: str, has_baseline: str, column: str) -> Piece:
        part = parts[int(number)]
        contrasts = values[part].contrast_names if has_baseline else None
        return Piece(part, int(column), (contrasts or values[part].names)[int(column)])

    products = [tuple(piece(*p) for p in _PIECE.findall(name)) for name in spec.column_names]
    by_term = list(spec.term_indices.values())[formula.intercept :]
    return [[products[column] for column in columns] for columns in by_term]
