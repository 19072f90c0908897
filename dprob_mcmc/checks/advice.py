"""Changes to a candidate: how they are stated, and what an aspect proposes for a fault."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.dependence.settings import DependenceSettings
from dprob_mcmc.errors import DProbWarning
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Term
from dprob_mcmc.options import Options
from dprob_mcmc.problem import validation
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Recipe:
    """The response, terms and family of a linear or generalised linear candidate."""

    response: str
    terms: tuple[Term, ...]
    intercept: bool = True
    family: str = GAUSSIAN
    link: str | None = None
    zero_inflated: bool = False
    effects: tuple[str, ...] = ()
    """Its terms of group effects."""
    independent: bool = False

    @classmethod
    def of(cls, problem: Problem, model: int) -> Self | None:
        """A candidate's recipe, or None for a curve or a sampled model."""
        specification, label = problem.specification, problem.space.label(model)
        if specification.candidates:
            if (text := specification.candidates[label]) is None:
                return None
            formula = problem.read(text)
        else:
            space, formula = problem.space, problem.formula
            labels = set(compress(space.terms, space.membership(np.array([model]))[0]))
            formula = replace(formula, terms=tuple(t for t in formula.terms if t.label in labels))
        response = formula.response or problem.formula.response
        assert response is not None
        kind = specification.response.family_of(label) | specification.kinds.get(label, {})
        noise: dict[str, Any] = {
            key: kind[key] for key in ("family", "link", "zero_inflated") if key in kind
        }
        if related := specification.related:
            effects, noise["independent"] = related.of_candidate(label)
            noise["effects"] = tuple(effects)
        return cls(response.source, formula.terms, formula.intercept, **noise)

    @property
    def noise(self) -> tuple[object, ...]:
        """All that it says besides its mean."""
        return self.response, self.family, self.zero_inflated, self.effects, self.independent

    def request(self) -> GLM:
        """The recipe as an entry of `fit`'s list of candidates."""
        right = Formula(None, self.terms, self.intercept, frozenset()).source
        formula = " + ".join([f"{self.response} ~ {right}", *self.effects])
        noise: dict[str, Any] = {
            "zero_inflated": self.zero_inflated,
            "independent": self.independent,
        }
        return GLM(formula, family=self.family, link=self.link, **noise)


def _unused(name: str, problem: Problem) -> str:
    return _unused(f"{name}_", problem) if name in problem.frame else name


def validated(problem: Problem, *recipes: Recipe, adds_weights: bool = False) -> Problem:
    """The problem that `fit` would make of these candidates, with this fit's rows and options.

    It raises the `InputError` that `fit` would. The response is the first recipe's.
    """
    specification, frame, first = problem.specification, problem.frame.copy(), recipes[0]
    formula = f"{first.response} ~ {' + '.join(map(quote, problem.predictors))}"
    settings, response = specification.response, problem.data.response
    formula += f" + offset({settings.offset})" if settings.offset else ""
    related = specification.related or DependenceSettings()
    formula = " + ".join([formula, *related.effects])
    weights, trials = specification.weights, None
    if adds_weights:
        frame[weights := _unused("weight", problem)] = np.linspace(1, 2, len(frame))
    if settings.trials:
        frame[trials := _unused("trials", problem)] = response.trials
    options = Options(
        mean="zero" if specification.mean == "zero" else "constant",
        noise=specification.noise if len(response.references) > 1 else None,
        family=settings.name,
        link=settings.link,
        trials=trials,
        weights=weights,
        time=related.time,
        space=related.space or None,
        g=specification.g,
        candidates={f"m{place}": recipe.request() for place, recipe in enumerate(recipes)},
    )
    with warnings.catch_warnings(action="ignore", category=DProbWarning):
        mended = validation.check(formula, frame, options).problem
    return replace(mended, data=replace(mended.data, warps=problem.data.warps))


@dataclass(frozen=True)
class Remedy:
    """One change to a candidate that might remove a fault."""

    text: str
    """The advice, as a sentence with no full stop."""
    name: str
    """The change, as it would follow "with"."""
    terms: tuple[str, ...] = ()
    dropped: tuple[Term, ...] = ()
    """The candidate's terms that the new ones replace."""
    changes: dict[str, Any] = field(default_factory=dict)
    """New values for the other fields of the candidate's `Recipe`."""
    log_slope: Floats | float = 0.0
    """The log derivative of a new response with respect to the formula's own."""
    adds_weights: bool = False


@dataclass(frozen=True)
class Advice:
    """What was found about a fault, and what might mend it."""

    finding: str = ""
    remedies: Iterable[Remedy] = ()
    """The changes that might help, in the order to try them."""
    otherwise: str = ""
    """What to say if no remedy serves. It names no term, family or option."""


STUDENT = Remedy(
    'List the model as GLM(..., family="student_t")',
    "Student t noise",
    changes={"family": "student_t", "link": None},
)


def other_scales(problem: Problem, model: int) -> list[Remedy]:
    """Propose the logarithm and the root of a response that is a plain column."""
    recipe = Recipe.of(problem, model)
    if not recipe or not problem.data.response.has_scales:
        return []
    part = problem.read(f"{recipe.response} ~ 1").response
    if not part or not part.is_column or (y := problem.frame[part.variables[0]]).min() < 0:
        return []
    # A zero stands for the values up to halfway to the next, where the root's slope is finite.
    values = np.maximum(y.to_numpy(), y[y > 0].min() / 8)
    log, root = f"log({recipe.response})", f"sqrt({recipe.response})"
    # A family whose link is a transformation already gives way to the new scale.
    noise = {"family": GAUSSIAN, "link": None} if recipe.link not in (None, "identity") else {}
    return [
        Remedy(f"Model {new}", new, changes={"response": new, **noise}, log_slope=slope)
        for new, slope in ((log, -np.log(values)), (root, -np.log(4 * values) / 2))
    ]
