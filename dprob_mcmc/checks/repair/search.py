"""The path from a starting model, a step at a time, until the test finds no more misfit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dprob_mcmc.checks.calibration import DEFAULT_REPLICATES, DEFAULT_SIMULATION, is_rejected
from dprob_mcmc.checks.kinds import replicates_of
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.checks.recipes import Recipe, validated
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.checks.repair.bench import Bench, QuickFit
from dprob_mcmc.checks.repair.steps import Chooser, Mend, chooser_for
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.groups import split_groups
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.problem import Problem

MOST_STEPS = 12
_PLAIN_MARGIN = 1.0
"""A step that pays with so many nats to spare shows a misfit, with no need of the test."""


def _may_have_groups(recipe: Recipe) -> bool:
    return not (recipe.spread or recipe.hurdle or recipe.truncated)


@dataclass(frozen=True)
class Repair:
    """A search on a bench's fitted rows."""

    bench: Bench
    clues: Sequence[Clue]
    seed: int
    is_a_fold: bool = False
    """Whether it only measures the search, so that `fit` will never be given its models."""

    def _problem(self, *recipes: Recipe) -> Problem:
        bench = self.bench
        return validated(bench.problem, *recipes, frame=bench.frame.iloc[bench.rows])

    def _replicates(self, recipe: Recipe) -> Replicates:
        problem, count = self._problem(recipe), DEFAULT_REPLICATES + 1
        aspects = problem.data.response.aspects
        trial = Trial(0, False, count, self.seed, DEFAULT_SIMULATION, 1, 1, False, aspects)
        clues = [clue.take(self.bench.rows) for clue in self.clues if clue.is_news_to(problem)]
        return replicates_of(None, problem, trial, clues=clues)

    def _with_groups(
        self, fit: QuickFit, finding: Finding | None, with_slopes: bool
    ) -> Mend | None:
        """Add the group effects that the test has found. They are for the standard errors' sake,
        so they need not pay. A wrong mean can pass for slopes, so those wait until it is mended."""
        recipe, names = fit.recipe, list(self.bench.frame)
        if not (finding and finding.is_clear and (term := finding.group_term)):
            return None
        (new,) = split_groups(term, names)[1]
        new = new if with_slopes else replace(new, effects=replace(new.effects, terms=()))
        old = [each for source in recipe.effects for each in split_groups(source, names)[1]]
        slopes = [t for each in (*old, new) if each.by == new.by for t in each.effects.terms]
        new = replace(new, effects=replace(new.effects, terms=tuple(dict.fromkeys(slopes))))
        effects = (*(each.source for each in old if each.by != new.by), new.source)
        if effects == recipe.effects or not self._is_allowed(
            mended := replace(recipe, effects=effects)
        ):
            return None
        if not (grouped := self.bench.fit(mended, fit)):
            return None
        return Mend(f"add {new.source}", grouped, grouped.log_densities - fit.log_densities)

    def _is_allowed(self, recipe: Recipe) -> bool:
        """Whether `fit` takes its mean and its group effects. The moves see to the rest."""
        if recipe.effects and not _may_have_groups(recipe):
            return False
        if self.is_a_fold:
            return True
        try:
            self._problem(replace(self.bench.start, terms=recipe.terms, effects=recipe.effects))
        except InputError:
            return False
        return True

    def _next(self, chooser: Chooser, fit: QuickFit, seen: set[Recipe]) -> Mend | None:
        """The test is slower than the choice of a step, so it is made only where it decides."""

        def best() -> Mend | None:
            steps = (step for step in chooser.steps(fit) if step.fit.recipe not in seen)
            return next((step for step in steps if self._is_allowed(step.fit.recipe)), None)

        is_first = fit is chooser.first
        step = None if is_first else best()
        if step and step.margin > _PLAIN_MARGIN:
            return step
        if not (is_first or step or _may_have_groups(fit.recipe)):
            return None
        try:
            replicates = self._replicates(fit.recipe)
        except InputError:
            return step
        if grouped := self._with_groups(fit, replicates.relations, not is_first):
            return grouped
        if not ((is_first or step) and is_rejected(replicates)):
            return None
        return step or best() or self._with_groups(fit, replicates.relations, True)

    def path(self) -> tuple[QuickFit, list[Mend]]:
        """The starting model's fit, and the steps from it."""
        if not (chooser := chooser_for(self.bench, self.bench.start)):
            raise InputError("Its likelihood has no finite maximum for the search to start from.")
        steps, fit, seen = list[Mend](), chooser.first, {self.bench.start}
        while len(steps) < MOST_STEPS and (step := self._next(chooser, fit, seen)):
            steps, fit = [*steps, step], step.fit
            seen.add(fit.recipe)
        return chooser.first, steps
