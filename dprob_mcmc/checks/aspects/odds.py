"""The odds: whether each predictor has the same effect at every cut between ordered levels.

The statistic is a Bayes factor over the predictors, from Neyman's C(alpha) scores for an effect
that changes from cut to cut. Those allow for the fitted parameters, so nothing is fitted again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import orth
from scipy.special import logsumexp

from dprob_mcmc.checks.advice import Advice, other_links, side_formulas
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.evidence import STRENGTHS, over_strengths
from dprob_mcmc.checks.outcome import lowest
from dprob_mcmc.checks.replicates.base import CountReplicates
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats

_STEADY_WEIGHT = 2.0
"""The prior weight of an effect that changes steadily over the cuts, against 1 for any change."""


@dataclass(frozen=True)
class CutScores:
    """The scores of moves in a model's cumulative log odds, at each level that a row might have."""

    chances: Floats
    by_cut: Floats
    """By row, level and cut."""
    fitted: Floats
    """Orthonormal scores of the moves that the model's parameters make, weighted by `chances`."""

    @classmethod
    def of(cls, chances: Floats, span: Floats) -> Self:
        """Take the levels' chances by row, and the columns along which the model's mean moves."""
        chances = chances.clip(1e-10) / chances.clip(1e-10).sum(axis=1, keepdims=True)
        below, levels = chances.cumsum(axis=1)[:, :-1], chances.shape[1]
        signs = np.eye(levels, levels - 1) - np.eye(levels, levels - 1, -1)
        by_cut = signs * (below * (1 - below))[:, None] / chances[..., None]
        moves = np.concatenate([by_cut, by_cut.sum(axis=2, keepdims=True) * span[:, None]], axis=2)
        weighted = (moves * np.sqrt(chances)[..., None]).reshape(chances.size, -1)
        return cls(chances, by_cut, orth(weighted / np.linalg.norm(weighted, axis=0), 1e-8))

    def standardised(self, columns: Floats, contrasts: Floats, values: Floats) -> Floats:
        """By direction and data set, independent standard scores of these columns' effects changing
        by these contrasts of the cuts. `values` are by data set and row."""
        roots = np.sqrt(self.chances)[..., None]
        moves = (self.by_cut @ contrasts * roots)[..., None] * columns[:, None, None]
        moves = moves.reshape(self.chances.size, -1)
        moves /= np.linalg.norm(moves, axis=0).clip(1e-300)
        vectors, sizes, _ = np.linalg.svd(moves - self.fitted @ (self.fitted.T @ moves), False)
        scores = vectors[:, sizes > 1e-4].reshape(*self.chances.shape, -1) / roots
        is_at = (values == level for level in range(self.chances.shape[1]))
        return np.sum([rows @ scores[:, level] for level, rows in enumerate(is_at)], axis=0).T

    def log_evidence(self, data: Data, values: Floats) -> Floats:
        """By predictor, and last for the fitted level, and by data set: the log Bayes factor."""
        cuts, mean = self.by_cut.shape[2], self.chances @ np.arange(self.chances.shape[1])
        effects = [data.main_effect(axis, data.unit) for axis in range(len(data.is_factor))]
        contrasts = np.linspace(-1, 1, cuts)[:, None], np.eye(cuts)[:, 1:]
        weights = np.array([[_STEADY_WEIGHT], [1.0]]) / (1 + _STEADY_WEIGHT)

        def factors(columns: Floats) -> Iterator[Floats]:
            for contrast in contrasts:
                scores = self.standardised(columns - columns.mean(axis=0), contrast, values)
                scores -= scores[:, 1:].mean(axis=1, keepdims=True) if len(values) > 1 else 0
                signal = STRENGTHS[:, None] / np.sqrt(max(len(scores), 1))
                squares = (scores**2).sum(axis=0) * signal / (1 + signal)
                yield over_strengths((squares - len(scores) * np.log1p(signal)) / 2)

        return np.array([logsumexp([*factors(x)], 0, weights) for x in (*effects, mean[:, None])])


class OddsAspect(Aspect):
    """Odds that are not proportional."""

    name = "odds"
    fault = "the odds are not proportional"
    own_noise_fault = "its effects do not change from cut to cut as it says"

    def p_value(self, replicates: CountReplicates) -> float:
        chances, span, values = replicates.by_level()
        evidence = CutScores.of(chances, span).log_evidence(replicates.problem.data, values)
        return lowest(-logsumexp(evidence, axis=0))

    def floor(self, case: Case) -> float:
        return 1.0

    def _culprit(self, case: Case) -> str:
        data, fitted = case.result.problem.data, case.fitted
        levels = np.tile(np.arange(data.y.max() + 1), (data.rows, 1))
        span = fitted.span / fitted.working.term_weight[:, None]
        scores = CutScores.of(np.exp(fitted.log_density(levels)), span)
        return data.predictors[int(scores.log_evidence(data, data.y[None])[:-1].argmax())]

    def consequence(self, case: Case) -> str:
        return f"the effect of {self._culprit(case)} differs from one cut to another"

    def advice(self, case: Case) -> Advice:
        problem = case.result.problem
        return Advice(
            f"The levels spread differently along {self._culprit(case)}.",
            [*side_formulas(problem, case.model, "spread"), *other_links(problem, case.model)],
            "Fit each cut as a binary response of its own, to see how their effects differ.",
        )
