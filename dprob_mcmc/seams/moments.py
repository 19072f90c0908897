"""The fast seam for counts: all that generalised linear candidates need of a reference.

Such a candidate's log density at row i is

    log base(y) + a_i y + b_i trials_i + c_i [y = 0] + excess(y)

so its divergence is linear in each row's mean and chance of zero, and in the distribution of y
pooled over the rows. The average over draws of a KL is then the KL of the averaged moments.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from dprob_mcmc.families.summation import by_panel, panel_nodes
from dprob_mcmc.support.arrays import Floats

_PANELS = 48
POOLED_NODES = np.exp(panel_nodes(_PANELS))


def pool(y: Floats, weights: Floats) -> Floats:
    """Weights for `POOLED_NODES`. Zeros are left out, as every excess is zero there."""
    kept = y > 0.5
    return by_panel(np.log(y[kept]), weights[kept], _PANELS)


@dataclass(frozen=True)
class Needs:
    """Which moments the candidates use, besides the means."""

    zeros: bool
    pooled: bool


@dataclass(frozen=True)
class Moments:
    """One entry per draw, along the first axis of every field. One that is not needed is empty."""

    base: Floats
    """The sum over the rows of the reference's mean log kernel."""
    means: Floats
    zeros: Floats
    pooled: Floats

    @property
    def estimators(self) -> int:
        return 1

    def first(self) -> Self:
        return self

    def arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def average(self) -> Self:
        return type(self)(*(array.mean(axis=0, keepdims=True) for array in self.arrays()))
