"""From formulas and the options of selection to the set of candidates that they name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaln, logit

from dprob_mcmc.candidates.linear.fits import Shrinkage
from dprob_mcmc.candidates.sets import Columns, join
from dprob_mcmc.candidates.spaces import Listed, ModelPrior, Searched, Space, Subsets
from dprob_mcmc.errors import InputError, require_between, require_choice, require_count, unknown
from dprob_mcmc.formulas import legacy
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.terms import Formula, Inputs, Part, margins
from dprob_mcmc.options import Options
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.reference.data import HELD
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints

_FORMS = '"uniform", ("bernoulli", p) or ("beta_binomial", a, b)'
_FEW_ROWS = 10


def selection(options: Options) -> dict[str, Any]:
    """Check these three options, and return them as fields of a `Specification`."""
    model_prior, max_terms = options.model_prior, options.max_terms
    search = "auto" if options.search is None else options.search
    require_choice("search", search, ("auto", "exact", "stochastic"))
    if max_terms is not None:
        require_count("max_terms", max_terms, least=0)
    if options.candidates is not None and (max_terms is not None or search == "stochastic"):
        raise InputError("max_terms= and search= apply to subsets, and not to candidates=.")
    prior: list[Any] | None
    match model_prior.tolist() if isinstance(model_prior, np.ndarray) else model_prior:
        case None | "uniform" | ["uniform"]:
            prior = None
        case ["bernoulli", chances]:
            by_term = dict(chances) if hasattr(chances, "keys") else None
            for chance in [chances] if by_term is None else by_term.values():
                if chance is not True and isinstance(chance, int | float) and chance == 1:
                    raise InputError("To keep a term in every model, name it in always=.")
                require_between("Each probability in model_prior", chance, 0, 1)
            named = {str(term): float(chance) for term, chance in (by_term or {}).items()}
            prior = ["bernoulli", float(chances) if by_term is None else named]
        case ["beta_binomial", a, b]:
            for value in (a, b):
                require_between("Each of a beta-binomial prior's a and b", value)
            prior = ["beta_binomial", float(a), float(b)]
        case _:
            raise InputError(f"model_prior must be {_FORMS}, not {model_prior!r}.")
    return {
        "model_prior": prior,
        "max_terms": max_terms if max_terms is None else int(max_terms),
        "search": search,
    }


def _model_prior(
    settings: list[Any] | None, terms: int, place_of: Callable[[str], int]
) -> ModelPrior:
    """Make the prior on the models. A term that a mapping leaves out has an even chance."""
    log_odds, sizes = np.zeros(terms), np.arange(terms + 1.0)
    match settings:
        case ["beta_binomial", a, b]:
            return ModelPrior(log_odds, betaln(a + sizes, b + terms - sizes))
        case ["bernoulli", Mapping() as chances]:
            for text, chance in chances.items():
                log_odds[place_of(text)] = logit(chance)
        case ["bernoulli", chance]:
            log_odds[:] = logit(chance)
    return ModelPrior(log_odds, 0 * sizes)


def named_terms(
    text: str, formula: Formula, read: Callable[..., Formula]
) -> tuple[list[int], bool]:
    """The positions of the terms in a label or a piece of formula, and if it has an intercept."""
    labels = [term.label for term in formula.terms]
    rest, leading = f"{text} + ", list[int]()
    while ahead := [i for i, label in enumerate(labels) if rest.startswith(f"{label} + ")]:
        rest = rest.removeprefix(f"{labels[ahead[0]]} + ")
        leading.append(ahead[0])
    if not rest:
        return sorted(set(leading)), True
    positions = {term.key: position for position, term in enumerate(formula.terms)}
    wanted = read(text, dot=formula.variables)
    if wanted.response not in (None, formula.response):
        raise InputError(f"The response in {text!r} is not the formula's. Leave it out.")
    for term in wanted.terms:
        if term.key not in positions:
            raise unknown("term", term.label, labels)
    return [positions[term.key] for term in wanted.terms], wanted.intercept


def _largest(design: Design, free: list[int], specification: Specification) -> tuple[int, bool]:
    """The most free terms in a model, and whether the rows are enough for all the terms. If they
    are not, no model has more columns than half the rows."""
    rows, width = design.values.shape
    kept, most = len(design.term_columns) - len(free), specification.max_terms
    if most is not None and most < kept:
        raise InputError(f"max_terms is {most}, but every model has {kept} terms by always=.")
    largest = len(free) if most is None else min(most - kept, len(free))
    sizes = sorted((len(design.term_columns[term]) for term in free), reverse=True)
    widths = width - sum(sizes) + np.cumsum([0, *sizes])
    room = rows - specification.response_kind.spare_rows
    if widths[largest] <= room:
        return largest, width <= room
    if most is not None:
        raise InputError(
            f"There are too few rows for max_terms={most}: such a model may have {widths[largest]} "
            f"coefficients, and there are {rows} complete rows. Lower it."
        )
    if rows < _FEW_ROWS or widths[min(1, len(free))] > rows // 2:
        return largest, True  # for the checks to refuse
    return int(np.flatnonzero(widths <= rows // 2)[-1]), False


def _is_searched(space: Subsets, specification: Specification, rows: int) -> bool:
    terms = len(space.free)
    is_iterative = specification.response_kind.measure == "discrete"
    cells = space.most * rows if is_iterative else 0
    if specification.search == "exact" and terms > limits.ENUMERATED_TERMS:
        raise InputError(
            f"The formula has {terms} terms to choose among, and an exact search takes at most "
            f"{limits.ENUMERATED_TERMS}. Leave search out, or keep some terms in every model with "
            "always=."
        )
    if specification.search == "auto":
        return terms > limits.ENUMERATED_TERMS or cells > limits.QUICK_GENERALISED_CELLS
    return specification.search == "stochastic" and terms > 0


def _subsets(
    design: Design, specification: Specification, read: Callable[..., Formula], prior: Shrinkage
) -> Subsets:
    terms = design.formula.terms
    kept = set[int]()
    for text in specification.always:
        positions, has_intercept = named_terms(text, design.formula, read)
        kept.update(positions)
        if not has_intercept:
            raise InputError(
                f"Every subset has an intercept, which always={text!r} would drop. List models "
                "without one in candidates=."
            )
    needs = [margins(term, terms, lambda part: design.parts[part].has_levels) for term in terms]
    for position in reversed(range(len(terms))):  # an interaction comes after its margins
        if position in kept:
            kept.update(needs[position])
    free = [position for position in range(len(terms)) if position not in kept]
    if len(free) > limits.FREE_TERMS:
        raise InputError(
            f"The formula has {len(free)} terms to choose among, and the limit is "
            f"{limits.FREE_TERMS}. Keep some in every model with always= (--always), or list the "
            "models with candidates= (--candidate)."
        )

    def place_of(text: str) -> int:
        named = named_terms(text, design.formula, read)[0]
        if len(named) != 1 or named[0] not in free:
            raise InputError(
                f"In model_prior, {text!r} must be one term, and not one that every model keeps."
            )
        return free.index(named[0])

    needed = np.array([i in needs[term] for term in free for i in free], dtype=bool)
    needed = needed.reshape(len(free), len(free))
    model_prior = _model_prior(specification.model_prior, len(free), place_of)
    fields = [term.label for term in terms], design.term_columns, free, needed, prior, model_prior
    subsets = Subsets(*fields, *_largest(design, free, specification))
    if _is_searched(subsets, specification, len(design.values)):
        return Searched(*fields, subsets.largest, subsets.has_room)
    return subsets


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
    mean_weight: float,
) -> Listed:
    """Make the list. A given covariance is over the noise at a weight of 1, ours at the mean."""
    terms: dict[frozenset[Part], str] = {}
    for design in designs.values():
        terms |= {term.key: term.label for term in design.formula.terms if term.key not in terms}
    keys = [{term.key for term in design.formula.terms} for design in designs.values()]
    given = specification.prior_covariance.items()
    covariances = {k: mean_weight * _covariance(k, matrix, designs[k].names) for k, matrix in given}
    labels = list(terms.values())

    def place_of(text: str) -> int:
        if text not in labels:
            raise unknown("term", text, labels)
        return labels.index(text)

    return Listed(
        terms=labels,
        labels=list(designs),
        members=np.array([[key in has for key in terms] for has in keys], dtype=bool),
        model_columns=columns,
        covariances=[covariances.get(label) for label in designs],
        prior=prior,
        model_prior=_model_prior(specification.model_prior, len(labels), place_of),
    )


def build(
    specification: Specification,
    frame: pd.DataFrame,
    formula: Formula,
    means: Mapping[str, Formula],
) -> tuple[Space, Columns]:
    """Make the set of models, which is the listed `means` or else the formula's subsets."""
    if not means and not formula.intercept:
        raise InputError("Every subset has an intercept. List models without one in candidates=.")
    for label, mean in means.items():
        if not mean.terms and not mean.intercept:
            raise InputError(f"Candidate {label!r} has no terms and no intercept.")
    rules, logical = specification.rules, specification.logical
    designs = [Design.build(mean, frame, rules, logical) for mean in means.values() or [formula]]
    if rules is legacy.FORMAT_1:
        legacy.warn_of_changes(designs, frame)
    products, positions = join(designs, rules)
    columns = Columns(designs, products)
    prior = Shrinkage.from_g(
        specification.g,
        flat_intercept=specification.mean != "zero",
        spends_rows=specification.mean == HELD,
    )
    if not means:
        return _subsets(designs[0], specification, specification.parser(frame), prior), columns
    weight = float(frame[specification.weights].mean()) if specification.weights else 1.0
    space = _listed(dict(zip(means, designs, strict=True)), positions, specification, prior, weight)
    if termless := [label for label, mean in means.items() if isinstance(mean, Inputs)]:
        if specification.model_prior:
            raise InputError(
                f"model_prior goes by the models' terms, and {termless[0]!r} has none."
            )
        flat = ModelPrior(np.zeros(0), np.zeros(1))
        space = replace(space, terms=[], members=space.members[:, :0], model_prior=flat)
    return space, columns
