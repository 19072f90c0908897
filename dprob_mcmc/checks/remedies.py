"""The filter through which all advice passes.

A remedy says what it changes. It is dropped if the model has that already, or if `fit` would refuse
it. It is then tried, and is advised only if the test no longer finds the fault. Where a candidate
has made the same change, the advice names that candidate.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.advice import Advice, Remedy
from dprob_mcmc.checks.recipes import Recipe, validated
from dprob_mcmc.checks.retests import Retests, design, spans
from dprob_mcmc.errors import InputError
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.leave_one_out import clear_margin, total
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Filter:
    """The judge of the remedies for one rejected candidate, whose `faults` are known."""

    retests: Retests
    faults: list[str]

    @property
    def problem(self) -> Problem:
        return self.retests.result.problem

    @cached_property
    def recipe(self) -> Recipe | None:
        return Recipe.of(self.problem, self.retests.model)

    def _bare(self, terms: Iterable[str]) -> Recipe:
        """A model of the formula's response that has only these terms."""
        response, family = self.problem.formula.response, self.problem.specification.response.name
        assert response is not None
        parsed = self.problem.read(" + ".join(terms) or "1").terms
        return Recipe(response.source, parsed, family=family)

    def _mended(self, remedy: Remedy) -> Recipe:
        """The recipe with a remedy. For a curve or a sampled model, it has only the new terms."""
        added = self._bare(remedy.terms)
        if not self.recipe:
            return added
        kept = [term for term in self.recipe.terms if term not in remedy.dropped]
        terms = {term.key: term for term in [*kept, *added.terms]}
        return replace(self.recipe, terms=tuple(terms.values()), **remedy.changes)

    def _accepted(self, remedy: Remedy) -> Problem | None:
        """The mended problem, unless the remedy changes nothing or `fit` would refuse it."""
        problem, recipe = self.problem, self.recipe
        if not recipe and (remedy.changes or remedy.adds_weights):
            return None
        try:
            recipes = [self._mended(remedy)]
            if remedy.adds_weights:  # the option applies to every candidate of the fit
                rest = [Recipe.of(problem, m) for m in range(len(problem.candidates.listed))]
                if problem.specification.weights or None in rest:
                    return None
                return validated(problem, *recipes, *filter(None, rest), adds_weights=True)
            if recipe and remedy.changes and recipes[0].noise == recipe.noise:
                return None
            mended = validated(problem, *recipes)
        except InputError:
            return None
        is_idle = remedy.terms and spans(problem, self.retests.model, design(mended, 0))
        return None if is_idle else mended

    def _holder(self, columns: Floats, like: Recipe | None = None) -> int | None:
        """The heaviest other candidate whose mean has these columns, and the noise of `like`."""
        problem = self.problem
        if not any(spans(problem, model, columns) for model in problem.space.widest):
            return None
        for other in self.retests.others:
            if like and not ((recipe := Recipe.of(problem, other)) and recipe.noise == like.noise):
                continue
            if spans(problem, other, columns):
                return other
        return None

    def _twin(self, remedy: Remedy, mended: Problem) -> int | None:
        """The candidate that is this one with the remedy, or has more besides."""
        if remedy.adds_weights:
            return None
        columns = design(mended, 0)
        if self.recipe:
            return self._holder(columns, self._mended(remedy))
        return self._holder(np.hstack([columns, design(self.problem, self.retests.model)]))

    def _predicts_worse(self, remedy: Remedy, mended: Problem) -> bool:
        """Whether a new scale predicts clearly worse. Wild noise can hide a fault in the mean."""
        scores = [
            fit.candidates.at_rows(model).left_out_log_density(fit.data.y) + fit.log_jacobian
            for fit, model in ((self.problem, self.retests.model), (mended, 0))
        ]
        lead, error = total(mended.by_fold(scores[0] - scores[1] - remedy.log_slope))
        return lead > clear_margin(error)

    def _tried(self, remedy: Remedy, mended: Problem, twin: int | None) -> dict[str, float]:
        """The p-values with the remedy, if it can be tried. Weights are for the user to find."""
        if remedy.adds_weights or not self.retests.are_affordable:
            return {}
        if twin is not None:
            return self.retests.candidate(twin).by_fault
        if not self.recipe:
            return self.retests.widened(design(mended, 0))
        aspects = ("mean",) if remedy.terms else self.retests.result.aspects
        return self.retests.mended(mended, aspects)

    def _already(self, remedy: Remedy) -> str:
        """Which candidates have some of the remedy's terms, in a sentence."""
        text = ""
        for term in remedy.terms:
            columns = design(validated(self.problem, self._bare([term])), 0)
            if (other := self._holder(columns)) is not None:
                text += f" The candidate {self.problem.space.label(other)} has {term} already."
        return text

    def _advised(self, part: str, remedy: Remedy, twin: int | None, p_value: float | None) -> str:
        what = "outlier" if part == "outlier" else f"fault in the {part}"
        test = "" if p_value is None else f" The test then finds no {what} (p = {p_value:.2g})."
        if twin is None:
            return f"{remedy.text}.{test}{self._already(remedy)}"
        return f"Use the candidate {self.problem.space.label(twin)}, which has {remedy.name}.{test}"

    def words(self, part: str, advice: Advice) -> str:
        """The first remedy that removes the fault and brings no other, or else the first that
        removes it, or else what was tried in vain."""
        flawed, failed = [], []
        for remedy in advice.remedies:
            if (mended := self._accepted(remedy)) is None:
                continue
            if "response" in remedy.changes and self._predicts_worse(remedy, mended):
                continue
            twin = self._twin(remedy, mended)
            p_values = self._tried(remedy, mended, twin)
            if p_values.get(part, 1) <= LEVEL:
                whose = "" if twin is None else f", as in {self.problem.space.label(twin)}"
                failed.append((len(remedy.terms), f"{remedy.name}{whose}"))
                continue
            text = self._advised(part, remedy, twin, p_values[part] if p_values else None)
            parts = self.retests.result.aspects
            sound = [name for name in parts if name not in self.faults]
            new = [name for name in sound if p_values.get(name, 1) * len(parts) <= LEVEL]
            if not new:
                return f"{advice.finding} {text}".strip()
            flawed.append(f"{text} But it finds a fault in the {new[0]}.")
        tried = max(failed, key=lambda entry: entry[0], default=None)
        in_vain = [tried and f"The test still finds this fault with {tried[1]}.", advice.otherwise]
        return " ".join(filter(None, [advice.finding, *(flawed[:1] or in_vain)]))
