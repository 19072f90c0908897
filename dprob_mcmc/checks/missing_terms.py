"""The terms that would close the gap between a candidate's mean and the reference's."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from dprob_mcmc.checks.advice import Remedy
from dprob_mcmc.checks.gap import Gap, simplest
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.wording import joined_by

_SOURCES, _LEAST_GAIN = 7, 0.02
_FIRST_STEPS, _MOST_STEPS = 3, 8
"""Each of a path's first steps is proposed, and then only its last."""


@dataclass(frozen=True)
class _Path:
    """Forward selection on the gap, among the terms of its leading predictors and pairs."""

    gap: Gap
    options: dict[tuple[int, ...], dict[str, Floats]]

    @classmethod
    def of(cls, gap: Gap) -> "_Path":
        shares, options = gap.shares(), {}
        ranked = sorted(shares, key=lambda axes: -max(shares[axes].values()))
        leading = ([axes for axes in ranked if len(axes) == size][:_SOURCES] for size in (1, 2))
        for axes in chain(*leading):
            if len(axes) == 1:
                columns = gap.curves(*axes)
            else:
                columns = {t: np.hstack(x) for t, x in gap.products((axes[0], axes[1])).items()}
            options[axes] = {term: columns[term] for term in shares[axes]}
        return cls(gap, options)

    def steps(self, thrift: float) -> Iterator[tuple[dict[str, Floats], float]]:
        """The terms so far, and the share that they close. A richer term replaces a poorer.

        Each term's gain is divided by its number of columns to the power `thrift`.
        """
        span, chosen = self.gap.candidate.span, dict[tuple[int, ...], str]()
        base, closed = span, 0.0
        while True:
            merits = {}
            for axes, by_term in self.options.items():
                gains = {term: self.gap.share(base, columns) for term, columns in by_term.items()}
                if gains[term := simplest(gains)] >= _LEAST_GAIN:
                    size = self.gap.added(base, by_term[term]).shape[1]
                    merits[axes, term] = gains[term] / size**thrift
            if not merits:
                return
            axes, chosen[axes] = max(merits, key=merits.__getitem__)
            terms = {term: self.options[axes][term] for axes, term in chosen.items()}
            base = np.hstack([span, self.gap.added(span, *terms.values())])
            earlier, closed = closed, self.gap.share(span, np.hstack(list(terms.values())))
            if closed <= earlier:
                return
            yield terms, closed

    def proposals(self) -> Iterator[tuple[list[str], float]]:
        """Sets of terms with their shares. Those of few columns, easier to read, come first."""
        seen = []
        for thrift in (0.5, 0.0):
            steps = list(islice(self.steps(thrift), _MOST_STEPS))
            for terms, share in steps[:_FIRST_STEPS] + steps[-1:]:
                if set(terms) not in seen:
                    seen.append(set(terms))
                    yield list(terms), share


def _with_terms(problem: Problem, model: int, terms: list[str], share: float) -> Remedy:
    """Propose these terms. A polynomial or spline replaces the plain predictor, its alias, and a
    product stands for its own parts."""
    recipe, dropped = Recipe.of(problem, model), []
    spelt_out = {text: set(problem.read(text).terms) for text in terms}
    terms = [t for t in terms if not any(spelt_out[t] < other for other in spelt_out.values())]
    added = problem.read(" + ".join(terms)).terms
    singles = [term for term in added if len(term.parts) == 1]
    curved = {t.variables[0] for t in singles if t.source.startswith(("poly(", "bs(", "C("))}
    for term in recipe.terms if recipe else ():
        is_plain = len(term.parts) == 1 and term.parts[0].is_column
        if is_plain and term.variables[0] in curved and term not in added:
            dropped.append(term)
    text = f"Add {joined_by(terms)}"
    if dropped:
        text += " in place of " if len(terms) == 1 else ", and drop "
        text += joined_by([term.source for term in dropped])
    text += f", which would close {min(share, 1):.0%} of the gap"
    is_short = len(terms) <= _FIRST_STEPS
    name = joined_by(terms) if is_short else f"{terms[0]} and {len(terms) - 1} more terms"
    return Remedy(text, name, tuple(terms), tuple(dropped))


def missing_terms(gap: Gap, model: int) -> Iterator[Remedy]:
    """Propose sets of terms to add, the simplest first."""
    for terms, share in _Path.of(gap).proposals():
        yield _with_terms(gap.result.problem, model, terms, share)
