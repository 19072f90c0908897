"""What the reference is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy.spatial.distance import cdist

from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.responses.base import Response
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Bools, Floats, Ints, centred, weighted_mean

MEANS = ("constant", "linear", "zero")
"""The means that a user may ask for."""
HELD = "terms"
"""The default mean: a flat intercept, and the candidates' terms under normal priors."""


def resolutions(response: Floats) -> Floats:
    """The width of the interval that each value stands for: zero unless the value is repeated.

    It is found value by value, so that it also serves for the logarithm of rounded numbers.
    """
    keys = np.round((response - response.min()) / np.ptp(response), 11)  # 0.1 + 0.2 is 0.3
    values, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
    # The gaps one further out count too, or two equal outliers would stand for a vast interval.
    widths = np.min([2 * gaps[:-3], gaps[1:-2], gaps[2:-1], 2 * gaps[3:]], axis=0)
    return np.where(counts > 1, widths, 0.0)[places] * np.ptp(response)


@dataclass(frozen=True)
class Data:
    """The data as the reference sees them."""

    unit: Floats
    """The predictors, one to a column: numbers rescaled to [0, 1], or a factor's level codes."""
    is_factor: Bools
    response: Response
    mean: str
    """What the process bends around, under a flat prior: one of `MEANS`, or `HELD`."""
    warps: Mapping[int, Warp] = field(default_factory=dict)
    """The warps, by predictor. The kernel sees the warped values, and the trend the plain ones."""
    trend_axes: tuple[int, ...] | None = None
    """The predictors of a linear trend, if not all."""
    term_columns: Floats | None = None
    """For `HELD`: the terms' columns, scaled so that their coefficients are standard normal."""
    generosity: Floats | float = 1.0
    """By column, how many times the variance that the data support its term has been given."""
    groups: tuple[int, ...] = ()
    """The factors whose levels' effects are a variance component, and must be shrunk."""
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The predictors' names in order, each with its levels in the order of their codes."""
    plain_families: tuple[Discrete, ...] = ()
    """For events and counts, the candidates' families without their auxiliary parameters."""
    has_free_noise: bool = False
    """Whether some candidate may have any link, and zeros or a dispersion that move."""
    basis: list[list[int]] | None = None
    """The degrees of a sparse basis, for a low-rank reference to use."""
    root_weight: Floats | None = None
    """The roots of the rows' precisions, whose mean is 1. The response comes multiplied by them,
    and so do the trend and the process at these rows. The noise then has one variance."""
    structure: Structure | None = None
    """How the rows are related, if they are."""
    structure_logs: Floats | None = None
    """A first estimate of its parameters, under the candidates' terms."""
    free_columns: Floats | None = None
    """Further held columns, under any mean, by which an effect is freed from shrinkage."""

    @property
    def root(self) -> Floats:
        return np.ones(self.rows) if self.root_weight is None else self.root_weight

    @property
    def y(self) -> Floats:
        """The response's values."""
        return self.response.values

    def with_y(self, values: Floats) -> Self:
        """The same data with other values of the response."""
        return replace(self, response=replace(self.response, values=values))

    @property
    def counts(self) -> DiscreteResponse:
        """The response, for code that serves only events and counts."""
        return cast(DiscreteResponse, self.response)

    @property
    def predictors(self) -> list[str]:
        """The predictors' names, in order."""
        return list(self.labels)

    @property
    def rows(self) -> int:
        return len(self.y)

    @cached_property
    def inputs(self) -> Floats:
        """The kernel's inputs."""
        return self.warped(self.unit)

    @property
    def _terms(self) -> Floats:
        parts = self.term_columns if self.mean == HELD else None, self.free_columns
        return np.hstack([np.empty((self.rows, 0)), *(part for part in parts if part is not None)])

    @cached_property
    def held(self) -> Floats:
        """H: the held terms add HH' to the process's covariance."""
        return self.root[:, None] * self._terms

    @cached_property
    def held_variance(self) -> float:
        """The held terms' prior variance, summed over the rows."""
        return float((self.held**2).sum())

    @property
    def places(self) -> Floats:
        """The rows as a prediction takes them: `unit`, and then any held columns."""
        return np.hstack([self.unit, self._terms])

    def before_the_response(self) -> Self:
        """The data with a mean that the response had no part in choosing, to serve any other."""
        if self.mean != HELD and not (self.trend_axes and not self.warps):
            return self
        axes = tuple(sorted(self.warps))  # a line in a predictor is a sharp curve in its warp
        return replace(self, mean="linear" if axes else "constant", trend_axes=axes or None)

    def warped(self, unit: Floats) -> Floats:
        """Apply the warps. Any columns after the predictors' stay as they are."""
        inputs = unit.copy()
        for axis, warp in self.warps.items():
            inputs[:, axis] = warp(unit[:, axis])
        return inputs

    @cached_property
    def trend(self) -> Floats:
        """The mean's columns, which are orthogonal."""
        return self.root[:, None] * self.trend_at(self.unit)

    def trend_at(self, unit: Floats) -> Floats:
        ones = np.ones((len(unit), int(self.mean != "zero")))
        if self.mean != "linear":
            return ones
        centres, loadings = self._slopes
        return np.hstack([ones, (self._main_effects(unit) - centres) @ loadings])

    def main_effect(self, axis: int, unit: Floats) -> Floats:
        """A number's one column, or a factor's indicators for all its levels but the first."""
        if self.is_factor[axis]:
            return np.equal.outer(unit[:, axis], np.unique(self.unit[:, axis])[1:]).astype(float)
        return unit[:, [axis]]

    def _main_effects(self, unit: Floats) -> Floats:
        axes = self.trend_axes or range(len(self.is_factor))
        return np.hstack([self.main_effect(axis, unit) for axis in axes])

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The main effects' means, and their independent combinations."""
        effects = self._main_effects(self.unit)
        centres = np.average(effects, axis=0, weights=self.root**2)
        weighted = self.root[:, None] * (effects - centres)
        _, sizes, directions = np.linalg.svd(weighted, full_matrices=False)
        kept = sizes > 1e-9 * sizes.max(initial=1.0)
        return centres, directions[kept].T / sizes[kept]

    @property
    def offset(self) -> float:
        """The mean, which is taken out to save digits, since a flat intercept absorbs any shift."""
        return 0.0 if self.mean == "zero" else float(weighted_mean(self.y, self.root))

    @property
    def level(self) -> Floats:
        """The offset, at the rows."""
        return self.offset * self.root

    @property
    def widths(self) -> Floats:
        """The widths of the intervals that rounded responses stand for."""
        return self.root * resolutions(self.y / self.root)

    @property
    def spread(self) -> float:
        """The root mean square of what the trend leaves of the response."""
        response = self.y - self.level
        along = response @ self.trend / (self.trend**2).sum(axis=0)
        return float(np.sqrt(np.mean((response - self.trend @ along) ** 2)))

    @cached_property
    def spread_for_process(self) -> float:
        """The root mean square of what the trend and the held terms leave of the response."""
        if not (count := self.held.shape[1]):
            return self.spread
        held, response = centred(self.held, self.root), self.y - self.level
        ridge = np.vstack([held, np.eye(count)])
        slopes = np.linalg.lstsq(ridge, np.append(response, np.zeros(count)))[0]
        return float(np.sqrt(np.mean((response - held @ slopes) ** 2)))

    @property
    def largest_scale(self) -> float:
        """The scale past which rounding errors in K reach 1% of the noise variance."""
        return float(np.sqrt(0.01 / (np.finfo(float).eps * self.rows)))

    def take(self, rows: Ints) -> Self:
        """Some of the rows, for a pilot fit, which takes them for independent."""
        root = None if self.root_weight is None else self.root_weight[rows]
        terms = None if self.term_columns is None else self.term_columns[rows]
        unit, response = self.unit[rows], self.response.take(rows)
        free = None if self.free_columns is None else self.free_columns[rows]
        data = replace(self, unit=unit, response=response, root_weight=root, term_columns=terms)
        return replace(data, structure=None, structure_logs=None, free_columns=free)

    def first_covariance(self, root: Floats) -> Covariance | None:
        """The rows' covariance at the first estimate and these weights, if they are related."""
        logs = np.asarray(self.structure_logs)
        return self.structure.covariance(logs, root) if self.structure else None

    def distinct_rows(self) -> Ints:
        """The distinct rows, sorted so as not to depend on the order of the data."""
        table = np.column_stack([self.inputs.round(9), self.y])
        return np.unique(table, axis=0, return_index=True)[1]

    @cached_property
    def has_copies(self) -> bool:
        """Whether many rows are copies, and tied inputs nearly always have the same response."""
        if self.structure:  # rows of different groups or times are never copies
            return False
        places = len(np.unique(self.inputs.round(9), axis=0))
        return 10 <= len(self.distinct_rows()) <= min(0.95 * self.rows, 1.05 * places)

    def for_hyperparameters(self) -> Self:
        """What a Gaussian reference's bandwidths and scale are learnt from.

        It has all the rows, unless many are copies. When tied inputs always have the same response,
        the likelihood takes that for proof of no noise, and grows as the reference interpolates.

        Its held terms have the variances that the data support. Those are in units of the noise's,
        so the likelihood would undo larger ones by passing some of the noise off as the process.
        """
        data = self
        if self.term_columns is not None:
            data = replace(self, term_columns=self.term_columns / np.sqrt(self.generosity))
        data = data.take(np.sort(self.distinct_rows())) if self.has_copies else data
        return replace(data, generosity=1.0)


def squared_distances(left: Floats, right: Floats, is_factor: bool) -> Floats:
    """Squared distances along one predictor. Any two levels of a factor are one unit apart."""
    squares = np.subtract.outer(left, right) ** 2
    return np.minimum(squares, 1.0) if is_factor else squares


SMALLEST_EXPONENT = -80.0
"""Correlations are floored at exp(-80), as subnormal numbers slow LAPACK a hundredfold."""


def correlation(squares: Floats, bandwidth: float = 1.0) -> Floats:
    """The squared-exponential correlation at these squared distances."""
    return np.exp(np.maximum(squares * (-0.5 / bandwidth**2), SMALLEST_EXPONENT))


def cross_correlation(left: Floats, right: Floats, is_factor: Bools, bandwidth: Floats) -> Floats:
    """K / scale^2 between two sets of rows."""
    numbers = (rows[:, ~is_factor] / bandwidth[~is_factor] for rows in (left, right))
    total = cdist(*numbers, "sqeuclidean")
    for axis in np.flatnonzero(is_factor):
        total += squared_distances(left[:, axis], right[:, axis], True) / bandwidth[axis] ** 2
    return correlation(total)
