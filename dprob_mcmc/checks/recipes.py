"""A candidate in a form that can be edited, and the way back to the arguments of `fit`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.dependence.settings import DependenceSettings
from dprob_mcmc.errors import DProbWarning
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Term
from dprob_mcmc.options import Options
from dprob_mcmc.problem import validation
from dprob_mcmc.problem.problem import Problem

_OF_GLM = [field.name for field in fields(GLM)][1:]


@dataclass(frozen=True)
class Recipe:
    """The response and the terms of a formula, with the other arguments of its `GLM`."""

    response: str
    terms: tuple[Term, ...]
    intercept: bool = True
    family: str = GAUSSIAN
    link: str | None = None
    spread: str | None = None
    zero_inflated: bool | str = False
    hurdle: bool | str = False
    truncated: bool = False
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
        noise: dict[str, Any] = {key: kind[key] for key in _OF_GLM if key in kind}
        if related := specification.related:
            effects, noise["independent"] = related.of_candidate(label)
            noise["effects"] = tuple(effects)
        return cls(response.source, formula.terms, formula.intercept, **noise)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of its `GLM`."""
        link = self.link or FAMILIES[self.family].links[0]
        return {name: getattr(self, name) for name in _OF_GLM} | {"link": link}

    @property
    def noise(self) -> tuple[object, ...]:
        """All that it says besides its mean."""
        return self.response, self.effects, *self.arguments.values()

    @property
    def formula(self) -> str:
        right = Formula(None, self.terms, self.intercept, frozenset()).source
        return " + ".join([f"{self.response} ~ {right}", *self.effects])

    def request(self) -> GLM:
        """The recipe as an entry of `fit`'s list of candidates."""
        return GLM(self.formula, **self.arguments)

    @property
    def code(self) -> str:
        """The same as Python, without the arguments that may be left out."""
        given = {name: value for name, value in self.arguments.items() if value}
        if given["link"] == FAMILIES[self.family].links[0]:
            del given["link"]
        if given == {"family": GAUSSIAN}:
            return _as_code(self.formula)
        arguments = (f"{name}={_as_code(value)}" for name, value in given.items())
        return f"dp.GLM({', '.join([_as_code(self.formula), *arguments])})"


def _as_code(value: object) -> str:
    text = repr(value)
    return f'"{text[1:-1]}"' if text[0] == "'" and '"' not in text else text


def fit_arguments(problem: Problem, recipes: Mapping[str, Recipe]) -> tuple[str, Options]:
    """The formula and the options that list these candidates, with this fit's predictors and all
    that it knows of its rows. The response is the first recipe's."""
    specification, left = problem.specification, next(iter(recipes.values())).response
    settings, related = specification.response, specification.related or DependenceSettings()
    if settings.trials and not settings.asked["trials"]:
        left = f"cbind({left}, ({settings.trials}) - {left})"
    predictors = [name for name in problem.predictors if name not in specification.groups]
    offset = [f"offset({settings.offset})"] if settings.offset else []
    options = Options(
        family=settings.name,
        link=settings.link,
        trials=settings.asked.get("trials"),
        weights=specification.weights,
        time=related.time,
        space=related.space or None,
        g=specification.g,
        candidates={label: recipe.request() for label, recipe in recipes.items()},
    )
    terms = [*map(quote, predictors or problem.predictors), *offset, *related.effects]
    return f"{left} ~ {' + '.join(terms)}", options


def as_given(problem: Problem, frame: pd.DataFrame) -> pd.DataFrame:
    """A copy of some stored rows, with the response as `fit` would have been given it."""
    assert problem.formula.response is not None
    name, settings = problem.formula.response.variables[0], problem.specification.response
    return frame.assign(**{name: problem.data.response.as_given(frame[name], settings)})


def validated(
    problem: Problem,
    *recipes: Recipe,
    adds_weights: bool = False,
    frame: pd.DataFrame | None = None,
) -> Problem:
    """The problem that `fit` would make of these candidates, with this fit's options and its rows,
    or those of `frame`. It raises the `InputError` that `fit` would."""
    specification, frame = (
        problem.specification,
        as_given(problem, problem.frame if frame is None else frame),
    )
    formula, options = fit_arguments(problem, {f"m{i}": each for i, each in enumerate(recipes)})
    options = replace(
        options,
        mean="zero" if specification.mean == "zero" else "constant",
        noise=specification.noise if len(problem.data.response.references) > 1 else None,
    )
    if adds_weights:
        frame[weights := max(frame, key=len) + "_"] = np.linspace(1, 2, len(frame))
        options = replace(options, weights=weights)
    with warnings.catch_warnings(action="ignore", category=DProbWarning):
        mended = validation.check(formula, frame, options).problem
    warps = {
        mended.predictors.index(name): problem.data.warps[problem.predictors.index(name)]
        for name in specification.warps
        if name in mended.predictors
    }
    counted = replace(mended.specification, frequencies=specification.frequencies)
    return replace(mended, specification=counted, data=replace(mended.data, warps=warps))
