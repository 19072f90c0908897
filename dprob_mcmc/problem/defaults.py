"""What is settled about the reference once the data are checked: what it holds, and its warps."""

from collections.abc import Sequence
from dataclasses import replace

from dprob_mcmc.candidates.general.pool import MixedCandidates
from dprob_mcmc.errors import quoted, warn
from dprob_mcmc.formulas.terms import Term
from dprob_mcmc.problem.directions import Shape
from dprob_mcmc.problem.held import Held
from dprob_mcmc.problem.members import KINDS as MEMBERS
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.validation import Checked
from dprob_mcmc.reference.inputs import HELD
from dprob_mcmc.reference.kinds import KINDS
from dprob_mcmc.reference.warps import filled_share

_BLIND = 0.2
"""A predictor whose values fill less than this share of its range hides much from the kernel."""


def _terms(problem: Problem) -> list[Term]:
    return [term for design in problem.columns.designs for term in design.formula.terms]


def _shapes(problem: Problem) -> list[Shape]:
    """Of the candidates that may not be linear in their terms on the reference's scale."""
    pool, kinds = problem.candidates, list(problem.specification.kinds.values())
    tabulated = pool.tabulated if isinstance(pool, MixedCandidates) else {}
    has_other_link = set(problem.sample.plain_families) - {
        problem.sample.family and problem.sample.family.plain
    }
    return [
        Shape.of(
            problem.space.label(model),
            pool.at_rows(model),
            problem.sample,
            has_terms=not kinds or MEMBERS[kinds[model]["kind"]].has_terms,
        )
        for model in (problem.space.widest if has_other_link else tabulated)
    ]


def settle(checked: Checked, *, keep_scale: bool, also: Sequence[Term] = ()) -> Checked:
    """`keep_scale` is for bandwidths or priors that the user gave for the plain predictors.

    A reference that holds the candidates will `also` hold these terms.
    """
    problem, mean = checked.problem, checked.problem.specification.mean
    if mean == HELD:
        held = Held.choose(problem.rows, [*_terms(problem), *also], _shapes(problem))
        problem = problem.holding(held)
    if not keep_scale and mean != "zero":
        kind = KINDS[problem.specification.noise].load()
        problem = problem.with_sample(kind.shape(problem.sample))
    return note_squeezed(replace(checked, problem=problem))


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


def note_squeezed(checked: Checked) -> Checked:
    problem, sample = checked.problem, checked.problem.sample
    squeezed = [
        name
        for axis, name in enumerate(problem.predictors)
        if axis not in sample.warps
        and not sample.is_factor[axis]
        and filled_share(sample.unit[:, axis]) < _BLIND
    ]
    if not squeezed:
        return checked
    message = (
        "Far values or a long tail squeeze most rows into a small part of the range of "
        f"{quoted(squeezed)}, which this reference takes on its plain scale. It may miss a misfit "
        "among those rows. Put a logarithm of the column in the data, or check its far values."
    )
    warn(message)
    return replace(checked, warnings=[*checked.warnings, message])
