"""What is settled about the reference once the data are checked: what it holds, and its warps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from dprob_mcmc.errors import quoted, warn
from dprob_mcmc.formulas.terms import Term
from dprob_mcmc.options import Options
from dprob_mcmc.problem.directions import Shape
from dprob_mcmc.problem.held import Held
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.validation import Analysis
from dprob_mcmc.reference.data import HELD
from dprob_mcmc.reference.warps import filled_share
from dprob_mcmc.support.arrays import Floats

_BLIND = 0.2
"""A predictor whose values fill less than this share of its range hides much from the kernel."""


def _terms(problem: Problem) -> list[Term]:
    """The candidates' terms. Out-of-fold predictions carry traces of the other folds' responses,
    so the reference may not hold them, and the main formula's terms stand in."""
    formulas = [design.formula for design in problem.columns.designs]
    if not problem.data.response.has_scales:  # the zeros move the mean
        formulas += problem.specification.sides(problem.frame)
    if any(fitted.is_held_out for fitted in problem.candidates.tabulated.values()):
        formulas.append(problem.formula)
    return [term for formula in formulas for term in formula.terms]


def _shapes(problem: Problem) -> list[Shape]:
    """The means that may not be linear in their terms on the reference's scale."""
    data, formulas = problem.data, problem.specification.candidates or {}
    if data.structure:  # their fitted values would bring their effects too
        return []
    has_other_link = any(family != data.counts.plain_family for family in data.plain_families)
    shapes = []
    for model in problem.space.widest if has_other_link else problem.candidates.tabulated:
        label, fitted = problem.space.label(model), problem.candidates.at_rows(model)
        if fitted.is_held_out:
            continue
        has_terms = formulas.get(label, "") is not None and fitted.is_span_exact
        shapes.append(Shape.of(label, fitted, data, has_terms=has_terms))
    return shapes


def _joint_span(problem: Problem, also: Sequence[Term]) -> Floats:
    """Orthonormal columns for all the terms together, or for the level if they leave few rows."""
    columns = problem.rows.with_intercept(problem.rows.terms([*_terms(problem), *also]).columns)
    columns = columns if 2 * columns.shape[1] <= len(columns) else columns[:, :1]
    return orth(problem.data.root[:, None] * columns, 1e-8)


def settle(analysis: Analysis, options: Options, also: Sequence[Term] = ()) -> Analysis:
    """Choose what the reference holds, which `also` takes in these terms, and then its warps."""
    problem, mean = analysis.problem, analysis.problem.specification.mean
    if structure := problem.data.structure:
        logs = problem.candidates.first_logs(structure, _joint_span(problem, also))
        problem = replace(problem, data=replace(problem.data, structure_logs=logs))
    if mean == HELD:
        held = Held.choose(problem.rows, [*_terms(problem), *also], _shapes(problem))
        problem = problem.holding(held)
    if not options.keeps_scales and mean != "zero":
        problem = problem.with_data(problem.reference.shape(problem.data))
    return note_squeezed(replace(analysis, problem=problem))


def not_held(problem: Problem) -> list[str]:
    """A note on the candidates that a reference sampled for others does not hold."""
    if not problem.held:
        return []
    if not (lacking := problem.held.lacks(problem.rows, _terms(problem), _shapes(problem))):
        return []
    return [
        f"The trace's reference was sampled for other candidates, and does not hold "
        f"{quoted(lacking)}. It may shrink a real effect there, and then count that against the "
        "model that has it. For weights to rely on, fit these candidates afresh."
    ]


def note_squeezed(analysis: Analysis) -> Analysis:
    """Warn of predictors that are not warped, though most of their rows lie close together."""
    data = analysis.problem.data
    plain = [axis for axis in np.flatnonzero(~data.is_factor) if axis not in data.warps]
    squeezed = [data.predictors[i] for i in plain if filled_share(data.unit[:, i]) < _BLIND]
    if not squeezed:
        return analysis
    message = (
        "Far values or a long tail squeeze most rows into a small part of the range of "
        f"{quoted(squeezed)}, which this reference takes on its plain scale. It may miss a misfit "
        "among those rows. Put a logarithm of the column in the data, or check its far values."
    )
    warn(message)
    return replace(analysis, warnings=[*analysis.warnings, message])
