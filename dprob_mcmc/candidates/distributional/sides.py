"""The terms of one linear predictor: the mean's formula, or one that stands beside it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.fits import weak_precision
from dprob_mcmc.candidates.linear.fits import Fit, Shrinkage, fit_columns
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.sets import Columns, join
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Side:
    """Some of a geometry's columns. Coefficients are of all its standardised ones."""

    columns: Columns
    geometry: Geometry
    used: Ints

    @classmethod
    def of(cls, design: Design, frame: pd.DataFrame) -> Self:
        products, (used,) = join([design], CURRENT)
        columns, ones = Columns([design], products), np.ones(len(frame))
        return cls(
            columns, Geometry.build(columns.at(frame, range(len(products))), ones, ones), used
        )

    @cached_property
    def _fit(self) -> Fit:
        return fit_columns(self.geometry, self.used, Shrinkage())

    @property
    def span(self) -> Floats:
        """Orthonormal columns."""
        return self.geometry.basis @ self._fit.directions

    @property
    def loadings(self) -> Floats:
        """The map from those columns' coefficients to the standardised ones'."""
        return self._fit.root

    def precision(self, widening: float, level_sd: float) -> Floats:
        """The precision of a prior on the span's coefficients: so many times as wide as that of a
        separated GLM for the slopes, and with this standard deviation for the level."""
        diagonal = weak_precision(self.geometry) / widening**2
        diagonal[0] = level_sd**-2 / self.geometry.rows
        return (self.loadings.T * diagonal) @ self.loadings

    def at(self, rows: pd.DataFrame) -> Floats:
        """The standardised columns at these rows."""
        return self.columns.standardised(self.geometry, rows, self.used)

    @property
    def variables(self) -> list[str]:
        return self.columns.variables(self.used)

    def named(self, coefficients: Floats) -> dict[str, Floats]:
        """Draws of the coefficients in the data's units, without those that are aliased."""
        values, names = self.geometry.to_user_units @ coefficients.T, self.columns.names
        return {names[i]: values[i] for i in np.setdiff1d(self.used, self._fit.aliased)}
