"""One analysis: its data and settings, in the forms that the reference and the candidates take.

A `Problem` is rebuilt from a `Specification` and the clean rows alone. That is why a saved
result needs no pickle, and predicts exactly as the fresh one did.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc import limits
from dprob_mcmc.arrays import Floats, one_blas_thread
from dprob_mcmc.candidates.fits import Fit, Shrinkage
from dprob_mcmc.candidates.geometry import Geometry
from dprob_mcmc.candidates.spaces import Listed, Space, Subsets
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas.design import Design, require_width, response_values, unit_inputs
from dprob_mcmc.formulas.formula import Formula, Term, margins, parse
from dprob_mcmc.reference.inputs import Sample


@dataclass(frozen=True)
class Specification:
    """Plain values, fit for JSON. The formulas are written out, with no dot."""

    formula: str
    mean: str
    g: float | None
    always: list[str]
    candidates: dict[str, str] | None
    prior_covariance: dict[str, list[list[float]]]


def find_terms(text: str, terms: Sequence[Term], names: Sequence[str]) -> list[int]:
    """The positions of the terms in a model's label, or in a piece of formula."""
    rest, found = f"{text} + ", []
    for position, term in enumerate(terms):
        if rest.startswith(f"{term.label} + "):
            rest = rest.removeprefix(f"{term.label} + ")
            found.append(position)
    if not rest:
        return found
    positions = {term.key: position for position, term in enumerate(terms)}
    wanted = parse(text, names).terms
    for term in wanted:
        if term.key not in positions:
            raise unknown("term", term.label, [term.label for term in terms])
    return [positions[term.key] for term in wanted]


def _subsets(design: Design, always: Sequence[str], prior: Shrinkage) -> Subsets:
    terms, frame = design.formula.terms, design.fitted
    factors = [name for name in frame.columns if is_factor(frame[name])]
    factors += [part.variables[0] for term in terms for part in term.parts if part.declares_factor]
    needed = [margins(term, terms, factors) for term in terms]
    kept = {i for text in always for i in find_terms(text, terms, list(frame.columns))}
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


def _listed(
    designs: Mapping[str, Design], names: list[str], specification: Specification, prior: Shrinkage
) -> Listed:
    terms: dict[frozenset[str], str] = {}
    for design in designs.values():
        terms |= {term.key: term.label for term in design.formula.terms if term.key not in terms}
    keys = [{term.key for term in design.formula.terms} for design in designs.values()]
    covariances = specification.prior_covariance
    return Listed(
        terms=list(terms.values()),
        labels=list(designs),
        members=np.array([[key in own for key in terms] for own in keys], dtype=bool),
        model_columns=[
            np.array([names.index(n) for n in d.names], dtype=np.int64) for d in designs.values()
        ],
        covariances=[
            _covariance(label, covariances[label], design.names) if label in covariances else None
            for label, design in designs.items()
        ],
        prior=prior,
    )


def _join(designs: Sequence[Design], matrices: Sequence[Floats]) -> dict[str, Floats]:
    """Every distinct column of the designs, the intercept first."""
    columns = {"Intercept": np.ones(len(matrices[0]))}
    for design, matrix in zip(designs, matrices, strict=True):
        columns |= dict(zip(design.names, matrix.T, strict=True))
    return columns


@dataclass(frozen=True)
class Problem:
    specification: Specification
    frame: pd.DataFrame
    formula: Formula
    predictors: list[str]
    designs: list[Design]
    column_names: list[str]
    sample: Sample
    geometry: Geometry
    space: Space

    @classmethod
    @one_blas_thread()
    def build(cls, specification: Specification, frame: pd.DataFrame) -> "Problem":
        names = list(frame.columns)
        formula = parse(specification.formula, names)
        assert formula.response is not None
        listed = {
            label: parse(text, names) for label, text in (specification.candidates or {}).items()
        }
        if not listed and not formula.intercept:
            raise InputError(
                "Every subset has an intercept. List models without one in candidates=."
            )
        for label, other in listed.items():
            if not other.terms and not other.intercept:
                raise InputError(f"Candidate {label!r} has no terms and no intercept.")
        designs = [Design.build(other, frame) for other in listed.values() or [formula]]
        columns = _join(designs, [design.values for design in designs])
        require_width(len(columns))
        constant_mean = specification.mean == "constant"
        prior = Shrinkage.from_g(specification.g, flat_intercept=constant_mean)
        space = (
            _listed(dict(zip(listed, designs, strict=True)), list(columns), specification, prior)
            if listed
            else _subsets(designs[0], specification.always, prior)
        )
        predictors = list(
            dict.fromkeys(n for other in (formula, *listed.values()) for n in other.variables)
        )
        response = response_values(formula.response, frame)
        factors = np.array([is_factor(frame[name]) for name in predictors])
        sample = Sample(unit_inputs(frame, frame, predictors), factors, response, constant_mean)
        geometry = Geometry.build(np.column_stack(list(columns.values())), response)
        return cls(
            specification,
            frame,
            formula,
            predictors,
            designs,
            list(columns),
            sample,
            geometry,
            space,
        )

    @property
    def response_name(self) -> str:
        assert self.formula.response is not None
        return self.formula.response.label

    def fit(self, model: int) -> Fit:
        return self.space.fit(self.geometry, int(model))

    def fitted_values(self, fit: Fit) -> Floats:
        return self.geometry.basis @ (self.geometry.response - fit.residual)

    def standardised_design(self, rows: pd.DataFrame) -> Floats:
        columns = _join(self.designs, [design.at(rows) for design in self.designs])
        return self.geometry.standardise(np.column_stack(list(columns.values())))

    def model(self, label: object) -> int:
        """The number of the model with this label. A subset's terms may come in any order."""
        space = self.space
        if not isinstance(label, str):
            raise InputError(f"A model is named by its label, not by {label!r}.")
        if isinstance(space, Listed):
            if label not in space.labels:
                raise unknown("model", label, space.labels)
            return space.labels.index(label)
        try:
            terms = find_terms(label, self.formula.terms, self.predictors)
        except InputError as error:
            raise InputError(f"There is no model {label!r}. {error}") from None
        model = sum(1 << bit for bit, term in enumerate(space.free) if term in terms)
        if not space.allows(model) or space.membership(np.array([model])).sum() != len(terms):
            raise InputError(
                f"There is no model {label!r}: every candidate has the terms in always=, and an "
                "interaction comes with its main effects."
            )
        return model
