"""A stochastic search among subsets, by Gibbs sampling in many chains at once.

A term's inclusion probability is the mean of its chance given the other terms, which is far less
noisy than a count. The chains are independent, so their spread gives the Monte Carlo error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from dprob_mcmc.candidates.sets import Scorer
from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.scoring.weighting import LEADING, STAND_INS, Errors, Weighting
from dprob_mcmc.support.arrays import Bools, Floats, spaced

_SWEEPS = 256
CHAINS = 32
TARGET_ERROR = 0.002
_WORK, _FIRST_SWEEPS, _MOST_SWEEPS = 4e10, 8, 4096
_CLIMBERS, _MOST_CLIMBS = 8, 100
Score = Callable[[Bools], Floats]


def _sequential(
    sample: Bools, given: Bools | None, count: int, rng: np.random.Generator
) -> tuple[Bools, Floats]:
    """A distribution like the sample's, in which each term's chance is a line in the earlier terms.
    Returns the given subsets, or else new ones, with their log probabilities."""
    mean, size = sample.mean(axis=0), sample.shape[1]
    ridge = np.diag(0.02 * mean * (1 - mean) + 1e-6)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(sample.T)) + ridge)
    chosen = np.empty((count, size), dtype=bool) if given is None else given
    white, logs = np.zeros((count, size)), np.zeros(count)
    for term in range(size):
        line = mean[term] + white[:, :term] @ root[term, :term]
        least = max(0.1 * min(mean[term], 1 - mean[term]), 0.5 / len(sample))
        chance = line.clip(least, 1 - least)
        if given is None:
            chosen[:, term] = rng.random(count) < chance
        logs += np.log(np.where(chosen[:, term], chance, 1 - chance))
        white[:, term] = (chosen[:, term] - line) / root[term, term]
    return chosen, logs


def log_total(
    score: Callable[[Bools], Floats], chosen: Bools, scores: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """Estimate the log of the total weight, and its Monte Carlo error. The arrays are by sweep and
    chain. Half the chains shape the other distribution, and half are set against it."""
    half, size = chosen.shape[1] // 2, chosen.shape[2]
    few = spaced(len(chosen), _SWEEPS)
    shaping, held = chosen[:, :half].reshape(-1, size), chosen[few, half:].reshape(-1, size)
    new, logs = _sequential(shaping, None, len(held), rng)
    theirs = score(new) - logs
    ours = scores[few, half:] - _sequential(shaping, held, len(held), rng)[1].reshape(len(few), -1)
    ends = ours.min() - 50, ours.max() + 50

    def balance(total: float) -> float:
        return float(expit(theirs - total).mean() - expit(total - ours).mean())

    if balance(ends[0]) <= 0:  # the two have nothing in common
        return float(np.median(ours)), np.inf
    total = brentq(balance, *ends)
    parts = expit(theirs - total), expit(total - ours).mean(axis=0)
    return total, float(np.sqrt(sum(p.var(ddof=1) / p.mean() ** 2 / len(p) for p in parts)))


@dataclass
class _Chains:
    """Gibbs chains over the subsets. Half start with no free term, and half with many."""

    space: Subsets
    score: Score
    likeness: Floats
    """The cumulative chances of each term's partner in a swap."""
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.chosen = np.zeros((CHAINS, len(self.space.free)), dtype=bool)
        shares = np.resize([0.0, 0.9], CHAINS)
        for term in range(len(self.space.free)):
            self.chosen[:, term] = self.rng.random(CHAINS) < shares
            self.chosen[:, term] &= self.space.permits(self.chosen)
        self.scores = self.score(self.chosen)

    def _step(self, new: Bools) -> Floats:
        """Take each chain's new model or keep its old one, by the chances that are returned."""
        scores = self.score(new)
        chances = expit(scores - self.scores)
        is_taken = self.rng.random(CHAINS) < chances
        self.chosen[is_taken], self.scores[is_taken] = new[is_taken], scores[is_taken]
        return chances

    def sweep(self) -> Floats:
        """Each term's chance given the others, by chain. Then like terms try changing places."""
        chances, chains = np.empty(self.chosen.shape), np.arange(CHAINS)
        for term in range(chances.shape[1]):
            new = self.chosen.copy()
            new[:, term] ^= True
            chances[:, term] = np.abs(~new[:, term] - self._step(new))
        for terms in self.rng.integers(chances.shape[1], size=(chances.shape[1] // 2, CHAINS)):
            others = (self.likeness[terms] < self.rng.random((CHAINS, 1))).sum(axis=1)
            new = self.chosen.copy()
            new[chains, terms] = self.chosen[chains, others]
            new[chains, others] = self.chosen[chains, terms]
            if (differs := (new != self.chosen).any(axis=1)).any():
                scores = self.scores.copy()
                scores[differs] = self.score(new[differs])
                is_taken = -self.rng.standard_exponential(CHAINS) < scores - self.scores
                self.chosen[is_taken], self.scores[is_taken] = new[is_taken], scores[is_taken]
        return chances


def _leading(score: Score, chosen: Bools, scores: Floats) -> tuple[Bools, Floats]:
    """The best models that were sampled, and whatever is better near them. Among so many models,
    the chains may never visit the very best."""
    known = {row.tobytes(): value for row, value in zip(chosen, scores, strict=True)}
    climbed, flips = set[bytes](), np.eye(chosen.shape[1], dtype=bool)
    for _ in range(_MOST_CLIMBS):
        best = sorted(known, key=lambda key: -known[key])[: 2 * LEADING]
        known = {key: known[key] for key in best}
        if not (keys := [key for key in best[: 2 * _CLIMBERS] if key not in climbed][:_CLIMBERS]):
            break
        climbed.update(keys)
        near = np.vstack([np.frombuffer(key, dtype=bool) ^ flips for key in keys])
        known |= {row.tobytes(): v for row, v in zip(near, score(near), strict=True) if v > -np.inf}
    best = sorted(known, key=lambda key: -known[key])[:LEADING]
    leading = np.array([np.frombuffer(key, dtype=bool) for key in best])
    return leading, np.array([known[key] for key in best])


def search(space: Subsets, scorer: Scorer, likeness: Floats, count: float) -> Weighting:
    """Weigh the subsets by Gibbs sampling, with a scorer whose scores include the prior. The chains
    double in length until they meet `TARGET_ERROR`, or have used up the work allowed."""

    def score(chosen: Bools) -> Floats:
        values, is_allowed = np.full(len(chosen), -np.inf), space.permits(chosen)
        if is_allowed.any():
            values[is_allowed] = scorer.score(chosen[is_allowed])
        return values

    odds = np.cumsum(likeness + 1e-9, axis=1)
    chains = _Chains(space, score, odds / odds[:, -1:], np.random.default_rng(0))
    warm_up, sweeps = _FIRST_SWEEPS, 4 * _FIRST_SWEEPS
    history: list[tuple[Floats, Bools, Floats]] = []
    while True:
        while len(history) < sweeps:
            history.append((chains.sweep(), chains.chosen.copy(), chains.scores.copy()))
        chances, chosen, scores = map(np.array, zip(*history[warm_up:], strict=True))
        by_chain = chances.mean(axis=0)
        mcse = by_chain.std(axis=0, ddof=1) / np.sqrt(CHAINS)
        work = scorer.work(chosen.sum(axis=2).mean()) * CHAINS * 1.25 * len(space.free) * 2 * sweeps
        if mcse.max() <= TARGET_ERROR or work > _WORK or sweeps >= _MOST_SWEEPS:
            break
        warm_up, sweeps = sweeps // 4, 2 * sweeps
    sparse, dense = by_chain[::2], by_chain[1::2]
    gaps = np.abs(sparse.mean(axis=0) - dense.mean(axis=0))
    within = np.sqrt((sparse.var(axis=0, ddof=1) + dense.var(axis=0, ddof=1)) / (CHAINS / 2))
    agree = not (gaps > 4.5 * within + 0.005).any()
    total, total_error = log_total(score, chosen, scores, chains.rng)
    chosen, scores = chosen.reshape(-1, len(space.free)), scores.ravel()
    leading, leading_scores = _leading(score, chosen, scores)
    total = max(total, float(np.logaddexp.reduce(leading_scores)))
    light_squares = np.mean((scores < leading_scores[-1]) * np.exp(scores - total))
    squares = np.exp(2 * (leading_scores - total)).sum() + light_squares
    inclusion, errors = np.ones(len(space.terms)), np.zeros(len(space.terms))
    inclusion[space.free], errors[space.free] = by_chain.mean(axis=0), mcse
    sample = np.resize(chains.rng.permutation(len(chosen)), STAND_INS)
    return Weighting(
        count=count,
        log_total=total,
        inclusion=inclusion,
        effective_models=float(1 / squares),
        leading=space.numbers(leading),
        leading_scores=leading_scores,
        stand_ins=space.numbers(chosen[sample]),
        stand_in_weights=np.full(STAND_INS, 1 / STAND_INS),
        errors=Errors(errors, total_error, float(gaps.max()), agree, sweeps),
    )
