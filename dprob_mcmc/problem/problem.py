"""One analysis: its data and settings, in the forms that the reference and the candidates take.

A `Problem` is rebuilt from a `Specification` and the clean rows alone. That is why a saved
result needs no pickle, and predicts exactly as the fresh one did.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.pool import GeneralisedCandidates
from dprob_mcmc.candidates.linear.fits import Shrinkage
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.linear.pool import LinearCandidates
from dprob_mcmc.candidates.pool import Candidates
from dprob_mcmc.candidates.priors import ModelPrior
from dprob_mcmc.candidates.spaces import Listed, Space
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.families.choices import discrete
from dprob_mcmc.formulas import legacy
from dprob_mcmc.formulas.design import Design, response_values, unit_inputs
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.terms import Formula, Part
from dprob_mcmc.formulas.values import learn, numbers
from dprob_mcmc.problem import spaces, weights
from dprob_mcmc.problem.columns import Columns, join
from dprob_mcmc.problem.counts import counts_of, kind_of
from dprob_mcmc.problem.held import Held, Rows
from dprob_mcmc.problem.members import KINDS
from dprob_mcmc.problem.mixing import Kept, mixed, support_of
from dprob_mcmc.problem.scaling import PLAIN, Scaling, prefers_soft
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.reference.inputs import HELD, Sample
from dprob_mcmc.reference.latent.noises import NOISES
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, one_blas_thread


def _parser(specification: Specification, frame: pd.DataFrame) -> Callable[..., Formula]:
    return partial(
        parse,
        columns=list(frame.columns),
        factors=[name for name in frame.columns if is_factor(frame[name])],
        rules=legacy.numbered(specification.formula_rules),
    )


def _expression(specification: Specification, fitted: pd.DataFrame, text: str) -> Part:
    found = _parser(specification, fitted)(f"{text} ~ 1").response
    assert found is not None
    return found


def _evaluated(
    specification: Specification, fitted: pd.DataFrame, rows: pd.DataFrame, text: str
) -> Floats:
    rules = legacy.numbered(specification.formula_rules)
    values = numbers(_expression(specification, fitted, text), fitted, rules).at(rows)
    if values.shape[1] != 1:
        raise InputError(f"The trials and the offset must be single columns, and {text} is not.")
    return values[:, 0].copy()


@dataclass(frozen=True)
class Problem:
    specification: Specification
    frame: pd.DataFrame
    formula: Formula
    predictors: list[str]
    sample: Sample
    """All that a reference needs."""
    candidates: Candidates
    """All that the scoring needs."""
    columns: Columns
    """What predictions need besides."""
    scaling: Scaling
    kept: Kept
    held: Held | None = None
    """What the default reference holds of the candidates."""

    @classmethod
    @one_blas_thread()
    def build(
        cls, specification: Specification, frame: pd.DataFrame, kept: Kept | None = None
    ) -> "Problem":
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
        kinds = specification.kinds
        termless = [label for label, own in kinds.items() if not KINDS[own["kind"]].has_terms]
        designs = [
            Design.build(other, frame, rules, specification.logical)
            for other in (listed | dict.fromkeys(termless, read("1"))).values() or [formula]
        ]
        if rules is legacy.FORMAT_1:
            legacy.warn_of_changes(designs, frame)
        products, positions = join(designs, rules)
        prior = Shrinkage.from_g(
            specification.g,
            flat_intercept=specification.mean != "zero",
            spends_rows=specification.mean == HELD,
        )
        mean_weight = float(frame[specification.weights].mean()) if specification.weights else 1.0
        space = (
            spaces.listed(
                dict(zip(listed, designs, strict=True)),
                positions,
                specification,
                prior,
                mean_weight,
            )
            if listed
            else spaces.subsets(designs[0], specification, read, prior)
        )
        if termless and isinstance(space, Listed):
            if specification.model_prior:
                raise InputError(
                    f"model_prior goes by the models' terms, and {termless[0]!r} has none."
                )
            flat = ModelPrior(np.zeros(0), np.zeros(1))
            space = replace(space, terms=[], members=space.members[:, :0], model_prior=flat)
        used = dict.fromkeys(n for other in (formula, *listed.values()) for n in other.variables)
        predictors = [name for name in used if frame[name].nunique() > 1]
        response = response_values(formula.response, frame, rules)
        factors = np.array([is_factor(frame[name]) for name in predictors])
        noise, counts, families = specification.noise, None, []
        if family := specification.family:
            evaluate = partial(_evaluated, specification, frame, frame)
            counts = counts_of(family, formula.response.label, response, frame.index, evaluate)
            response, noise = counts.values, kind_of(family, counts)
            own = family["listed"].values() or [{"family": family["name"], "link": family["link"]}]
            families = [discrete(**settings) for settings in own]
        name = formula.response.label
        scaling = Scaling(name, response, name, PLAIN, [PLAIN] * len(kinds))
        if kinds and counts is None:
            parts = {label: other.response or formula.response for label, other in listed.items()}
            scaling = Scaling.of(
                formula.response, parts, list(map(support_of, kinds.values())), frame
            )
            response = scaling.reference.forward(scaling.response)
        root = weights.roots(specification.weights, frame) if specification.weights else None
        response = response if root is None else root * response
        groups = [
            axis
            for axis, name in enumerate(predictors)
            if factors[axis]
            and (name in specification.groups or frame[name].nunique() > limits.FACTOR_LEVELS)
        ]
        sample = Sample(
            unit_inputs(frame, frame, predictors), factors, response, specification.mean
        )
        sample = replace(
            sample,
            family=NOISES.get(noise),
            counts=counts,
            groups=tuple(groups),
            root_weight=root,
            labels={
                name: tuple(frame[name].cat.categories) if has_levels else ()
                for name, has_levels in zip(predictors, factors, strict=True)
            },
            plain_families=tuple(dict.fromkeys(own.plain for own in families)),
            has_sampled_candidate=any(own["kind"] == "sampled" for own in kinds.values()),
        )
        if scaling.softened:
            if specification.is_soft is None:
                specification = replace(specification, is_soft=prefers_soft(scaling, sample))
            if specification.is_soft:
                scaling = scaling.soft()
                response = scaling.reference.forward(scaling.response)
                sample = replace(sample, response=response)
        columns = Columns(designs, products)
        geometry = Geometry.build(columns.at(frame, range(len(products))), response, sample.root)
        candidates: Candidates = LinearCandidates(geometry, space)
        if counts:
            candidates = GeneralisedCandidates(geometry, space, counts, families)
        specification, kept = replace(specification, noise=noise), kept or Kept()
        found = cls(
            specification, frame, formula, predictors, sample, candidates, columns, scaling, kept
        )
        found = found.with_reference(vars(specification))
        if not kinds:
            return found
        variables = list(dict.fromkeys([*predictors, *found.offsetting]))
        pool = mixed(
            kinds, candidates, scaling, sample, frame, columns, found.offset_at, variables, kept
        )
        return replace(found, candidates=pool)

    @property
    def geometry(self) -> Geometry:
        return self.candidates.geometry

    @property
    def space(self) -> Space:
        return self.candidates.space

    @property
    def response_name(self) -> str:
        """On the reference's scale."""
        return self.scaling.label

    @property
    def offsetting(self) -> tuple[str, ...]:
        """The columns that the offset is computed from."""
        text = (self.specification.family or {}).get("offset")
        return _expression(self.specification, self.frame, text).variables if text else ()

    def offset_at(self, rows: pd.DataFrame) -> Floats:
        text = (self.specification.family or {}).get("offset")
        return (
            _evaluated(self.specification, self.frame, rows, text) if text else np.zeros(len(rows))
        )

    @property
    def log_jacobian(self) -> Floats:
        """By row, from a log density as the reference has it to one of the response itself."""
        return self.scaling.log_jacobian + np.log(self.sample.root)

    @property
    def rows(self) -> Rows:
        specification, frame = self.specification, self.frame
        rules = legacy.numbered(specification.formula_rules)
        values = partial(learn, fitted=frame, rules=rules, logical=specification.logical)
        return Rows(frame, self.predictors, self.sample, _parser(specification, frame), values)

    def places_at(self, rows: pd.DataFrame) -> Floats:
        """New rows, as `Sample.places` has the fitted ones."""
        unit = unit_inputs(rows, self.frame, self.predictors)
        if self.held is None:
            return unit
        return np.hstack([unit, self.held.at(rows, self.sample, unit, self.offset_at(rows))])

    def holding(self, held: Held) -> "Problem":
        specification = replace(self.specification, mean=HELD, held=held.record)
        return replace(
            self, specification=specification, sample=held.given_to(self.sample), held=held
        )

    def with_reference(self, recorded: Mapping[str, Any]) -> "Problem":
        """With the mean, the held terms, the warps and the basis that a specification records."""
        warps, trend, basis, held = map(recorded.get, ("warps", "trend", "basis", "held"))
        place = self.predictors.index
        found = self.with_sample(
            replace(
                self.sample,
                mean=recorded["mean"],
                warps={place(name): Warp(**fields) for name, fields in (warps or {}).items()},
                basis=basis and np.transpose([basis[name] for name in self.predictors]).tolist(),
                trend_axes=tuple(sorted(map(place, trend))) if trend else None,
            )
        )
        return found.holding(Held.restore(found.rows, held)) if held else found

    def with_sample(self, sample: Sample) -> "Problem":
        """The same rows and candidates, under another trend or other warps."""
        warps = {self.predictors[axis]: asdict(warp) for axis, warp in sample.warps.items()}
        trend = [self.predictors[axis] for axis in sample.trend_axes or ()] or None
        basis = (
            dict(zip(self.predictors, np.transpose(sample.basis).tolist(), strict=True))
            if sample.basis
            else None
        )
        specification = replace(
            self.specification, mean=sample.mean, warps=warps, trend=trend, basis=basis
        )
        return replace(self, specification=specification, sample=sample)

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
            terms, intercept = spaces.named_terms(
                label, self.formula, _parser(self.specification, self.frame)
            )
        except InputError as error:
            raise InputError(f"There is no model {label!r}. {error}") from None
        model = int(space.numbers(np.isin([space.free], terms))[0])
        is_whole = intercept and space.membership(np.array([model])).sum() == len(terms)
        if not (is_whole and space.allows(model)):
            raise InputError(
                f"There is no model {label!r}: every candidate has an intercept and the terms in "
                "always=, and at most max_terms of them, and an interaction comes with its main "
                "effects."
            )
        return model
