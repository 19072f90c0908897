"""What the tests of any kind of response are given, and what they give back."""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.support.arrays import Floats

BAYES_FACTOR = "the log Bayes factor of the model against smooth departures from it"


@dataclass(frozen=True)
class Trial:
    model: int
    is_best: bool
    count: int
    """Of data sets, the observed one included."""
    seed: int
    simulation: str
    estimator: int
    cores: int | None
    show: bool


@dataclass(frozen=True)
class Outcome:
    values: Floats
    """The mean's statistic: the observed one, and then the simulated ones."""
    statistic: str
    p_values: dict[str, float]
    simulation: str
    conflict: float | None = None
    """The p-value of the candidate's prior, if it has one."""


def lowest(values: Floats) -> float:
    """The p-value of the first, if a low one speaks against the model."""
    # With nothing left to test, as in a saturated model, all the statistics tie but for rounding.
    return float(np.mean(values <= values[0] + 1e-7))
