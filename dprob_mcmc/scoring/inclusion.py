"""Inclusion probabilities by draw, in a space too large to sum at every draw.

For each of a sample of models, a term's chance given the model's other terms is exact, from the
model with that term flipped. Averaging those is far less noisy than counting the models that have
the term. The odds are then scaled to be exact at the averaged statistics.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, softmax

from dprob_mcmc.candidates.searched import Searched
from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.families.mixture import condense
from dprob_mcmc.scoring.weighting import Weighting
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, Ints

_SEARCHED_FLIPS = 6400
Traces = Callable[[Ints], Floats]
"""A function from models to their log weights, by draw and model."""


def _log_odds(chances: Floats) -> Floats:
    return logit(np.clip(chances, 1e-15, 1 - 1e-15))


@dataclass(frozen=True)
class _Sample:
    """A weighted sample of models. By draw, `trace` has their log weights and `moved` shares."""

    space: Subsets
    traces: Traces
    models: Ints
    weights: Floats
    trace: Floats
    moved: Floats

    def shift(self, bit: int) -> Floats:
        """By draw, a free term's log odds less those at the averaged statistics."""
        chosen = self.space.chosen(self.models)
        chosen[:, bit] ^= True
        flipped, allowed = self.space.numbers(chosen), self.space.permits(chosen)
        log_odds = np.full(self.trace.shape, np.inf)
        log_odds[:, allowed] = self.trace[:, allowed] - self.traces(flipped[allowed])
        log_odds[:, chosen[:, bit]] *= -1
        by_draw = (self.moved * expit(log_odds)).sum(axis=1)
        return _log_odds(by_draw) - _log_odds(expit(log_odds.mean(axis=0)) @ self.weights)


def sampled_inclusion(
    space: Subsets, weighting: Weighting, traces: Traces, cores: int | None
) -> Floats:
    """Estimate the inclusion probabilities by draw and term, from a sample of the models."""
    # Light models are sampled more than their weight asks, since some draws make them heavy.
    chances = np.sqrt(weighting.stand_in_weights) / np.sqrt(weighting.stand_in_weights).sum()
    kept, counts = condense(chances)
    weights = counts * chances[kept] / (counts @ chances[kept])
    if isinstance(space, Searched):  # its stand-ins are a plain sample, and each is costly
        kept = kept[: _SEARCHED_FLIPS // len(space.free)]
        weights = np.full(len(kept), 1 / len(kept))
    models = weighting.stand_ins[kept]
    trace = traces(models)
    moved = softmax(np.log(weights) + trace - trace.mean(axis=0), axis=1)
    sample = _Sample(space, traces, models, weights, trace, moved)
    shifts = np.transpose(list(runner.run(sample.shift, range(len(space.free)), cores)))
    result = np.tile(weighting.inclusion, (len(trace), 1))
    result[:, space.free] = expit(_log_odds(weighting.inclusion[space.free]) + shifts)
    return result
