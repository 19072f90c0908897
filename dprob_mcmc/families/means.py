"""For each row, the posterior of a probability or an expected count."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Uncertainties:
    """A normal linear predictor for each row, in a plain family."""

    family: Discrete
    weight: float
    eta: Floats
    sd: Floats


@dataclass(frozen=True)
class Means:
    """A mixture of posteriors for each row's mean. Its parts may differ in their links."""

    parts: list[Uncertainties]

    @property
    def mean(self) -> Floats:
        """The mean with each part at its centre. Far from the data, a tail would make it vast."""
        return np.sum([part.weight * part.family.mean(part.eta) for part in self.parts], axis=0)

    def interval(self, level: float) -> Floats:
        """The central interval's two ends, by end and row. They are found by bisection."""
        chances = np.array([[1 - level], [1 + level]]) / 2
        each = np.array([p.family.to_common(p.eta + p.sd * ndtri(chances)) for p in self.parts])
        low, high = each.min(axis=0).clip(-700, 700), each.max(axis=0).clip(-700, 700)
        while (high - low).max() > 1e-7:
            middle = (low + high) / 2
            etas = {family: family.from_common(middle) for family in {p.family for p in self.parts}}
            below = sum(
                p.weight * ndtr((etas[p.family] - p.eta) / p.sd.clip(1e-12)) for p in self.parts
            )
            low, high = np.where(below < chances, (middle, high), (low, middle))
        family = self.parts[0].family
        return family.mean(family.from_common((low + high) / 2))
