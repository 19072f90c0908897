"""What to try for a wrong mean: terms that close the gap to the reference, or another scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from dprob_mcmc.checks.gap import Gap, simplest
from dprob_mcmc.checks.recipes import Recipe, read
from dprob_mcmc.checks.remedies import Advice, Remedy
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats

_SOURCES, _LEAST_GAIN = 7, 0.02
_FIRST_STEPS, _MOST_STEPS = 3, 8
"""Each of a path's first steps is proposed, and then only its last."""
_PLAIN_GAP = 2.0
"""In noise variances. A gap whose sum of squares is less would not pay for one coefficient."""


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def other_scales(problem: Problem, model: int) -> list[Remedy]:
    """The logarithm and the root of a response that is a plain column."""
    recipe = Recipe.of(problem, model)
    if not recipe or problem.sample.counts is not None:
        return []
    part = read(problem, f"{recipe.response} ~ 1").response
    if not part or not part.is_column or (y := problem.frame[part.variables[0]]).min() < 0:
        return []
    # A zero stands for the values up to halfway to the next, where the root's slope is finite.
    values = np.maximum(y.to_numpy(), y[y > 0].min() / 8)
    slopes = {"log": -np.log(values), "sqrt": -np.log(4 * values) / 2}
    return [
        Remedy(f"Model {new}", new, changes={"response": new}, log_slope=slope)
        for function, slope in slopes.items()
        for new in [f"{function}({recipe.response})"]
    ]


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
            for axes, own in self.options.items():
                gains = {term: self.gap.share(base, columns) for term, columns in own.items()}
                if gains[term := simplest(gains)] >= _LEAST_GAIN:
                    size = self.gap.added(base, own[term]).shape[1]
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
        """Those of few columns come first, since they are easier to read."""
        seen = []
        for thrift in (0.5, 0.0):
            steps = list(islice(self.steps(thrift), _MOST_STEPS))
            for terms, share in steps[:_FIRST_STEPS] + steps[-1:]:
                if set(terms) not in seen:
                    seen.append(set(terms))
                    yield list(terms), share


def _with_terms(problem: Problem, model: int, terms: list[str], share: float) -> Remedy:
    """A polynomial or a spline takes the place of the plain predictor, which it would alias."""
    recipe, dropped = Recipe.of(problem, model), []
    added = read(problem, " + ".join(terms)).terms
    curved = {
        term.variables[0]
        for term in added
        if len(term.parts) == 1 and term.source.startswith(("poly(", "bs(", "C("))
    }
    for term in recipe.terms if recipe else ():
        is_plain = len(term.parts) == 1 and term.parts[0].is_column
        if is_plain and term.variables[0] in curved and term not in added:
            dropped.append(term)
    text = f"Add {_joined(terms)}"
    if dropped:
        text += " in place of " if len(terms) == 1 else ", and drop "
        text += _joined([term.source for term in dropped])
    text += f", which would close {min(share, 1):.0%} of the gap"
    name = (
        _joined(terms)
        if len(terms) <= _FIRST_STEPS
        else f"{terms[0]} and {len(terms) - 1} more terms"
    )
    return Remedy(text, name, tuple(terms), tuple(dropped))


def for_the_mean(result: Result, model: int, *, scale_first: bool = False) -> Advice:
    """`scale_first` is for a model whose noise is wrong too, since one new scale may mend both."""
    problem, gap = result.problem, Gap.of(result, model)
    steps = _Path.of(gap).proposals()
    added = (_with_terms(problem, model, terms, share) for terms, share in steps)
    first = islice(added, 0 if scale_first else 1)
    unit = gap.candidate.noise_variance if problem.sample.counts is None else 1.0
    where = (
        'plot_misfit shows where the mean is off, and predict with using="reference" follows it.'
        if gap.size > _PLAIN_GAP * unit
        else "The reference hardly differs from the model, so it misses the pattern too."
    )
    return Advice(
        remedies=chain(first, other_scales(problem, model), added),
        otherwise=f"No simple change that was tried mends it. {where} Rows that are not "
        "independent can look like this too.",
    )
