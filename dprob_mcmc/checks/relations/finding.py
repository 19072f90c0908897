"""The test itself, and what its finding costs.

Each suspect's statistic is the score for its variance: the sum of the products of the residuals
that it would make alike. The test takes the largest z-score, and compares it with the largest in
each replicate, so that it allows for how many suspects there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.checks.gap import beyond
from dprob_mcmc.checks.outcome import DEPENDENCE_LEVEL
from dprob_mcmc.checks.relations.smoothing import smooth_columns
from dprob_mcmc.checks.relations.suspects import ORDER, Suspect, suspects
from dprob_mcmc.dependence.component import Component, Profile
from dprob_mcmc.dependence.covariance import by_row
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.dependence.resampling import resampled, wild_at_draws
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks

_FEWEST_SPARE_ROWS = 10
FEWEST_REPLICATES, _MOST_REPLICATES = 200, 1000
_CELLS, _CELLS_AT_ONCE = 500_000, 2**22
_WORTH_A_SLOPE = 4.0
"""The gain in log likelihood for which a grouping's slope is named beside its intercept."""
_STREAM = 2**30
"""No replicate of another test has this number."""
_SETTLED = 0.25
"""A statistic that varies less than this, beside what it could, is fixed by the model's own fit."""


def _affinity(component: Component, values: Floats) -> Floats:
    """By column of values, the sum of the products that a component would make positive."""
    layout, steps = (
        component.layout,
        component.steps(np.array([p.centre for p in component.priors.values()])),
    )
    sums = layout.from_rows @ values
    total = ((sums**2).sum(axis=0) - (layout.loadings.values**2).sum(axis=1) @ values**2) / 2
    for places, weights in zip(layout.step_places.T[1:], (steps.T / steps[:, 0])[1:], strict=True):
        total -= weights @ (sums * sums[places])
    return total


def _statistics(suspect: Suspect, weighted: Floats) -> Floats:
    """By statistic and column. A field that is declared has its likeliest fault fitted already, so
    it gets a statistic for each distance, which may show a season or a cycle."""
    if suspect.is_declared:
        return suspect.component.profile(weighted).values
    return _affinity(suspect.component, weighted)[None]


def _standardised(values: Floats, least: Floats | float = 0.0) -> Floats:
    """By row, the z-scores among the replicates, or zeros if those vary less than the least."""
    sds = values[:, 1:].std(axis=1)
    sds = np.where(sds > least + 1e-300, sds, np.inf)
    return (values - values[:, 1:].mean(axis=1, keepdims=True)) / sds[:, None]


def _scores(fit: GeneralisedLeastSquares, tried: list[Suspect], seed: int) -> Floats:
    """By suspect, the z-score of the data and then of each replicate."""
    rows, rng = len(fit.root), runner.generator(seed, _STREAM)
    count = FEWEST_REPLICATES if len(fit.logs) else _CELLS // rows
    count = int(np.clip(count, FEWEST_REPLICATES, _MOST_REPLICATES))

    def statistics(innovations: Floats) -> list[Floats]:
        return [_statistics(suspect, by_row(fit.root, innovations)) for suspect in tried]

    batches = blocks(count - 1, _CELLS_AT_ONCE // rows)
    parts = (
        statistics(resampled(fit, batch.stop - batch.start, rng, wild_at_draws))
        for batch in batches
    )
    values = map(np.hstack, zip(statistics(fit.observed[:, None]), *parts, strict=True))
    free = statistics(fit.observed[:, None] * rng.choice([-1.0, 1.0], (rows, 30)))
    scores = (_standardised(v, _SETTLED * f.std(axis=1)) for v, f in zip(values, free, strict=True))
    return _standardised(np.array([each.max(axis=0) for each in scores]))


def _merit(fit: GeneralisedLeastSquares) -> float:
    return fit.log_posterior(fit.logs) - len(fit.logs)


@dataclass(frozen=True)
class Finding:
    """What the test has found of one candidate."""

    fit: GeneralisedLeastSquares
    """The candidate's own regression."""
    tried: list[Suspect]
    scores: Floats

    @classmethod
    def of(
        cls, problem: Problem, clues: Sequence[Clue], fit: GeneralisedLeastSquares, seed: int
    ) -> Self | None:
        """Test a candidate's regression. There is no finding if there is nothing to try."""
        if fit.freedom < _FEWEST_SPARE_ROWS or not fit.is_noisy:
            return None
        if not (tried := suspects(problem, clues, fit.structure)):
            return cls(fit, [], np.zeros((0, 1))) if problem.data.structure else None
        curves = by_row(fit.root, smooth_columns(problem.data, clues, fit.freedom))
        wider = replace(fit, span=np.hstack([fit.span, beyond(fit.span, curves, 1e-6)]))
        return cls(fit, tried, _scores(wider.refitted(), tried, seed)) if wider.is_noisy else None

    @cached_property
    def _handicapped(self) -> Floats:
        return self.scores - np.reshape([suspect.handicap for suspect in self.tried], (-1, 1))

    @property
    def p_value(self) -> float:
        largest = self._handicapped.max(axis=0, initial=-np.inf)
        return float(np.mean(largest >= largest[0]))

    @property
    def is_clear(self) -> bool:
        return self.p_value <= DEPENDENCE_LEVEL

    @property
    def leading(self) -> Suspect:
        """The suspect with the largest z-score."""
        return self.tried[int(self._handicapped[:, 0].argmax())]

    @cached_property
    def _explanations(self) -> list[list[Suspect]]:
        """The suspects that would pass the test alone. Those of one grouping go together."""
        alone = (self.scores >= self.scores[:, :1]).mean(axis=1)
        by_cause: dict[str, list[Suspect]] = {}
        for suspect, p_value in zip(self.tried, alone, strict=True):
            if p_value <= DEPENDENCE_LEVEL or suspect is self.leading:
                by_cause.setdefault(suspect.grouping or suspect.finding, []).append(suspect)
        # The order is only a stand-in, for a column that explains it.
        named = [each for each in by_cause.values() if each[0].component.columns != (ORDER,)]
        return named if any(not each[0].slope for each in named) else list(by_cause.values())

    def _with(self, added: list[Suspect]) -> GeneralisedLeastSquares:
        new = [suspect.component for suspect in added if not suspect.is_declared]
        structure = replace(self.fit.structure, components=(*self.fit.structure.components, *new))
        logs = np.append(self.fit.logs, structure.centre[len(self.fit.logs) :])
        return replace(self.fit, structure=structure, logs=logs).refitted()

    @cached_property
    def _best(self) -> tuple[list[Suspect], GeneralisedLeastSquares]:
        fits = [(each, self._with(each)) for each in self._explanations]
        culprits, fit = max(fits, key=lambda pair: _merit(pair[1]))
        # Large intercepts can hide a slope from its score.
        for other in self.tried:
            if other.slope and other.grouping == culprits[0].grouping and other not in culprits:
                if (
                    _merit(wider := self._with([*culprits, other]))
                    > _merit(fit) + _WORTH_A_SLOPE - 1
                ):
                    culprits, fit = [*culprits, other], wider
        return culprits, fit

    @property
    def culprits(self) -> list[Suspect]:
        """The suspects that explain the residuals best."""
        return self._best[0]

    @property
    def group_term(self) -> str | None:
        """The culprits as a term of a formula, if they are group effects."""
        grouping, slopes = self.culprits[0].grouping, [s.slope for s in self.culprits if s.slope]
        return f"({' + '.join(slopes) or 1} | {grouping})" if grouping else None

    @property
    def mended(self) -> GeneralisedLeastSquares:
        """The regression that allows for them."""
        return self._best[1]

    def is_measured_by(self, reference: Structure | None) -> bool:
        """Whether a reference has what was found, and so can say what leaving it out costs."""
        theirs = reference.components if reference else ()
        return all(
            not suspect.is_declared
            and any(
                (part.columns, part.is_noise) == (wanted.columns, wanted.is_noise)
                and (not suspect.slope or len(part.priors) > 1)
                for part in theirs
            )
            for suspect, wanted in ((suspect, suspect.component) for suspect in self.culprits)
        )

    def profile(self) -> Profile:
        """Summarise the candidate's residuals, and then its replicates', along the component that
        the test has found, or else its own last, or else the leading suspect."""
        own, fit = self.fit.structure.components, self.fit
        if self.is_clear or not own:
            own = ((self.culprits[0] if self.is_clear else self.leading).component,)
        count = min(FEWEST_REPLICATES, _CELLS_AT_ONCE // len(fit.root))
        innovations = np.column_stack(
            [fit.observed, resampled(fit, count, runner.generator(0, _STREAM))]
        )
        residuals = by_row(fit.covariance.diagonal**-0.5, fit.covariance.times(innovations))
        return own[-1].profile(residuals / fit.sd)

    @property
    def effective_rows(self) -> float:
        """How many independent rows would tell as much about the overall level."""
        covariance, root = self.mended.covariance, self.fit.root
        return float(root @ covariance.solve(root) / (root**2 / covariance.diagonal).mean())

    def understatements(self, columns: Floats) -> Floats:
        """For each weighted column of a design, how many times too small its standard error is."""

        def variances(fit: GeneralisedLeastSquares) -> Floats:
            return (
                fit.rss
                * np.linalg.pinv(fit.covariance.products(columns), hermitian=True).diagonal()
            )

        return np.sqrt(variances(self.mended) / variances(self.fit))
