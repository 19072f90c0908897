"""The total weight of a space, from a sample of it, by bridge sampling (Meng and Wong, 1996)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from dprob_mcmc.support.arrays import Bools, Floats, spaced

_SWEEPS = 256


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
