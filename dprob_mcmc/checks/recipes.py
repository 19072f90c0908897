"""A candidate as a user would ask for it, so that a changed one can be put to `fit`'s checks."""

import warnings
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.errors import DProbWarning
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Term
from dprob_mcmc.options import Options
from dprob_mcmc.problem import validation
from dprob_mcmc.problem.problem import Problem


@dataclass(frozen=True)
class Recipe:
    """The response, terms and family of a linear or generalised linear candidate."""

    response: str
    terms: tuple[Term, ...]
    intercept: bool = True
    family: str = GAUSSIAN
    link: str | None = None
    zero_inflated: bool = False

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
        noise = {key: kind[key] for key in ("family", "link", "zero_inflated") if key in kind}
        return cls(response.source, formula.terms, formula.intercept, **noise)

    @property
    def noise(self) -> tuple[str, str, bool]:
        """All that it says besides its mean."""
        return self.response, self.family, self.zero_inflated

    def request(self) -> GLM:
        """The recipe as an entry of `fit`'s list of candidates."""
        right = Formula(None, self.terms, self.intercept, frozenset()).source
        formula = f"{self.response} ~ {right}"
        return GLM(formula, family=self.family, link=self.link, zero_inflated=self.zero_inflated)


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
        g=specification.g,
        candidates={f"m{place}": recipe.request() for place, recipe in enumerate(recipes)},
    )
    with warnings.catch_warnings(action="ignore", category=DProbWarning):
        mended = validation.check(formula, frame, options).problem
    return replace(mended, data=replace(mended.data, warps=problem.data.warps))
