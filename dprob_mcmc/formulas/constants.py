"""Terms in which a column is constant."""

from collections.abc import Collection
from dataclasses import replace

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.terms import Formula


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
