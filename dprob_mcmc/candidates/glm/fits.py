"""Generalised linear models' posteriors, in Laplace's approximation under a flat prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprob_mcmc.candidates.glm.newton import (
    Basis,
    Batch,
    Optimum,
    first_guess,
    maximise_batch,
    times,
)
from dprob_mcmc.candidates.linear.fits import spans
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.seams.moments import POOLED_NODES, Moments, RowNodes
from dprob_mcmc.support.arrays import Bools, Floats, Ints

WEAK_PRIOR_SD = 5.0
"""The prior sd, under separation, of each slope times two standard deviations of its column, or
times the difference between a column's two values."""
_NODES, _MORE_NODES = 5, 15


@dataclass(frozen=True)
class Spread:
    """By model, the normal posterior of each row's linear predictor, and the posterior means of
    the family's `coefficients`."""

    eta: Floats
    sd: Floats
    nodes: Ints
    coefficients: list[Floats]


@dataclass(frozen=True)
class Fits:
    """A batch of models of one family."""

    family: Discrete
    batch: Batch
    loadings: Floats
    """The map from a model's coordinates to the coefficients of the standardised columns."""
    optimum: Optimum
    is_separated: Bools

    @cached_property
    def eta(self) -> Floats:
        return self.batch.at_rows(self.optimum.coordinates) + self.batch.counts.offset

    @property
    def fitted_family(self) -> Discrete:
        return self.family.with_auxiliary(self.optimum.auxiliary)

    @property
    def parameters(self) -> Ints:
        return self.batch.directions.any(axis=2).sum(axis=1) + len(self.family.auxiliary)

    @cached_property
    def log_kernel(self) -> Floats:
        counts = self.batch.counts
        return self.fitted_family.log_kernel(counts.values, self.eta, counts.trials).sum(axis=1)

    def _skewed(self, model: int, variance: Floats) -> tuple[Floats, Uncertain]:
        """The normal that is nearest to a posterior in KL, where the mode's would be far off."""
        batch = self.batch.take(np.array([model]))
        family = self.family.with_auxiliary(self.optimum.auxiliary[model])
        place = self.optimum.coordinates[[model]]
        variance = variance / (1 + variance.max() / 25)
        for _ in range(20):
            uncertain = Uncertain(family, np.sqrt(variance), _MORE_NODES)
            optimum = maximise_batch(uncertain, batch, place, np.empty((1, 0)))
            place, new = optimum.coordinates, batch.variances(optimum.information)[0]
            if (np.abs(new - variance) <= 0.02 * variance).all():
                break
            variance = np.sqrt(variance * new)
        return batch.at_rows(place)[0] + batch.counts.offset, uncertain

    @cached_property
    def spread(self) -> Spread:
        """The posterior of the linear predictors, at the estimated auxiliary parameters."""
        size, family = self.loadings.shape[1], self.fitted_family
        sd = np.sqrt(self.batch.variances(self.optimum.information[:, :size, :size]))
        uncertain = Uncertain(family, sd, _NODES)
        averages = self._averages(uncertain, self.eta)
        spread = Spread(self.eta.copy(), sd, np.full(len(sd), _NODES), averages)
        # A normal posterior costs each coordinate half a nat of the data's own log likelihood.
        lost = self.log_kernel - self._at_the_data(uncertain, averages)
        places = self.parameters - len(family.auxiliary)
        for model in np.flatnonzero(self.is_separated | ~(lost < 0.53 * places + 0.2)):
            spread.eta[model], skewed = self._skewed(int(model), sd[model] ** 2)
            spread.sd[model], spread.nodes[model] = skewed.sd, skewed.count
            corrected = self._averages(skewed, spread.eta[model])
            for values, row in zip(averages, corrected, strict=True):
                if np.ndim(values):
                    values[model] = row
        return spread

    def _averages(self, uncertain: Uncertain, eta: Floats) -> list[Floats]:
        """The posterior means of what multiplies the reference's moments."""
        return uncertain.average(uncertain.family.coefficients, eta)

    def _at_the_data(self, uncertain: Uncertain, averages: list[Floats]) -> Floats:
        """The posterior mean of the data's log kernel."""
        (slopes, constants, at_zero), counts = averages, self.batch.counts
        excess = uncertain.family.log_excess(counts.values) + np.zeros_like(slopes)
        zeros = at_zero @ (counts.values == 0) if np.ndim(at_zero) else 0.0
        return excess.sum(axis=1) + slopes @ counts.values + constants @ counts.trials + zeros

    def _under(self, moments: Moments) -> Floats:
        """The posterior mean of the log kernel under the reference, by draw and model."""
        slopes, constants, at_zero = self.spread.coefficients
        total = moments.means @ slopes.T + constants @ self.batch.counts.trials
        if np.ndim(at_zero):
            total += moments.zeros @ at_zero.T
        if np.ndim(excess := self.fitted_family.log_excess(POOLED_NODES)):
            total += moments.pooled @ np.transpose(excess)
        return total

    def log_dprob(self, moments: Moments) -> Floats:
        """-n KL by draw and model. An auxiliary parameter's posterior spread costs half a nat."""
        return self._under(moments) - moments.base[:, None] - len(self.family.auxiliary) / 2

    def coefficients(self) -> tuple[Floats, Floats]:
        """By model, the standardised columns' coefficients and then the auxiliary parameters, with
        their covariance."""
        count, (models, places, columns) = len(self.family.auxiliary), self.loadings.shape
        mapping = np.zeros((models, columns + count, places + count))
        mapping[:, :columns, :places] = self.loadings.mT
        mapping[:, columns:, places:] = np.eye(count)
        estimates = np.hstack([self.optimum.coordinates, self.optimum.auxiliary])
        covariance = mapping @ np.linalg.inv(self.optimum.information) @ mapping.mT
        return times(mapping, estimates), covariance


class InterpolatedFits(Fits):
    """Models of a family with no `coefficients`, whose log kernel is found at each row's nodes."""

    def _averages(self, uncertain: Uncertain, eta: Floats) -> list[Floats]:
        counts = self.batch.counts
        nodes = RowNodes.of(counts.values, counts.largest).nodes
        return [np.stack([uncertain.log_kernel(y, eta, counts.trials) for y in nodes.T], axis=-1)]

    def _at_the_data(self, uncertain: Uncertain, averages: list[Floats]) -> Floats:
        counts = self.batch.counts
        return uncertain.log_kernel(counts.values, self.eta, counts.trials).sum(axis=1)

    def _under(self, moments: Moments) -> Floats:
        return np.tensordot(moments.by_row, self.spread.coefficients[0], ((1, 2), (1, 2)))


def fit_batch(family: Discrete, batch: Batch, start: Floats, tolerance: float = 1e-7) -> Optimum:
    """Maximise a batch's posteriors, from coordinates that suit the plain family."""
    auxiliary = np.tile(family.first_auxiliary, (len(start), 1))
    return maximise_batch(family, batch, start, auxiliary, tolerance)


def weak_precision(geometry: Geometry) -> Floats:
    """The weak prior's precision for each standardised column. The intercept's is zero."""
    values = geometry.basis @ geometry.columns
    low, high = values.min(axis=0), values.max(axis=0)
    has_two = (np.minimum(values - low, high - values) <= 1e-9 * (high - low)).all(axis=0)
    widths = np.where(has_two, high - low, 2 / np.sqrt(len(values)))
    return np.append(0.0, (widths[1:] / WEAK_PRIOR_SD) ** 2)


@dataclass(frozen=True)
class Fitter:
    """Fits batches of models to one response, under a weak prior if they are separated."""

    geometry: Geometry
    counts: DiscreteResponse

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.geometry.basis)

    def fit(self, family: Discrete, columns: Ints, near: Floats | None = None) -> Fits:
        """Fit `columns`, by model and padded with -1, from the linear predictor `near` if given."""
        directions, loadings = spans(self.geometry, columns)
        unused = np.asarray(~directions.any(axis=2))[..., None] * np.eye(columns.shape[1])
        batch, plain = Batch(self._basis, directions, unused, self.counts), family.plain
        rough = plain.from_common(self.counts.rough())
        start = first_guess(plain, batch, rough if near is None else near)
        optimum = fit_batch(plain, batch, start)
        start, is_separated, whole = optimum.coordinates, optimum.is_adrift, None
        if not self.counts.has_plain_mean:  # ordered levels can be sorted by cuts in the middle
            whole = fit_batch(family, batch, np.where(is_separated[:, None], 0.0, start))
            is_separated = is_separated | whole.is_adrift
        if is_separated.any():
            weak = (loadings * weak_precision(self.geometry)) @ loadings.mT
            batch = replace(batch, precision=unused + is_separated[:, None, None] * weak)
            start = np.where(is_separated[:, None], first_guess(plain, batch, rough), start)
            optimum, whole = fit_batch(plain, batch, start), None
        if family.auxiliary:
            optimum = whole or fit_batch(family, batch, optimum.coordinates)
        kind = Fits if family.has_coefficients else InterpolatedFits
        return kind(family, batch, loadings, optimum, is_separated)
