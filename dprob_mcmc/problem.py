"""One analysis: its data and settings, in the forms that the reference and the candidates take.

A `Problem` is rebuilt from a `Specification` and the clean rows alone. That is why a saved
result needs no pickle, and predicts exactly as the fresh one did.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc import limits
from dprob_mcmc.arrays import Floats, Ints, one_blas_thread
from dprob_mcmc.candidates.fits import Fit, Shrinkage
from dprob_mcmc.candidates.geometry import Geometry
from dprob_mcmc.candidates.spaces import Listed, Space, Subsets
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas import legacy
from dprob_mcmc.formulas.coding import Product, require_width
from dprob_mcmc.formulas.design import Design, column_name, multiply, response_values, unit_inputs
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.rules import Rules
from dprob_mcmc.formulas.terms import Formula, Part, margins
from dprob_mcmc.formulas.values import Values
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.warps import Warp


@dataclass(frozen=True)
class Specification:
    """Plain values, fit for JSON. The formulas are written out, with no dot."""

    formula: str
    mean: str
    g: float | None
    always: list[str]
    candidates: dict[str, str] | None
    prior_covariance: dict[str, list[list[float]]]
    formula_rules: int = legacy.FORMAT_1.number
    """Which rules the formulas are read by. Files of format 1 do not say."""
    logical: list[str] = field(default_factory=list)
    """The columns of zeros and ones that came as truth values."""
    warps: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The fields of each warped predictor's `Warp`."""
    trend: list[str] | None = None
    """The predictors of the reference's linear trend, if not all."""


def _parser(specification: Specification, frame: pd.DataFrame) -> Callable[..., Formula]:
    return partial(
        parse,
        columns=list(frame.columns),
        factors=[name for name in frame.columns if is_factor(frame[name])],
        rules=legacy.numbered(specification.formula_rules),
    )


def _named(text: str, formula: Formula, read: Callable[..., Formula]) -> tuple[list[int], bool]:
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


def _subsets(design: Design, always: Iterable[int], prior: Shrinkage) -> Subsets:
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


def _listed(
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


def _join(designs: Sequence[Design], rules: Rules) -> tuple[list[Product], list[Ints]]:
    """Every distinct column, the intercept first, and the positions of each design's among them."""

    def key(product: Product) -> Hashable:
        return frozenset(product) if rules.merges_spellings else product

    distinct: dict[Hashable, Product] = {key(()): ()}
    for product in (product for design in designs for product in design.products):
        distinct.setdefault(key(product), product)
    require_width(len(distinct))
    positions = {name: position for position, name in enumerate(distinct)}
    return list(distinct.values()), [
        np.array([positions[key(product)] for product in design.products], dtype=np.int64)
        for design in designs
    ]


def _parts(designs: Sequence[Design]) -> dict[Part, Values]:
    return {part: values for design in designs for part, values in design.parts.items()}


def shaped(
    sample: Sample, predictors: list[str], warps: Mapping[str, Any], trend: list[str] | None
) -> Sample:
    """With the warps and the trend that a specification records."""
    return replace(
        sample,
        warps={predictors.index(name): Warp(**fields) for name, fields in warps.items()},
        trend_axes=tuple(sorted(map(predictors.index, trend))) if trend else None,
    )


@dataclass(frozen=True)
class Problem:
    specification: Specification
    frame: pd.DataFrame
    formula: Formula
    predictors: list[str]
    designs: list[Design]
    products: list[Product]
    """The geometry's columns."""
    sample: Sample
    geometry: Geometry
    space: Space

    @classmethod
    @one_blas_thread()
    def build(cls, specification: Specification, frame: pd.DataFrame) -> "Problem":
        read, rules = _parser(specification, frame), legacy.numbered(specification.formula_rules)
        formula = read(specification.formula)
        if formula.response is None:
            raise InputError(f"The formula {specification.formula!r} has no response.")
        listed = {label: read(text) for label, text in (specification.candidates or {}).items()}
        if not listed and not formula.intercept:
            raise InputError(
                "Every subset has an intercept. List models without one in candidates=."
            )
        for label, other in listed.items():
            if not other.terms and not other.intercept:
                raise InputError(f"Candidate {label!r} has no terms and no intercept.")
        designs = [
            Design.build(other, frame, rules, specification.logical)
            for other in listed.values() or [formula]
        ]
        if rules is legacy.FORMAT_1:
            legacy.warn_of_changes(designs, frame)
        products, columns = _join(designs, rules)
        always = [i for text in specification.always for i in _named(text, formula, read)[0]]
        prior = Shrinkage.from_g(specification.g, flat_intercept=specification.mean != "zero")
        space = (
            _listed(dict(zip(listed, designs, strict=True)), columns, specification, prior)
            if listed
            else _subsets(designs[0], always, prior)
        )
        used = dict.fromkeys(n for other in (formula, *listed.values()) for n in other.variables)
        predictors = [name for name in used if frame[name].nunique() > 1]
        response = response_values(formula.response, frame, rules)
        factors = np.array([is_factor(frame[name]) for name in predictors])
        plain = Sample(unit_inputs(frame, frame, predictors), factors, response, specification.mean)
        sample = shaped(plain, predictors, specification.warps, specification.trend)
        geometry = Geometry.build(multiply(products, _parts(designs), frame), response)
        return cls(
            specification,
            frame,
            formula,
            predictors,
            designs,
            products,
            sample,
            geometry,
            space,
        )

    @property
    def response_name(self) -> str:
        assert self.formula.response is not None
        return self.formula.response.label

    def with_sample(self, sample: Sample) -> "Problem":
        """The same rows and candidates, under another trend or other warps."""
        warps = {self.predictors[axis]: asdict(warp) for axis, warp in sample.warps.items()}
        trend = [self.predictors[axis] for axis in sample.trend_axes or ()] or None
        specification = replace(self.specification, mean=sample.mean, warps=warps, trend=trend)
        return replace(self, specification=specification, sample=sample)

    @property
    def column_names(self) -> list[str]:
        return [column_name(product) for product in self.products]

    def fit(self, model: int) -> Fit:
        return self.space.fit(self.geometry, int(model))

    def fitted_values(self, fit: Fit) -> Floats:
        return self.geometry.basis @ (self.geometry.response - fit.residual)

    def variables(self, columns: Ints) -> list[str]:
        """The data's columns that these columns of the geometry are computed from."""
        parts = (piece.part for column in columns for piece in self.products[column])
        return list(dict.fromkeys(name for part in parts for name in part.variables))

    def standardised_design(self, rows: pd.DataFrame, columns: Ints) -> Floats:
        """The intercept and these columns of the geometry at new rows. The others are zero."""
        design, columns = np.tile(self.geometry.centres, (len(rows), 1)), np.union1d(0, columns)
        products = [self.products[column] for column in columns]
        design[:, columns] = multiply(products, _parts(self.designs), rows)
        return self.geometry.standardise(design)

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
            terms, intercept = _named(label, self.formula, _parser(self.specification, self.frame))
        except InputError as error:
            raise InputError(f"There is no model {label!r}. {error}") from None
        model = sum(1 << bit for bit, term in enumerate(space.free) if term in terms)
        is_whole = intercept and space.membership(np.array([model])).sum() == len(terms)
        if not (is_whole and space.allows(model)):
            raise InputError(
                f"There is no model {label!r}: every candidate has an intercept and the terms in "
                "always=, and an interaction comes with its main effects."
            )
        return model
