"""Rows with equal predictors, which share one value of the process and so one coordinate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats, Ints

_WORTH_MERGING = 0.9
"""Rows are merged if at most this share of them would be left."""


@dataclass(frozen=True)
class Merging:
    """The orthonormal basis U whose columns mark the rows that have each distinct place."""

    firsts: Ints
    """The first row at each place."""
    owners: Ints
    """Each row's place."""
    roots: Floats
    """The square root of the number of rows at each place."""

    @classmethod
    def of(cls, data: Data) -> Self | None:
        """Find the distinct places, or None if too few rows share one."""
        _, firsts, owners, counts = np.unique(
            data.places.round(10),
            return_index=True,
            return_inverse=True,
            return_counts=True,
            axis=0,
        )
        is_worthwhile = len(firsts) <= _WORTH_MERGING * data.rows
        return cls(firsts, owners.ravel(), np.sqrt(counts)) if is_worthwhile else None

    def merged(self, data: Data) -> Data:
        """The data with one weighted row for each place, for building a kernel."""
        return replace(data.take(self.firsts), root_weight=self.roots)

    def at_rows(self, coordinates: Floats) -> Floats:
        """U times a vector or a matrix."""
        return (coordinates.T / self.roots).T[self.owners]

    def to_coordinates(self, by_row: Floats) -> Floats:
        """U' times a vector or a matrix."""
        if by_row.ndim == 1:
            return np.bincount(self.owners, by_row) / self.roots
        columns = [self.to_coordinates(column) for column in by_row.T]
        return np.reshape(columns, (-1, len(self.roots))).T
