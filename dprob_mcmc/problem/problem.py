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

from dprob_mcmc.candidates.base import Context
from dprob_mcmc.candidates.kinds import CANDIDATES, CLOSED_FORMS, RELATED_FORMS
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.scales import PLAIN
from dprob_mcmc.candidates.sets import CandidateSet, Columns
from dprob_mcmc.candidates.spaces import Listed, Space
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.formulas.design import response_values, unit_inputs
from dprob_mcmc.formulas.formula import parse_response
from dprob_mcmc.formulas.terms import Formula, Part
from dprob_mcmc.formulas.values import learn
from dprob_mcmc.problem import spaces, weights
from dprob_mcmc.problem.held import FittedRows, Held
from dprob_mcmc.problem.mixing import CandidateStates, mixed_set, support_of
from dprob_mcmc.problem.scaling import Scaling, prefers_soft
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.reference.base import Reference
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.reference.kinds import load_reference
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, one_blas_thread


def _response(
    specification: Specification, frame: pd.DataFrame, main: Part, means: Mapping[str, Formula]
) -> tuple[Response, Scaling]:
    """The response on the reference's scale, and the scale of each candidate."""
    values = pd.Series(response_values(main, frame, specification.rules), frame.index)
    evaluate = partial(specification.evaluated, fitted=frame, rows=frame)
    name, kinds = main.label, specification.kinds.values()
    response = specification.response_kind.read(specification.response, name, values, evaluate)
    if not (kinds and response.has_scales):
        return response, Scaling(name, response.values, name, PLAIN, [PLAIN] * len(kinds))
    parts = {label: mean.response or main for label, mean in means.items()}
    scaling = Scaling.of(main, parts, list(map(support_of, kinds)), frame)
    return replace(response, values=scaling.reference.forward(scaling.response)), scaling


def _reference_data(
    specification: Specification, frame: pd.DataFrame, predictors: list[str], response: Response
) -> Data:
    """The data as the reference sees them, before it has any warps or held terms."""
    root = weights.roots(specification.weights, frame) if specification.weights else None
    levels = {n: tuple(frame[n].cat.categories) if is_factor(frame[n]) else () for n in predictors}
    many = [name for name in predictors if len(levels[name]) > limits.FACTOR_LEVELS]
    groups = [i for i, n in enumerate(predictors) if levels[n] and n in specification.groups + many]
    families = response.families(specification.response)
    kinds = (CANDIDATES[kind["kind"]] for kind in specification.kinds.values())
    return Data(
        unit_inputs(frame, frame, predictors),
        np.array([bool(levels[name]) for name in predictors]),
        response if root is None else replace(response, values=root * response.values),
        specification.mean,
        groups=tuple(groups),
        root_weight=root,
        labels=levels,
        plain_families=tuple(dict.fromkeys(family.plain for family in families)),
        has_free_noise=any(kind.has_free_noise for kind in kinds),
    )


@dataclass(frozen=True)
class Problem:
    """The data, the candidates and the settings of the reference."""

    specification: Specification
    frame: pd.DataFrame
    formula: Formula
    data: Data
    """All that a reference needs."""
    candidates: CandidateSet
    """All that the scoring needs."""
    columns: Columns
    """What predictions need besides."""
    scaling: Scaling
    states: CandidateStates
    held: Held | None = None
    """What the default reference holds of the candidates."""

    @classmethod
    @one_blas_thread()
    def build(
        cls,
        specification: Specification,
        frame: pd.DataFrame,
        states: CandidateStates | None = None,
    ) -> "Problem":
        """Build the problem. Candidates whose `states` are not given are fitted afresh."""
        formula = specification.parser(frame)(specification.formula)
        if formula.response is None:
            raise InputError(f"The formula {specification.formula!r} has no response.")
        means, states = specification.means(frame), states or CandidateStates()
        space, columns = spaces.build(specification, frame, formula, means)
        formulas = formula, *means.values(), *specification.sides(frame)
        used = dict.fromkeys(name for each in formulas for name in each.variables)
        structures = specification.structures(frame)
        used |= dict.fromkeys(structures.settings.seen if structures else ())
        predictors = [name for name in used if frame[name].nunique() > 1]
        response, scaling = _response(specification, frame, formula.response, means)
        data = _reference_data(specification, frame, predictors, response)
        if scaling.softened:
            if specification.is_soft is None:
                specification = replace(specification, is_soft=prefers_soft(scaling, data))
            if specification.is_soft:
                scaling = scaling.soft()
                data = data.with_y(scaling.reference.forward(scaling.response))
        if specification.noise not in response.references:
            specification = replace(specification, noise=response.references[0])
        design = columns.at(frame, range(len(columns.products)))
        geometry = Geometry.build(design, data.y, data.root)
        families = response.families(specification.response)
        plain = CLOSED_FORMS[response.measure](geometry, space, response, families)
        if structures and not structures.settings.is_conditional:
            data = replace(data, structure=(structure := structures.of_reference()))
            related = structures.of_candidates(), structure.folds
            plain = RELATED_FORMS[response.measure](geometry, space, response, families, *related)
        problem = cls(specification, frame, formula, data, plain, columns, scaling, states)
        problem = problem.with_reference(vars(specification))
        if not specification.kinds:
            return problem
        variables = list(dict.fromkeys([*predictors, *problem.offsetting]))
        given = columns, problem.offset_at, partial(specification.design, frame), variables
        context = Context(frame, data.response, plain, *given)
        theirs = structures.of_candidates() if structures else ()
        context = replace(context, groups=specification.groups, structures=theirs)
        mixed = mixed_set(specification.kinds, context, scaling, data.widths, states)
        return replace(problem, candidates=mixed)

    @property
    def predictors(self) -> list[str]:
        """The columns that the reference sees."""
        return self.data.predictors

    @property
    def reference(self) -> type[Reference]:
        """The kind of reference."""
        return load_reference(self.specification.noise, bool(self.data.structure))

    @property
    def aspects(self) -> tuple[str, ...]:
        """The ways in which a candidate can be wrong, and the reference can see it."""
        return tuple(name for name in self.data.response.aspects if name in self.reference.aspects)

    @property
    def parts(self) -> tuple[str, ...]:
        """The aspects that have a share of the divergence."""
        return (*self.aspects, *["dependence"] * bool(self.data.structure))

    def by_fold(self, values: Floats) -> Floats:
        """Sum values by row over what is left out together. Independent rows are left out alone."""
        if not (structure := self.data.structure):
            return values
        folds = np.unique(structure.folds, return_inverse=True)[1]
        return np.asarray(np.bincount(folds, values), float)

    @property
    def read(self) -> Callable[..., Formula]:
        """The function that parses a formula over the fitted rows."""
        return self.specification.parser(self.frame)

    @property
    def geometry(self) -> Geometry:
        return self.candidates.geometry

    @property
    def space(self) -> Space:
        return self.candidates.space

    @property
    def response_name(self) -> str:
        """The response's name, on the reference's scale."""
        return self.scaling.label

    @property
    def observed(self) -> Floats:
        """The response on its own scale, with no weights, and for events as a share of trials."""
        return self.scaling.response / self.data.response.trials + self.data.response.origin

    @property
    def offsetting(self) -> tuple[str, ...]:
        """The columns that the offset is computed from."""
        text = self.specification.response.offset
        return parse_response(text, list(self.frame)).variables if text else ()

    def offset_at(self, rows: pd.DataFrame) -> Floats:
        """The offset at new rows."""
        text = self.specification.response.offset
        return self.specification.evaluated(text, self.frame, rows) if text else np.zeros(len(rows))

    @property
    def log_jacobian(self) -> Floats:
        """By row, what turns the reference's log density into one of the response itself."""
        return self.scaling.log_jacobian + np.log(self.data.root)

    @property
    def rows(self) -> FittedRows:
        rules, logical = self.specification.rules, self.specification.logical
        values = partial(learn, fitted=self.frame, rules=rules, logical=logical)
        return FittedRows(self.frame, self.data, self.read, values)

    def places_at(self, rows: pd.DataFrame) -> Floats:
        """Put new rows into the form that `Data.places` has."""
        unit = unit_inputs(rows, self.frame, self.predictors)
        if self.held is None:
            return unit
        return np.hstack([unit, self.held.at(rows, self.data, unit, self.offset_at(rows))])

    def holding(self, held: Held) -> "Problem":
        """The problem whose reference holds these terms."""
        specification = replace(self.specification, mean=HELD, held=held.record)
        return replace(self, specification=specification, data=held.given_to(self.data), held=held)

    def with_reference(self, recorded: Mapping[str, Any]) -> "Problem":
        """The problem with the mean, held terms, warps and basis that a specification records."""
        warps, trend, basis, held = map(recorded.get, ("warps", "trend", "basis", "held"))
        place = self.predictors.index
        warps = {place(name): Warp(**fields) for name, fields in (warps or {}).items()}
        basis = basis and np.transpose([basis[name] for name in self.predictors]).tolist()
        axes = tuple(sorted(map(place, trend))) if trend else None
        data = replace(self.data, mean=recorded["mean"], warps=warps, basis=basis, trend_axes=axes)
        problem = self.with_data(data)
        return problem.holding(Held.restore(problem.rows, held)) if held else problem

    def with_data(self, data: Data) -> "Problem":
        """The same rows and candidates, under another trend or other warps."""
        warps = {self.predictors[axis]: asdict(warp) for axis, warp in data.warps.items()}
        trend = [self.predictors[axis] for axis in data.trend_axes or ()] or None
        degrees = np.transpose(data.basis or []).tolist()
        basis = dict(zip(self.predictors, degrees, strict=False)) or None
        updated = replace(self.specification, mean=data.mean, warps=warps, trend=trend, basis=basis)
        return replace(self, specification=updated, data=data)

    def model(self, label: object) -> int:
        """The number of the model with this label. A subset's terms may come in any order."""
        space = self.space
        if not isinstance(label, str):
            raise InputError(f"A model is named by its label, not by {label!r}.")
        if isinstance(space, Listed):
            if label not in space.labels and self.specification.are_subsets:
                terms = spaces.named_terms(label, self.formula, self.read)[0]
                label = " + ".join(self.formula.terms[term].label for term in sorted(terms))
            if label not in space.labels:
                raise unknown("model", label, space.labels)
            return space.labels.index(label)
        try:
            terms, intercept = spaces.named_terms(label, self.formula, self.read)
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
