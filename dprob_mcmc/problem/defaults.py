"""What is settled about the reference once the data are checked: what it holds, and its warps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dprob_mcmc.errors import quoted, warn
from dprob_mcmc.formulas.terms import Term
from dprob_mcmc.options import Options
from dprob_mcmc.problem.directions import Shape
from dprob_mcmc.problem.held import Held
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.validation import Analysis
from dprob_mcmc.reference.data import HELD
from dprob_mcmc.reference.warps import filled_share

_BLIND = 0.2
"""A predictor whose values fill less than this share of its range hides much from the kernel."""


def _terms(problem: Problem) -> list[Term]:
    return [term for design in problem.columns.designs for term in design.formula.terms]


def _shapes(problem: Problem) -> list[Shape]:
    """The means that may not be linear in their terms on the reference's scale."""
    data, formulas = problem.data, problem.specification.candidates or {}
    has_other_link = any(family != data.counts.plain_family for family in data.plain_families)
    shapes = []
    for model in problem.space.widest if has_other_link else problem.candidates.tabulated:
        label, fitted = problem.space.label(model), problem.candidates.at_rows(model)
        shapes.append(Shape.of(label, fitted, data, has_terms=formulas.get(label, "") is not None))
    return shapes


def settle(analysis: Analysis, options: Options, also: Sequence[Term] = ()) -> Analysis:
    """Choose what the reference holds, which `also` takes in these terms, and then its warps."""
    problem, mean = analysis.problem, analysis.problem.specification.mean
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
