"""All that is fixed before the flexible reference is sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.fields import Fields
from dprob_mcmc.reference.flexible.components import Components
from dprob_mcmc.reference.process import Process
from dprob_mcmc.support.arrays import Bools, Floats

SPREAD_GROUPS, TILT_GROUPS = 1.5, np.inf
"""How many groups are expected to be in use. Each that may tilt has an even chance."""
_FIELDS = ("spread_size", "spread_effect", "tilt_size", "tilt_effect")
LATENT = ("process", "trend", *_FIELDS, *Components._fields, "typical_variance")
"""The variables besides the bandwidths and the scale."""
_KEPT = ("unit", "degrees", "tilting")


def _order(data: Data) -> list[float]:
    """For each column, a number that changes when its rows are shuffled."""
    columns = np.column_stack([data.unit, (data.y - data.level) / data.spread])
    return (np.cos(np.arange(data.rows)) @ columns).tolist()


@dataclass(frozen=True)
class Setup:
    """The data in the units of a pilot fit's noise, with the bases that the sampler uses."""

    data: Data
    unit: float
    """The pilot fit's noise standard deviation."""
    degrees: list[list[int]] | None
    """The degrees of the low-rank basis, if there is one."""
    tilting: list[int]
    """The groups that may tilt the mixture."""

    @property
    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _KEPT} | {"order": _order(self.data)}

    @classmethod
    def restore(cls, data: Data, settings: dict[str, Any]) -> Self:
        if not np.allclose(_order(data), settings["order"], rtol=0, atol=1e-7):
            raise InputError(
                "The draws of a flexible reference belong to the rows, predictors and levels in "
                "the order of their fit. Give the data and the formula's variables in that order."
            )
        return cls(data, *(settings[name] for name in _KEPT))

    @cached_property
    def response(self) -> Floats:
        return (self.data.y - self.data.level) / self.unit

    @cached_property
    def widths(self) -> Floats:
        return self.data.widths / self.unit

    @cached_property
    def process(self) -> Process:
        return Process.build(self.data, self.degrees)

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.data)

    @cached_property
    def may_tilt(self) -> Bools:
        return np.isin(np.arange(len(self.fields.edges) - 1), self.tilting)

    def mean(self, trend: Floats, process: Floats) -> Floats:
        return self.process.at_rows(self.process.trend @ trend + process)
