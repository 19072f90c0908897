"""From formulas to the set of candidates that they name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dprob_mcmc.candidates.linear.fits import Shrinkage
from dprob_mcmc.candidates.spaces import Listed, Subsets
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.terms import Formula, Part, margins
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints


def named_terms(
    text: str, formula: Formula, read: Callable[..., Formula]
) -> tuple[list[int], bool]:
    """The positions of the terms in a label or a piece of formula, and if it has an intercept."""
    labels = [term.label for term in formula.terms]
    rest, found = f"{text} + ", list[int]()
    while ahead := [i for i, label in enumerate(labels) if rest.startswith(f"{label} + ")]:
        rest = rest.removeprefix(f"{labels[ahead[0]]} + ")
        found.append(ahead[0])
    if not rest:
        return sorted(set(found)), True
    positions = {term.key: position for position, term in enumerate(formula.terms)}
    wanted = read(text, dot=formula.variables)
    if wanted.response not in (None, formula.response):
        raise InputError(f"The response in {text!r} is not the formula's. Leave it out.")
    for term in wanted.terms:
        if term.key not in positions:
            raise unknown("term", term.label, labels)
    return [positions[term.key] for term in wanted.terms], wanted.intercept


def subsets(design: Design, always: Iterable[int], prior: Shrinkage) -> Subsets:
    terms, kept = design.formula.terms, set(always)
    needed = [margins(term, terms, lambda part: design.parts[part].has_levels) for term in terms]
    for position in reversed(range(len(terms))):  # an interaction comes after its margins
        if position in kept:
            kept.update(needed[position])
    free = [position for position in range(len(terms)) if position not in kept]
    if len(free) > limits.FREE_TERMS:
        raise InputError(
            f"The formula has {len(free)} terms to choose among, and the limit is "
            f"{limits.FREE_TERMS}. Keep some in every model with always= (--always), or list the "
            "models with candidates= (--candidate)."
        )
    needs = [sum({1 << free.index(i) for i in needed[term] if i in free}) for term in free]
    labels = [term.label for term in terms]
    return Subsets(labels, design.term_columns, free, np.array(needs, dtype=np.int64), prior)


def _covariance(label: str, matrix: Any, names: Sequence[str]) -> Floats:
    values = np.array(matrix, dtype=float)
    if values.shape != (len(names), len(names)):
        raise InputError(
            f"The prior covariance of {label!r} must be {len(names)} by {len(names)}, for the "
            f"columns {', '.join(names)}."
        )
    try:
        if np.isfinite(values).all() and np.allclose(
            values, values.T, rtol=1e-6, atol=1e-12 * np.abs(values).max()
        ):
            np.linalg.cholesky(values)
            return values
    except np.linalg.LinAlgError:
        pass
    raise InputError(f"The prior covariance of {label!r} must be symmetric and positive definite.")


def listed(
    designs: Mapping[str, Design],
    columns: list[Ints],
    specification: Specification,
    prior: Shrinkage,
) -> Listed:
    terms: dict[frozenset[Part], str] = {}
    for design in designs.values():
        terms |= {term.key: term.label for term in design.formula.terms if term.key not in terms}
    keys = [{term.key for term in design.formula.terms} for design in designs.values()]
    covariances = specification.prior_covariance
    return Listed(
        terms=list(terms.values()),
        labels=list(designs),
        members=np.array([[key in own for key in terms] for own in keys], dtype=bool),
        model_columns=columns,
        covariances=[
            _covariance(label, covariances[label], design.names) if label in covariances else None
            for label, design in designs.items()
        ],
        prior=prior,
    )
