"""Prediction intervals for a new count, which add its own noise to the doubt about its mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri

from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

_NODES = 21


@dataclass(frozen=True)
class NewCount:
    """One model's distribution for new counts: its family, with a normal linear predictor."""

    share: float
    family: Discrete
    eta: Floats
    sd: Floats

    @classmethod
    def of(
        cls, share: float, family: Discrete, ends: Floats, level: float, response: DiscreteResponse
    ) -> "NewCount":
        """Take the linear predictor from the ends of an interval for the mean."""
        low, high = family.from_common(response.canonical(ends)[0])
        return cls(share, family, (low + high) / 2, (high - low) / (2 * ndtri((1 + level) / 2)))


def interval(parts: Sequence[NewCount], new: DiscreteResponse, level: float) -> Floats:
    """The quantiles at the two ends of a central interval, by bisection. They are whole numbers, so
    the interval holds at least `level`. `new` has the new rows' trials."""
    pieces = [
        (part.share * weight, part.family, part.eta + node * part.sd)
        for part in parts
        for node, weight in zip(*normal_rule(_NODES if part.sd.any() else 1), strict=True)
        if weight > 1e-7
    ]
    mean = new.trials * np.sum([w * family.mean(eta) for w, family, eta in pieces], axis=0)
    squares = (
        w * (f.variance(e, new.trials) + (new.trials * f.mean(e) - mean) ** 2) for w, f, e in pieces
    )
    sd = np.sqrt(sum(squares))

    def log_density(counts: Floats) -> Floats:
        trials = new.trials[:, None]
        logs = [
            np.log(w) + f.take(np.s_[:, None]).log_density(counts, e[:, None], trials)
            for w, f, e in pieces
        ]
        return logsumexp(logs, axis=0)

    ends = []
    for chance in ((1 - level) / 2, (1 + level) / 2):
        reach = sd / np.sqrt((1 - level) / 2)  # by Chebyshev's bound
        low, high = (
            np.floor(mean - reach).clip(0) - 1,
            np.minimum(np.ceil(mean + reach), new.largest),
        )
        while (high - low).max() > 1:
            middle = np.ceil((low + high) / 2)
            tails = Tails.by_summing(log_density, replace(new, values=middle), mean, sd, 0 * sd)
            low, high = np.where(1 - tails.above < chance, (middle, high), (low, middle))
        ends.append(high)
    return np.array(ends)
