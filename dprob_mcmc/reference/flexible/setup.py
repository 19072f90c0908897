"""All that is fixed before the flexible reference is sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc
from scipy.stats import rankdata

from dprob_mcmc.errors import InputError
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.fields import Fields, fit_log_scale, likely_sizes
from dprob_mcmc.reference.flexible.components import USUAL_LEVELS, Components, tilts_at
from dprob_mcmc.reference.flexible.field_moves import FieldBasis, rotated
from dprob_mcmc.reference.process import Process
from dprob_mcmc.support.arrays import Bools, Floats

_LEVEL = 0.001
"""The level of the test, for all the predictors together."""
_DEGREES = np.arange(3, 7)
_CURVES = 3
SPREAD_GROUPS, TILT_GROUPS = 1.5, np.inf
"""How many groups are expected to be in use. Each that may tilt has an even chance."""
_FIELDS = ("spread_size", "spread_effect", "tilt_size", "tilt_effect")
LATENT = ("process", "trend", *_FIELDS, *Components._fields, "typical_variance")
"""The variables besides the bandwidths and the scale."""
_KEPT = ("unit", "degrees", "tilting", "levels")


def p_values(fields: Fields, residual: Floats) -> Floats:
    """Test, by group, whether polynomials in the standardised residuals' ranks vary along it."""
    squares = np.minimum(residual**2, 25 * np.mean(residual**2))
    log_scale = fit_log_scale(fields, squares[:, None], likely_sizes(fields, squares))[1:, 0]
    ranks = (2 * rankdata(residual * np.exp(-fields.basis @ log_scale)) - 1) / len(residual) - 1
    scores = legvander(ranks, _DEGREES[-1])[:, _DEGREES] * np.sqrt(2 * _DEGREES + 1)
    by_group = []
    for columns, is_curve in zip(fields.groups, fields.is_curve, strict=True):
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        vectors = vectors[:, sizes > 1e-6][:, : _CURVES if is_curve else None]
        distances = ((vectors.T @ scores) ** 2).sum(axis=0)
        by_group.append(len(_DEGREES) * chdtrc(max(vectors.shape[1], 1), distances.max()))
    return np.array(by_group)


def tilting_groups(fields: Fields, residual: Floats) -> list[int]:
    """The groups that may tilt the mixture. A predictor's line and its curve come together.

    A tilt can imitate the spread and the mean, and chains that had to choose between them would
    take thousands of draws to cross. So a predictor may tilt the mixture only if the residuals of
    the pilot fit clearly change shape along it.
    """
    predictors = np.cumsum(~fields.is_curve)
    is_clear = p_values(fields, residual) < _LEVEL / len(predictors)
    return np.flatnonzero(np.isin(predictors, predictors[is_clear])).tolist()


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
    levels: int = USUAL_LEVELS
    """How many levels the tilt is rounded to. Older results have no record of it."""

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
        return cls(data, **{name: settings[name] for name in _KEPT if name in settings})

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
    def rotated(self) -> tuple[FieldBasis, Floats]:
        return rotated(self.fields)

    @cached_property
    def may_tilt(self) -> Bools:
        return np.isin(np.arange(len(self.fields.edges) - 1), self.tilting)

    @cached_property
    def tilts(self) -> Floats:
        """The tilt at each level."""
        return tilts_at(self.levels if self.tilting else 1)

    def mean(self, trend: Floats, process: Floats) -> Floats:
        return self.process.at_rows(self.process.trend @ trend + process)
