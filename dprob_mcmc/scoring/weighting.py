"""Exact totals over a stream of models, in memory that does not grow with their number."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dprob_mcmc.candidates.spaces import Listed, Space
from dprob_mcmc.support.arrays import Floats, Ints

ALL_UP_TO = 1024
"""A space of at most this many subsets is kept whole. A larger one keeps its leading models."""
LEADING = 512
STAND_INS = 2048


@dataclass(frozen=True)
class Errors:
    """The Monte Carlo errors of a stochastic search, and whether its chains agree."""

    inclusion: Floats
    log_total: float
    gap: float
    """The largest difference in an inclusion probability between the chains that began with no
    terms and those that began with many."""
    agree: bool
    sweeps: int

    def warnings(self) -> list[str]:
        if self.agree and self.inclusion.max() <= 0.02:
            return []
        fault = (
            f"leaves a Monte Carlo error of {self.inclusion.max():.2f} in an inclusion probability"
            if self.agree
            else f"has runs that disagree, by {self.gap:.2f} in an inclusion probability"
        )
        return [
            f"The search among the subsets {fault}. Use fewer terms, max_terms=, or a sparser "
            "model_prior."
        ]


@dataclass(frozen=True)
class Weighting:
    """Weights over a whole space. A score is a log weight, up to a constant."""

    count: float
    log_total: float
    inclusion: Floats
    effective_models: float
    leading: Ints
    """The heaviest models, best first."""
    leading_scores: Floats
    stand_ins: Ints
    """Models whose `stand_in_weights` give an unbiased average over the whole space.

    This is a priority sample (Duffield, Lund and Thorup, 2007): every heavy model with its own
    weight, and a random few that carry the weight of the rest. A small space is its own sample.
    """
    stand_in_weights: Floats
    errors: Errors | None = None


class _Top:
    """The entries with the largest keys so far."""

    def __init__(self, size: int) -> None:
        self._size, self.threshold = size, -np.inf
        self.keys, self.scores, self.models = np.empty(0), np.empty(0), np.empty(0, dtype=np.int64)

    def add(self, keys: Floats, scores: Floats, models: Ints) -> None:
        new = np.flatnonzero(keys > self.threshold)
        if len(new):
            keys = np.append(self.keys, keys[new])
            order = np.argsort(-keys, kind="stable")
            if len(order) > self._size:
                self.threshold, order = keys[order[self._size]], order[: self._size]
            self.keys = keys[order]
            self.scores = np.append(self.scores, scores[new])[order]
            self.models = np.append(self.models, models[new])[order]


class _Totals:
    """Running sums of one estimator's weights, with its leading models and its stand-ins."""

    def __init__(self, space: Space) -> None:
        self._space, self._count = space, 0
        self._peak, self._total, self._squares = -np.inf, 0.0, 0.0
        self._by_term = np.zeros(len(space.terms))
        self._whole = max(ALL_UP_TO, len(space.labels) if isinstance(space, Listed) else 0)
        self._leading, self._sample = _Top(self._whole), _Top(max(STAND_INS, self._whole))
        self._rng = np.random.default_rng(0)

    def add(self, models: Ints, scores: Floats) -> None:
        if not np.isfinite(scores).all():
            raise FloatingPointError("A model's score is not finite. Rescale the response.")
        peak = max(self._peak, float(scores.max()))
        decay, weights = np.exp(self._peak - peak), np.exp((scores - peak).clip(-300))
        self._count, self._peak = self._count + len(models), peak
        self._total = self._total * decay + weights.sum()
        self._squares = self._squares * decay**2 + weights @ weights
        self._by_term = self._by_term * decay + self._space.weight_by_term(models, weights)
        self._leading.add(scores, scores, models)
        self._sample.add(scores + self._rng.standard_exponential(len(scores)), scores, models)

    def result(self) -> Weighting:
        sample, kept = self._sample, slice(None if self._count <= self._whole else LEADING)
        weights = np.exp(np.maximum(sample.scores, sample.threshold) - self._peak)
        return Weighting(
            count=self._count,
            log_total=self._peak + float(np.log(self._total)),
            inclusion=(self._by_term / self._total).clip(0, 1),
            effective_models=float(self._total**2 / self._squares),
            leading=self._leading.models[kept],
            leading_scores=self._leading.scores[kept],
            stand_ins=sample.models,
            stand_in_weights=weights / weights.sum(),
        )


def weigh(space: Space, stream: Iterable[tuple[Ints, Floats]]) -> list[Weighting]:
    """Sum a stream of blocks of models into one weighting for each row of their scores."""
    totals: list[_Totals] = []
    for models, scores in stream:
        totals = totals or [_Totals(space) for _ in scores]
        for total, row in zip(totals, scores, strict=True):
            total.add(models, row)
    return [total.result() for total in totals]
