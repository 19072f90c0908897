"""Everything that can be refused before any sampling."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprob_mcmc.candidates.glm.candidates import GeneralisedSet
from dprob_mcmc.candidates.linear.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.data.columns import as_frame
from dprob_mcmc.errors import InputError, quoted, require_choice, unknown, warn
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.options import Options
from dprob_mcmc.problem import clues, dependence, listing, spaces
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.frequencies import repeated
from dprob_mcmc.problem.mixing import CandidateStates
from dprob_mcmc.problem.preparation import CleanData
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.proportions import require_proportions
from dprob_mcmc.problem.sampled import Matcher, completed, placed
from dprob_mcmc.problem.separation import check_generalised
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.problem.subsets import written_out
from dprob_mcmc.problem.weights import checked as checked_weights
from dprob_mcmc.reference.data import HELD, MEANS
from dprob_mcmc.reference.gp.shaping import leaves_noise
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.support.arrays import one_blas_thread


@dataclass(frozen=True)
class Analysis:
    """A problem that has passed the checks, with what they had to say."""

    problem: Problem
    dropped_rows: int
    warnings: list[str]
    """Already issued."""
    clues: list[Clue]
    """The columns that hint at related rows, whether or not the formula has them."""


def _always(always: Any, clean: CleanData) -> list[str]:
    if always is None:
        return []
    is_list = isinstance(always, Iterable) and not isinstance(always, str)
    texts = list(always) if is_list else [always]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"always must be a list of terms, not {always!r}.")
    if texts and clean.candidates:
        raise InputError(
            "always= applies to subsets. With candidates=, put the terms in each formula."
        )
    left_out = {*clean.left_out, *map(quote, clean.left_out)}
    return [text for text in texts if text not in left_out]


def _covariances(given: Any, clean: CleanData) -> dict[str, list[list[float]]]:
    if given is None:
        return {}
    if not clean.candidates or not isinstance(given, Mapping):
        raise InputError("prior_covariance must be a dict of matrices, by label of candidates=.")
    for label in given:
        if label not in clean.candidates:
            raise unknown("candidate", str(label), clean.candidates)
    try:
        return {
            label: np.atleast_2d(np.asarray(matrix, dtype=float)).tolist()
            for label, matrix in given.items()
        }
    except (TypeError, ValueError):
        raise InputError("Each prior covariance must be a square matrix of numbers.") from None


def _check_models(problem: Problem) -> list[str]:
    geometry, space, aliased = problem.geometry, problem.space, dict[str, None]()
    spare, names = problem.data.response.spare_rows, problem.columns.names
    rounding = (1e-15 * np.abs(problem.data.y).max()) ** 2 * geometry.rows
    for model in space.widest:
        columns, label = space.columns(model), space.label(model)
        if geometry.rows < len(columns) + spare:
            raise InputError(
                f"There are too few rows: the model {label!r} has {len(columns)} coefficients and "
                f"needs {len(columns) + spare} complete rows, but there are {geometry.rows}. "
                "Use fewer terms."
            )
        fit = fit_columns(geometry, columns, Shrinkage())
        if np.abs(fit.root).max() > 1e13:  # rounding error has passed for a new direction
            raise InputError(
                f"The columns of the model {label!r} are too nearly collinear to tell its rank. "
                "Lower the df or degree of a spline or polynomial, or use fewer terms."
            )
        if spare and fit.rss <= max(1e-16 * geometry.total_ss, rounding):
            raise InputError(
                f"The model {label!r} fits the response exactly, so there is no noise to measure "
                "a divergence by. Is the response computed from the predictors?"
            )
        aliased |= dict.fromkeys(names[c] for c in problem.candidates.fit(model).aliased)
    if not aliased:
        return []
    return [
        f"Aliased columns: {quoted(aliased)}. Each is a combination of columns before it, as when "
        "a cell of an interaction is empty or a spline has a knot at or past its end. A model "
        "with such a column is scored by its rank, and the column gets no coefficient."
    ]


def _check_trend(problem: Problem) -> None:
    data = problem.data
    if data.mean != "linear":
        return
    columns, rows = data.trend.shape[1], len(data.distinct_rows())
    if rows < columns + 3:
        raise InputError(
            f'There are too few rows for mean="linear": its trend has {columns} coefficients and '
            f'needs {columns + 3} different rows, but there are {rows}. Use mean="constant".'
        )
    if not leaves_noise(data):
        raise InputError(
            "The reference's linear trend fits the response exactly, so there is no noise to "
            "measure a divergence by. Is the response computed from the predictors?"
        )


def _with_fair_noise(
    problem: Problem, may_be_flexible: bool, is_alone: bool
) -> tuple[Problem, list[str]]:
    """A Gaussian reference would favour the candidates whose noise is like its own. Nor could it
    see the spread or the shape of a model that is checked alone."""
    tabulated = problem.candidates.tabulated.items()
    others = [problem.space.label(model) for model, fitted in tabulated if fitted.has_own_noise]
    if not (others or is_alone) or problem.specification.noise != "gaussian":
        return problem, []
    if may_be_flexible and not problem.data.has_copies:
        return replace(problem, specification=replace(problem.specification, noise="flexible")), []
    if not others:
        return problem, []
    return problem, [
        f"The reference's noise is normal with one variance in {problem.response_name}, and that "
        f"of {quoted(others)} is not. The comparison is unfair to such models, even if they are "
        'true. Use noise="flexible", which takes no fixed hyperparameters, no other sampler than '
        "PyMC's, and no rows that are copies."
    ]


def _check_priors(specification: Specification) -> list[str]:
    others = [label for label, kind in specification.kinds.items() if kind["kind"] != "linear"]
    for label in specification.prior_covariance:
        if label in others:
            raise InputError(
                f"prior_covariance is for Gaussian formulas, and {label!r} is not one."
            )
    if specification.g is not None and others and len(others) == len(specification.kinds):
        return ["g= is the prior of Gaussian formulas, and no candidate is one."]
    return []


def _check_room(problem: Problem) -> list[str]:
    space = problem.space
    if (
        not isinstance(space, Subsets)
        or space.has_room
        or problem.specification.max_terms is not None
    ):
        return []
    return [
        f"The {len(problem.frame)} rows are too few for all the terms together, so no model "
        f"has more than {space.largest + len(space.terms) - len(space.free)} of them. "
        "max_terms= (--max-terms) changes that."
    ]


def _check_candidates(problem: Problem) -> list[str]:
    response = replace(problem.data.response, values=problem.scaling.response)
    notes = response.cautions(problem.response_name) + _check_models(problem)
    if isinstance(plain := problem.candidates.closed_forms, GeneralisedSet):
        return notes + check_generalised(plain, problem.columns)
    _check_trend(problem)
    return notes


@one_blas_thread()
def check(
    formula: Any,
    data: Any,
    options: Options,
    *,
    holds: bool = False,
    may_be_flexible: bool = False,
    is_soft: bool | None = None,
) -> Analysis:
    """Turn the user's arguments into a problem, or refuse them.

    If the reference `holds` the candidates, `defaults.settle` will choose how. If it
    `may_be_flexible`, it is made so for noise that is not normal, or a model that is checked alone.
    """
    formula_given = formula
    how: dict[str, Any] = {"holds": holds, "may_be_flexible": may_be_flexible, "is_soft": is_soft}
    if options.mean is not None:
        require_choice("mean", options.mean, MEANS)
    if options.noise is not None:
        require_choice("noise", options.noise, ContinuousResponse.references)
    stated = {"family": options.family, "link": options.link}  # for `evaluate` to inherit
    matcher = Matcher(repeated(as_frame(data), options.frequencies))
    entries = placed(
        formula, matcher.table, listing.read_entries(options.candidates, matcher.table)
    )
    related = dependence.declare(formula, matcher.table, entries, options)
    formula, options = completed(related.formula, matcher.table, related.entries, options)
    entries = matcher.matched(formula, related.entries, options)
    declared = listing.declare(formula, matcher.table, entries, options)
    if options.weights is not None:
        checked_weights(options.weights, matcher.table)
    clean = listing.cleaned(declared, entries, options.weights, related.besides)
    kinds = listing.kinds_of(entries, declared.settings, clean)
    specification = Specification(
        formula=clean.formula,
        mean=HELD if holds else options.mean or "constant",
        g=None if options.g is None else float(options.g),
        always=_always(options.always, clean),
        candidates=clean.candidates,
        prior_covariance=_covariances(options.prior_covariance, clean),
        formula_rules=CURRENT.number,
        logical=clean.logical,
        noise=options.noise or "gaussian",
        family=declared.settings.stored,
        kinds={label: kind | {"asked": stated} for label, kind in kinds.items()},
        groups=matcher.groups,
        is_soft=is_soft,
        weights=options.weights,
        dependence=related.at(clean),
        frequencies=options.frequencies,
        are_subsets=options.are_subsets,
        **spaces.selection(options),
    )
    if not (entries or listing.has_subsets(family := declared.settings.name)):
        effects = related.settings.effects if related.settings else []
        subsets = written_out(specification, clean, family).items()
        listed = {label: " + ".join([text, *effects]) for label, text in subsets}
        options = replace(options, candidates=listed, always=None, max_terms=None, search=None)
        return check(formula_given, data, replace(options, are_subsets=True), **how)
    specification = dependence.suited(specification, clean)
    if kinds and options.weights is not None:
        listing.refuse_weights(kinds, clean)
    require_proportions(kinds, clean)
    of_priors = _check_priors(specification)
    adapters = {model: e.adapter for model, e in enumerate(entries.values()) if e.adapter}
    problem = Problem.build(specification, clean.frame, CandidateStates(adapters=adapters))
    is_free = may_be_flexible and options.noise is None
    problem, of_noise = _with_fair_noise(problem, is_free, options.is_alone)
    warnings = [*declared.warnings, *clean.warnings, *matcher.warnings, *related.warnings]
    warnings += problem.states.warnings
    warnings += of_priors + _check_room(problem) + of_noise + _check_candidates(problem)
    for message in warnings:
        warn(message)
    # The copies of a row are alike in every column, which is no sign that they are related.
    found = [] if options.frequencies else clues.find(matcher.table.iloc[clean.kept], problem)
    return Analysis(problem, clean.dropped_rows, warnings, found)
