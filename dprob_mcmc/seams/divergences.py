"""What the general seam leaves for the scoring: each listed candidate's n KL, by draw."""

from dataclasses import dataclass
from typing import Self

from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Divergences:
    base: Floats
    """draws x models"""
    errors: Floats
    """By model: the Monte Carlo error that its own draws leave, which is the same in every draw."""

    @property
    def estimators(self) -> int:
        return 1

    def first(self) -> Self:
        return self

    def average(self) -> Self:
        return type(self)(self.base.mean(axis=0, keepdims=True), self.errors)
