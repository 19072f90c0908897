"""The choice of one step: the move whose leave-one-out gain most exceeds its price."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.repair import moves
from dprob_mcmc.checks.repair.bench import Bench, QuickFit
from dprob_mcmc.checks.repair.moves import Move
from dprob_mcmc.results.leave_one_out import total
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.wording import joined_by

_PER_PARAMETER = 0.5
"""The nats that a parameter must earn, beyond the one that leave-one-out takes for it."""
_FOR_THE_ERROR = 0.5
"""The share of a continuous response's gain that goes by its squared error, on the starting scale.
The log score alone would give up the mean of the noisiest rows for the spread of the quietest."""
_NEGLIGIBLE = 0.1
"""A step that gains less than this share of the tolerance is not worth reading."""
_WORSE = 1.01
"""No step may make the leave-one-out error so many times the starting model's."""
_FITTED, _FOLLOWED, _FITTED_AHEAD, _MOST_SIDE_TERMS = 6, 4, 3, 3


@dataclass(frozen=True)
class Mend:
    """A move that has been fitted."""

    words: str
    fit: QuickFit
    gains: Floats
    """By row, its gain in the leave-one-out score."""
    price: float = 0.0

    @property
    def merit(self) -> float:
        """Its gain, less its price."""
        return float(self.gains.sum()) - self.price

    @property
    def gain_se(self) -> float:
        """The standard error of its gain."""
        return total(self.gains)[1]

    @property
    def margin(self) -> float:
        """Its merit, less a standard error. A step pays if this is positive, which rules out a gain
        that rests on one row, or that is only the luck of the best of many moves."""
        return self.merit - self.gain_se


def _by_merit(steps: Iterable[Mend | None]) -> list[Mend]:
    return sorted(filter(None, steps), key=lambda step: -step.merit)


@dataclass(frozen=True)
class Chooser:
    """Chooses steps on a bench, given the fit of the starting model."""

    bench: Bench
    first: QuickFit

    def _tried(self, fit: QuickFit, move: Move) -> Mend | None:
        if not (new := self.bench.fit(move.recipe, fit)):
            return None
        if new.recipe.effects != fit.recipe.effects and not fit.variances:
            return None  # the groups are too many to be fitted here
        price = move.handicap + _PER_PARAMETER * (new.size - fit.size)
        return Mend(move.words, new, self._gains(fit, new), price)

    def _gains(self, old: QuickFit, new: QuickFit) -> Floats:
        """By row, what one fit gains on another."""
        gains = new.log_densities - old.log_densities
        if not self.bench.response.has_scales or old.error == new.error:
            return gains
        unit = (old.error**2 - new.error**2) / np.log(old.error / new.error)
        return gains + _FOR_THE_ERROR * ((old.errors**2 - new.errors**2) / unit - gains)

    def _promising(self, fit: QuickFit, options: Iterable[Move], most: int) -> list[Mend]:
        """Fit those of some further terms that the score test puts first. The best comes first."""
        merits = {}
        for move in options:
            gain, rank = self.bench.promise(fit, move.side, move.terms)
            if rank:
                merits[move] = gain - move.handicap - (_PER_PARAMETER + 1) * rank
        best = sorted((move for move in merits if merits[move] > 0), key=lambda m: -merits[m])
        return _by_merit(self._tried(fit, move) for move in best[:most])

    def _followed(self, step: Mend) -> Mend:
        """The step, and the best term after it if one pays."""
        options = moves.term_moves(self.bench, step.fit.recipe)
        for after in self._promising(step.fit, options, _FITTED_AHEAD):
            if after.margin > 0:
                words = f"{step.words}, and {after.words}"
                return Mend(words, after.fit, step.gains + after.gains, step.price + after.price)
        return step

    def _pruned(self, step: Mend) -> Mend:
        """Take out what earlier steps added, if it would not pay after this one."""
        fit, dropped = step.fit, list[str]()
        while True:
            tried = _by_merit(self._tried(fit, m) for m in moves.undoings(self.bench, fit.recipe))
            needless = (each for each in tried if each.merit > -each.gain_se)
            if not (best := next(filter(self._is_safe, needless), None)):
                break
            fit, dropped = best.fit, [*dropped, best.words]
        words = f"{step.words}, in place of {joined_by(dropped)}" if dropped else step.words
        return replace(step, words=words, fit=fit)

    def _is_safe(self, step: Mend) -> bool:
        return step.fit.error <= _WORSE * self.first.error

    def steps(self, fit: QuickFit) -> Iterator[Mend]:
        """The steps that pay, the best first. Another scale or family may pay only with a further
        term, as log(y) does with log(x). So each is judged with the best term after it."""
        bench = self.bench
        least = _NEGLIGIBLE * np.log1p(bench.response.tolerance) * len(bench.rows)
        steps = self._promising(fit, moves.term_moves(bench, fit.recipe), _FITTED)
        of_terms = [step for step in steps if step.margin > 0]
        of_noise = _by_merit(self._tried(fit, m) for m in moves.noise_moves(bench, fit.recipe))
        leading = [*of_terms[:1], *of_noise[:_FOLLOWED]]
        pairs = [(step, self._followed(step)) for step in leading]
        pairs += [(step, step) for step in of_terms[1:]]
        for alone, both in sorted(pairs, key=lambda pair: -pair[1].merit):
            for step in (alone, both):
                if step.margin > 0 and step.fit.score - fit.score > least and self._is_safe(step):
                    yield self._pruned(step)
                    break

    def side_formulas(self, argument: str) -> Iterator[str]:
        """Ever longer formulas for the spread or the zeros, for as long as a further term pays."""
        fit = self.first
        for _ in range(_MOST_SIDE_TERMS):
            options = moves.side_moves(self.bench, fit.recipe, argument)
            if not (steps := self._promising(fit, options, _FITTED)) or steps[0].merit <= 0:
                return
            yield getattr((fit := steps[0].fit).recipe, argument)


def chooser_for(bench: Bench, recipe: Recipe) -> Chooser | None:
    """Start from a recipe, unless it has no finite fit."""
    first = bench.fit(recipe)
    return Chooser(bench, first) if first else None
