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
        own = self.problem.read(" + ".join(terms) or "1").terms
        return Recipe(response.source, own, family=family)

    def _mended(self, remedy: Remedy) -> Recipe:
        """For a curve or a sampled model, it holds only the new terms."""
        added = self._bare(remedy.terms)
        if not self.recipe:
            return added
        kept = [term for term in self.recipe.terms if term not in remedy.dropped]
        terms = {term.key: term for term in [*kept, *added.terms]}
        return replace(self.recipe, terms=tuple(terms.values()), **remedy.changes)

    def _accepted(self, remedy: Remedy) -> Problem | None:
        """The mended problem, unless the remedy changes nothing or `fit` would refuse it."""
        problem, own = self.problem, self.recipe
        if not own and (remedy.changes or remedy.adds_weights):
            return None
        try:
            recipes = [self._mended(remedy)]
            if remedy.adds_weights:  # the option applies to every candidate of the fit
                rest = [Recipe.of(problem, m) for m in range(len(problem.candidates.listed))]
                if problem.specification.weights or None in rest:
                    return None
                return validated(problem, *recipes, *filter(None, rest), adds_weights=True)
            if own and remedy.changes and recipes[0].noise == own.noise:
                return None
            found = validated(problem, *recipes)
        except InputError:
            return None
        if remedy.terms and spans(problem, self.retests.model, design(found, 0)):
            return None
        return found

    def _holder(self, columns: Floats, like: Recipe | None = None) -> int | None:
        """The heaviest other candidate whose mean has these columns, and the noise of `like`."""
        problem = self.problem
        if not any(spans(problem, model, columns) for model in problem.space.widest):
            return None
        for other in self.retests.others:
            if like and not ((own := Recipe.of(problem, other)) and own.noise == like.noise):
                continue
            if spans(problem, other, columns):
                return other
        return None

    def _twin(self, remedy: Remedy, mended: Problem) -> int | None:
        """The candidate that is this one with the remedy, or has more besides."""
        if remedy.adds_weights:
            return None
        if self.recipe:
            return self._holder(design(mended, 0), self._mended(remedy))
        return self._holder(
            np.hstack([design(mended, 0), design(self.problem, self.retests.model)])
        )

    def _predicts_worse(self, remedy: Remedy, mended: Problem) -> bool:
        """Another scale can hide a fault in the mean, by making the noise wild."""
        scores = [
            own.candidates.at_rows(model).left_out_log_density(own.data.y) + own.log_jacobian
            for own, model in ((self.problem, self.retests.model), (mended, 0))
        ]
        lead, error = total(scores[0] - scores[1] - remedy.log_slope)
        return lead > clear_margin(error)

    def _tried(self, remedy: Remedy, mended: Problem, twin: int | None) -> dict[str, float]:
        """The p-values with the remedy, if it can be tried. Weights are for the user to find."""
        if remedy.adds_weights or not self.retests.are_affordable:
            return {}
        if twin is not None:
            return self.retests.candidate(twin).by_fault
        if not self.recipe:
            return self.retests.widened(design(mended, 0))
        return self.retests.mended(
            mended, ("mean",) if remedy.terms else self.retests.result.aspects
        )

    def _already(self, remedy: Remedy) -> str:
        """Which candidates have some of the remedy's terms, in a sentence."""
        found = []
        for term in remedy.terms:
            columns = design(validated(self.problem, self._bare([term])), 0)
            if (other := self._holder(columns)) is not None:
                found.append(
                    f" The candidate {self.problem.space.label(other)} has {term} already."
                )
        return "".join(found)

    def _advised(self, part: str, remedy: Remedy, twin: int | None, found: dict[str, float]) -> str:
        if twin is None:
            text = f"{remedy.text}."
        else:
            text = f"Use the candidate {self.problem.space.label(twin)}, which has {remedy.name}."
        if found:
            what = "outlier" if part == "outlier" else f"fault in the {part}"
            text += f" The test then finds no {what} (p = {found[part]:.2g})."
        return text if twin is not None else text + self._already(remedy)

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
            found = self._tried(remedy, mended, twin)
            if found.get(part, 1) <= LEVEL:
                whose = "" if twin is None else f", as in {self.problem.space.label(twin)}"
                failed.append((len(remedy.terms), f"{remedy.name}{whose}"))
                continue
            text = self._advised(part, remedy, twin, found)
            parts = self.retests.result.aspects
            sound = [own for own in parts if own not in self.faults]
            new = [own for own in sound if found.get(own, 1) * len(parts) <= LEVEL]
            if not new:
                return f"{advice.finding} {text}".strip()
            flawed.append(f"{text} But it finds a fault in the {new[0]}.")
        tried = max(failed, key=lambda own: own[0], default=None)
        in_vain = [tried and f"The test still finds this fault with {tried[1]}.", advice.otherwise]
        return " ".join(filter(None, [advice.finding, *(flawed[:1] or in_vain)]))
