"""Everything that can be refused before any sampling."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprob_mcmc.candidates.general.pool import MixedCandidates
from dprob_mcmc.candidates.glm.pool import GeneralisedCandidates
from dprob_mcmc.candidates.linear.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.data.columns import as_frame
from dprob_mcmc.errors import InputError, quoted, require_between, require_choice, unknown, warn
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.rules import CURRENT
from dprob_mcmc.problem import counts, selection
from dprob_mcmc.problem.listing import Listing, weights_refusal
from dprob_mcmc.problem.mixing import Kept
from dprob_mcmc.problem.preparation import Prepared, prepare
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.responses import Asked, resolve
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.problem.weights import checked as checked_weights
from dprob_mcmc.reference.gaussian.shaping import leaves_noise
from dprob_mcmc.reference.inputs import HELD, MEANS
from dprob_mcmc.reference.kinds import NOISES

_SMALL_COUNT = 5


@dataclass(frozen=True)
class Checked:
    problem: Problem
    dropped_rows: int
    warnings: list[str]
    """Already issued."""


def _always(always: Any, prepared: Prepared) -> list[str]:
    if always is None:
        return []
    texts = (
        list(always) if isinstance(always, Iterable) and not isinstance(always, str) else [always]
    )
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"always must be a list of terms, not {always!r}.")
    if texts and prepared.candidates:
        raise InputError(
            "always= applies to subsets. With candidates=, put the terms in each formula."
        )
    left_out = {*prepared.left_out, *map(quote, prepared.left_out)}
    return [text for text in texts if text not in left_out]


def _covariances(given: Any, prepared: Prepared) -> dict[str, list[list[float]]]:
    if given is None:
        return {}
    if not prepared.candidates or not isinstance(given, Mapping):
        raise InputError("prior_covariance must be a dict of matrices, by label of candidates=.")
    for label in given:
        if label not in prepared.candidates:
            raise unknown("candidate", str(label), prepared.candidates)
    try:
        return {
            label: np.atleast_2d(np.asarray(matrix, dtype=float)).tolist()
            for label, matrix in given.items()
        }
    except (TypeError, ValueError):
        raise InputError("Each prior covariance must be a square matrix of numbers.") from None


def _check_response(problem: Problem) -> list[str]:
    values, name = problem.scaling.response, problem.response_name
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(f"The response {name} is constant, so there is nothing to model.")
    if np.ptp(values) < 1e-100:
        raise InputError(f"The response {name} varies by less than 1e-100. Rescale it.")
    if len(np.unique(values)) == 2:
        return [
            f"The response {name} is binary, and the models are Gaussian. The D-probabilities "
            'compare linear probability models. For logistic regression, give family="bernoulli" '
            "(--family bernoulli)."
        ]
    if values.min() == 0 and values.mean() < _SMALL_COUNT and not (values % 1).any():
        return [
            f"The response {name} looks like small counts, and the models are Gaussian. If it is, "
            'give family="poisson" or "negative_binomial" (--family), or "binomial" with trials=.'
        ]
    return []


def _check_models(problem: Problem) -> list[str]:
    geometry, space, aliased = problem.geometry, problem.space, dict[str, None]()
    is_gaussian = problem.sample.counts is None
    spare = 3 if is_gaussian else 0  # rows, to learn the noise from
    rounding = (1e-15 * np.abs(problem.sample.response).max()) ** 2 * geometry.rows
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
        if is_gaussian and fit.rss <= max(1e-16 * geometry.total_ss, rounding):
            raise InputError(
                f"The model {label!r} fits the response exactly, so there is no noise to measure "
                "a divergence by. Is the response computed from the predictors?"
            )
        aliased |= dict.fromkeys(
            problem.columns.names[c] for c in problem.candidates.fit(model).aliased
        )
    if not aliased:
        return []
    return [
        f"Aliased columns: {quoted(aliased)}. Each is a combination of columns before it, as when "
        "a cell of an interaction is empty or a spline has a knot at or past its end. A model "
        "with such a column is scored by its rank, and the column gets no coefficient."
    ]


def _check_trend(problem: Problem) -> None:
    sample = problem.sample
    if sample.mean != "linear":
        return
    columns, rows = sample.trend.shape[1], len(sample.distinct_rows())
    if rows < columns + 3:
        raise InputError(
            f'There are too few rows for mean="linear": its trend has {columns} coefficients and '
            f'needs {columns + 3} different rows, but there are {rows}. Use mean="constant".'
        )
    if not leaves_noise(sample):
        raise InputError(
            "The reference's linear trend fits the response exactly, so there is no noise to "
            "measure a divergence by. Is the response computed from the predictors?"
        )


def _match(listing: Listing, formula: Any, asked: Asked) -> None:
    """Sampled models are checked against the rows that the formulas leave."""
    resolved = resolve(formula, listing.data.reset_index(drop=True), listing.candidates, asked)
    prepared = prepare(resolved.formula, resolved.data, resolved.candidates, resolved.auxiliary)
    family = resolved.settings and resolved.settings | {"listed": {}}
    bare = Specification(
        prepared.formula, "constant", None, [], {"1": "1"}, {}, CURRENT.number, family=family
    )
    listing.match(Problem.build(bare, prepared.frame), prepared.dropped_rows, resolved)


def _with_fair_noise(
    problem: Problem, pool: MixedCandidates, noise: str | None, may_be_flexible: bool
) -> tuple[Problem, list[str]]:
    """A Gaussian reference would favour the candidates whose noise is like its own."""
    others = [pool.space.label(model) for model, own in pool.tabulated.items() if not own.is_normal]
    if not others or problem.specification.noise != "gaussian":
        return problem, []
    if noise is None and may_be_flexible:
        return replace(problem, specification=replace(problem.specification, noise="flexible")), []
    return problem, [
        f"The reference's noise is normal with one variance in {problem.response_name}, and that "
        f"of {quoted(others)} is not. The comparison is unfair to such models, even if they are "
        "true. "
        'Use noise="flexible", which needs method="mcmc" and PyMC\'s own sampler.'
    ]


def check(
    formula: Any,
    data: Any,
    *,
    mean: str | None,
    noise: str | None = None,
    g: float | None = None,
    candidates: Any = None,
    always: Any = None,
    prior_covariance: Any = None,
    model_prior: Any = None,
    max_terms: Any = None,
    search: Any = None,
    weights: Any = None,
    asked: Asked | None = None,
    may_be_flexible: bool = False,
    is_soft: bool | None = None,
    holds: bool = False,
) -> Checked:
    """If the reference `holds` the candidates, `defaults.settle` will choose how."""
    if mean is not None:
        require_choice("mean", mean, MEANS)
    if noise is not None:
        require_choice("noise", noise, NOISES)
    if g is not None:
        require_between("g", g)
    listing, asked = Listing.read(candidates, data), asked or Asked()
    stated = {"family": asked.family, "link": asked.link}  # for `evaluate` to inherit
    formula, asked = listing.completed(formula, asked)
    if listing.live:
        _match(listing, formula, asked)
    resolved = resolve(formula, listing.data, listing.candidates, asked)
    gaussian = {
        "noise=": noise,
        "g=": g,
        "prior_covariance=": prior_covariance,
        "weights=": weights,
    }
    for name, value in (gaussian | {'mean="zero"': mean == "zero" or None}).items():
        if resolved.settings and value is not None:
            raise InputError(f"{name} is for the Gaussian family alone. Leave it out.")
    auxiliary = resolved.auxiliary
    if weights is not None:
        checked_weights(weights, as_frame(data))
        auxiliary = [quote(weights)]
    prepared = prepare(resolved.formula, resolved.data, resolved.candidates, auxiliary)
    kinds = listing.kinds(resolved, prepared.formula, prepared.candidates or {}, prepared.frame)
    specification = Specification(
        formula=prepared.formula,
        mean=HELD if holds else mean or "constant",
        g=None if g is None else float(g),
        always=_always(always, prepared),
        candidates=prepared.candidates,
        prior_covariance=_covariances(prior_covariance, prepared),
        formula_rules=CURRENT.number,
        logical=prepared.logical,
        noise=noise or "gaussian",
        family=resolved.settings,
        kinds={label: own | {"asked": stated} for label, own in kinds.items()},
        groups=listing.groups,
        is_soft=is_soft,
        weights=weights,
        **selection.checked(model_prior, max_terms, search, is_listed=candidates is not None),
    )
    if weights is not None and specification.kinds:
        raise weights_refusal(
            specification.kinds, prepared.formula, prepared.candidates or {}, list(prepared.frame)
        )
    for label in specification.prior_covariance:
        if specification.kinds and specification.kinds[label]["kind"] != "linear":
            raise InputError(
                f"prior_covariance is for Gaussian formulas, and {label!r} is not one."
            )
    labels = list(specification.kinds)
    kept = Kept(live={labels.index(label): own for label, own in listing.live.items()})
    problem = Problem.build(specification, prepared.frame, kept)
    warnings = [*resolved.warnings, *prepared.warnings, *listing.warnings, *kept.warnings]
    if g is not None and kinds and all(own["kind"] != "linear" for own in kinds.values()):
        warnings.append("g= is the prior of Gaussian formulas, and no candidate is one.")
    plain, space = problem.candidates, problem.space
    if isinstance(space, Subsets) and max_terms is None and not space.has_room:
        warnings.append(
            f"The {len(problem.frame)} rows are too few for all the terms together, so no model "
            f"has more than {space.largest + len(space.terms) - len(space.free)} of them. "
            "max_terms= (--max-terms) changes that."
        )
    if isinstance(plain, MixedCandidates):
        problem, notes = _with_fair_noise(problem, plain, noise, may_be_flexible)
        plain, warnings = plain.plain, warnings + notes
    if isinstance(plain, GeneralisedCandidates):
        warnings += _check_models(problem) + counts.check_models(plain, problem.columns)
    else:
        warnings += _check_response(problem) + _check_models(problem)
        _check_trend(problem)
    for message in warnings:
        warn(message)
    return Checked(problem, prepared.dropped_rows, warnings)
