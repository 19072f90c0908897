"""What the reference is given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dprob_mcmc.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """The data as the reference sees them."""

    inputs: Floats
    """rows x predictors: numbers rescaled to [0, 1], or the level codes of a factor"""
    is_factor: Bools
    response: Floats
    constant_mean: bool

    @property
    def rows(self) -> int:
        return len(self.response)

    @property
    def offset(self) -> float:
        """A flat intercept absorbs any shift, so the mean is taken out to save digits."""
        return float(self.response.mean()) if self.constant_mean else 0.0

    @property
    def largest_scale(self) -> float:
        """Past this scale, rounding errors in K reach 1% of the noise variance."""
        return float(np.sqrt(0.01 / (np.finfo(float).eps * self.rows)))

    @property
    def breakdown_scale(self) -> float:
        """Past this scale they reach a quarter of it, and the likelihood means nothing."""
        return 5 * self.largest_scale

    def take(self, rows: Ints) -> Self:
        return replace(self, inputs=self.inputs[rows], response=self.response[rows])

    def distinct_rows(self) -> Ints:
        """In sorted order, which does not depend on the order of the data."""
        table = np.column_stack([self.inputs.round(9), self.response])
        return np.unique(table, axis=0, return_index=True)[1]

    def for_hyperparameters(self) -> Self:
        """The rows that the bandwidths and scale are learnt from: all, unless many are copies.

        When tied inputs always have the same response, the likelihood takes that for proof of no
        noise, and grows without bound as the reference interpolates.
        """
        rows, places = self.distinct_rows(), len(np.unique(self.inputs.round(9), axis=0))
        has_copies = 10 <= len(rows) <= min(0.95 * self.rows, 1.05 * places)
        return self.take(np.sort(rows)) if has_copies else self


def squared_distances(left: Floats, right: Floats, is_factor: bool) -> Floats:
    """Along one predictor. Any two different levels of a factor are one unit apart."""
    squares = np.subtract.outer(left, right) ** 2
    return np.minimum(squares, 1.0) if is_factor else squares


SMALLEST_EXPONENT = -80.0
"""Correlations are floored at exp(-80), as subnormal numbers slow LAPACK a hundredfold."""


def correlation(squares: Floats, bandwidth: float = 1.0) -> Floats:
    return np.exp(np.maximum(squares * (-0.5 / bandwidth**2), SMALLEST_EXPONENT))


def cross_correlation(left: Floats, right: Floats, is_factor: Bools, bandwidth: Floats) -> Floats:
    """K / scale^2 between two sets of rows."""
    total = np.zeros((len(left), len(right)))
    for axis, width in enumerate(bandwidth):
        total += squared_distances(left[:, axis], right[:, axis], is_factor[axis]) / width**2
    return correlation(total)
