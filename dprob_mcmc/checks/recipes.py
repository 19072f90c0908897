"""A candidate as a user would ask for it, so that a changed one can be put to `fit`'s checks."""

import warnings
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from dprob_mcmc.candidates.glm.request import GLM
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import DProbWarning
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.formulas import legacy
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Term
from dprob_mcmc.problem import validation
from dprob_mcmc.problem.members import KINDS
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.responses import Asked


def read(problem: Problem, text: str) -> Formula:
    frame, rules = problem.frame, legacy.numbered(problem.specification.formula_rules)
    factors = [name for name in frame if is_factor(frame[name])]
    return parse(text, list(frame), factors=factors, rules=rules)


@dataclass(frozen=True)
class Recipe:
    response: str
    terms: tuple[Term, ...]
    intercept: bool = True
    family: str = GAUSSIAN
    link: str | None = None
    zero_inflated: bool = False

    @classmethod
    def of(cls, problem: Problem, model: int) -> Self | None:
        """A curve or a sampled model has none."""
        specification, label = problem.specification, problem.space.label(model)
        kind = specification.kinds.get(label, {})
        if kind and not KINDS[kind["kind"]].has_terms:
            return None
        if specification.candidates:
            formula = read(problem, specification.candidates[label])
        else:
            space, formula = problem.space, problem.formula
            own = set(compress(space.terms, space.membership(np.array([model]))[0]))
            formula = replace(formula, terms=tuple(t for t in formula.terms if t.label in own))
        response = formula.response or problem.formula.response
        assert response is not None
        if family := specification.family:
            kind = family["listed"].get(label, {"family": family["name"], "link": family["link"]})
        noise = {key: kind[key] for key in ("family", "link", "zero_inflated") if key in kind}
        return cls(response.source, formula.terms, formula.intercept, **noise)

    @property
    def noise(self) -> tuple[str, str, bool]:
        """All that it says besides its mean."""
        return self.response, self.family, self.zero_inflated

    def request(self) -> GLM:
        right = Formula(None, self.terms, self.intercept, frozenset()).source
        own: Any = self
        return GLM(
            f"{self.response} ~ {right}",
            family=own.family,
            link=own.link,
            zero_inflated=self.zero_inflated,
        )


def _unused(name: str, problem: Problem) -> str:
    return _unused(f"{name}_", problem) if name in problem.frame else name


def validated(problem: Problem, *recipes: Recipe, adds_weights: bool = False) -> Problem:
    """The problem that `fit` would make of these candidates, with this fit's rows and options.

    It raises the `InputError` that `fit` would. The response is the first recipe's.
    """
    specification, frame, first = problem.specification, problem.frame.copy(), recipes[0]
    formula = f"{first.response} ~ {' + '.join(map(quote, problem.predictors))}"
    options: dict[str, Any] = {"weights": specification.weights, "g": specification.g}
    if adds_weights:
        options["weights"] = _unused("weight", problem)
        frame[options["weights"]] = np.linspace(1, 2, len(frame))
    if family := specification.family:
        trials = _unused("trials", problem) if family["trials"] else None
        if trials:
            frame[trials] = problem.sample.discrete[1].trials
        formula += f" + offset({family['offset']})" if family["offset"] else ""
        options["asked"] = Asked(family["name"], family["link"], trials)
    else:
        options["noise"] = specification.noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DProbWarning)
        found = validation.check(
            formula,
            frame,
            mean="zero" if specification.mean == "zero" else "constant",
            candidates={f"m{place}": own.request() for place, own in enumerate(recipes)},
            **options,
        ).problem
    return replace(found, sample=replace(found.sample, warps=problem.sample.warps))
