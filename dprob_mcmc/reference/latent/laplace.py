"""The latent process given the hyperparameters: its marginal likelihood, and its posterior.

The process at the rows is U K a. A point here begins with the log auxiliary parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.uncertain import Curved, Uncertain
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.latent.curvature import Factor, Inverse, product
from dprob_mcmc.reference.latent.slopes import NO_SLOPES, Slopes, SlopeTerm, shifted
from dprob_mcmc.reference.process import Process
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

_LEVEL_SD, _SLOPE_SD = 10.0, 2.5
"""The trend's priors: of the intercept, and of what each slope adds in a typical row."""
_MOST_STEPS, _MOST_HALVINGS, _MOST_ROUNDS = 100, 20, 12
_NUDGE = 1e-3


def rough_predictor(data: Data, family: Discrete) -> Floats:
    """Each row's own linear predictor, to start Newton's method from."""
    return family.plain.from_common(data.counts.rough())


@dataclass(frozen=True)
class _State:
    """Where Newton's method stands: `alpha` is a, and `coordinates` is K a."""

    alpha: Floats
    coordinates: Floats
    eta: Floats
    factor: Factor
    height: float = -np.inf


@dataclass(frozen=True)
class Latent:
    """A normal approximation to the process's posterior."""

    family: Discrete
    eta: Floats
    variance: Floats
    alpha: Floats
    inverse: Inverse


@dataclass(frozen=True)
class Laplace:
    """The `Likelihood` by Laplace's method. `near` changes only the time that a value takes."""

    process: Process
    family: Discrete
    near: Floats
    """A linear predictor to start from."""
    slopes: Slopes = NO_SLOPES

    @property
    def counts(self) -> DiscreteResponse:
        return self.process.data.counts

    @property
    def kernel(self) -> Kernel:
        return self.process.kernel

    @cached_property
    def level(self) -> float:
        """The prior's mean."""
        return float(np.mean(rough_predictor(self.process.data, self.family) - self.counts.offset))

    @cached_property
    def _link_variance(self) -> float:
        return self.counts.link_variance(self.family)

    @cached_property
    def _parts(self) -> list[tuple[SlopeTerm, Floats]]:
        return self.slopes.parts(self.process.data, self.process.data.unit, self.counts.offset)

    @cached_property
    def trend_sds(self) -> Floats:
        sds = np.full(self.process.trend.shape[1], _SLOPE_SD * np.sqrt(len(self.near)))
        sds[0] = _LEVEL_SD
        return sds

    @property
    def largest_scale(self) -> float:
        return self.process.data.largest_scale / float(np.sqrt(1 + self.counts.values.mean()))

    def split(self, point: Floats) -> tuple[Discrete, Floats]:
        """The family with its auxiliary parameters, and the kernel's own point."""
        count = len(self.family.auxiliary)
        return shifted(self.family.with_auxiliary(point[:count]), self._parts), point[count:]

    def centred(self, point: Floats) -> "Laplace":
        """The likelihood that starts from the process's mode at this point."""
        return replace(self, near=self.value_and_mode(point)[1])

    def family_at(self, point: Floats, places: Floats, offset: Floats) -> Discrete:
        """The family with its auxiliary parameters at new rows."""
        parts = self.slopes.parts(self.process.data, places, offset)
        return shifted(self.family.with_auxiliary(point), parts)

    def covariance(self, point: Floats) -> Floats:
        matrix, trend = self.process.covariance(point), self.process.trend * self.trend_sds
        size = self._link_variance
        return blas.dsyrk(size, trend, beta=size, c=matrix, lower=1, overwrite_c=1)

    def _derivatives(self, family: Curved, eta: Floats) -> tuple[Floats, Floats]:
        return family.derivatives(self.counts.values, eta, self.counts.trials)

    def _height(self, family: Curved, alpha: Floats, coordinates: Floats, eta: Floats) -> float:
        logs = family.log_kernel(self.counts.values, eta, self.counts.trials)
        return float(logs.sum() - alpha @ coordinates / 2)

    def _first(self, family: Curved, covariance: Floats) -> _State:
        """The mode, were the likelihood as quadratic everywhere as it is at `near`."""
        slopes, curvatures = self._derivatives(family, self.near)
        factor = Factor.of(covariance, curvatures, self.process)
        known = self.counts.offset + self.level
        working = slopes + factor.root.weights * (self.near - known)
        alpha = factor.solve(self.process.to_coordinates(working))
        coordinates = product(covariance, alpha)
        eta = known + self.process.at_rows(coordinates)
        if np.abs(eta - self.near).max() > 5:
            at_prior = self._height(family, 0 * alpha, coordinates, known)
            if not self._height(family, alpha, coordinates, eta) > at_prior:
                return _State(0 * alpha, 0 * alpha, known, factor)
        return _State(alpha, coordinates, eta, factor)

    def _mode(self, family: Curved, covariance: Floats, state: _State, tolerance: float) -> _State:
        """Newton's method, which keeps an old factor for as long as that converges fast."""
        alpha, coordinates, eta, factor = state.alpha, state.coordinates, state.eta, state.factor
        height, last, stalls = self._height(family, alpha, coordinates, eta), np.inf, 0
        for _ in range(_MOST_STEPS):
            slopes, curvatures = self._derivatives(family, eta)
            gradient = self.process.to_coordinates(slopes) - alpha
            change = product(covariance, step := factor.solve(gradient))
            if not tolerance < (gain := gradient @ change) < 0.25 * last:
                factor = Factor.of(covariance, curvatures, self.process)
                change = product(covariance, step := factor.solve(gradient))
                gain = gradient @ change
                stalls += bool(last / 2 < gain < 1e-4)  # it is down to rounding error
                if gain < 10 * tolerance or stalls > 2:
                    break
            at_rows = self.process.at_rows(change)
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                tried = alpha + share * step, coordinates + share * change, eta + share * at_rows
                if (new := self._height(family, *tried)) >= height - self.counts.rounding:
                    (alpha, coordinates, eta), height, last = tried, new, float(gain)
                    break
            else:
                last, stalls = 0.0, stalls + 1
        return _State(alpha, coordinates, eta, factor, height)

    def solve(self, family: Discrete, covariance: Floats) -> tuple[_State, float]:
        """The process's mode, and the log marginal likelihood."""
        state = self._mode(family, covariance, self._first(family, covariance), 1e-8)
        return state, float(state.height - np.log(state.factor.cholesky.diagonal()).sum())

    def value_and_mode(self, point: Floats) -> tuple[float, Floats]:
        family, kernel_point = self.split(point)
        state, value = self.solve(family, self.covariance(kernel_point))
        return value, state.eta

    def log_likelihood(self, point: Floats) -> float:
        return self.value_and_mode(point)[0]

    def _knock(self, family: Discrete, state: _State, variances: Floats) -> Floats:
        """How the log determinant answers a move of the mode, as a gradient."""
        up, down = (self._derivatives(family, state.eta + h)[1].clip(0) for h in (_NUDGE, -_NUDGE))
        return state.factor.solve(
            self.process.to_coordinates(variances * (down - up) / (4 * _NUDGE))
        )

    def _scores(
        self, family: Discrete, eta: Floats, variances: Floats, moved: Floats
    ) -> dict[str, Floats]:
        def by_row(parameter: str, nudge: float) -> Floats:
            nudged = family.changed(lambda name, values: values + nudge * (name == parameter))
            slopes, curvatures = self._derivatives(nudged, eta)
            logs = nudged.log_kernel(self.counts.values, eta, self.counts.trials)
            return logs - variances * curvatures.clip(0) / 2 + moved * slopes

        step = 5 * _NUDGE
        return {n: (by_row(n, step) - by_row(n, -step)) / (2 * step) for n in family.auxiliary}

    def scores(self, family: Discrete, covariance: Floats) -> tuple[float, dict[str, Floats]]:
        """The log marginal likelihood, and its slope in each row's auxiliary parameters."""
        state, value = self.solve(family, covariance)
        variances = state.factor.inverse().variances(self.process)
        moved = self.process.at_rows(product(covariance, self._knock(family, state, variances)))
        return value, self._scores(family, state.eta, variances, moved)

    def value_and_gradient(self, point: Floats, *, rough: bool = False) -> tuple[float, Floats]:
        """The value, and a gradient that allows for how the mode and the curvature move."""
        family, kernel_point = self.split(point)
        covariance = self.covariance(kernel_point)
        state, value = self.solve(family, covariance)
        weights = state.factor.root.weights
        is_mild = rough and bool(weights.sum() * covariance.diagonal().max() < 1e5)
        inverse = state.factor.inverse(single_precision=is_mild and self.process.span is None)
        variances = inverse.variances(self.process)
        knock = self._knock(family, state, variances)
        left, right = state.alpha[:, None], (state.alpha / 2 + knock)[:, None]
        precision = inverse.precision()
        matrix = blas.dsyr2k(1.0, left, right, beta=-1.0, c=precision, lower=1, overwrite_c=1)
        gradient = self._link_variance * self.kernel.gradient(kernel_point, matrix)
        if not family.auxiliary:
            return value, gradient
        moved = self.process.at_rows(product(covariance, knock))
        scores = self._scores(family, state.eta, variances, moved)
        return value, np.append([by_row.sum() for by_row in scores.values()], gradient)

    def posterior(self, point: Floats) -> Latent:
        """The normal that is nearest in KL. The posterior is skewed, so Laplace's, at its mode,
        would pull every probability towards a half."""
        family, kernel_point = self.split(point)
        covariance = self.covariance(kernel_point)
        state = self._first(family, covariance)
        variance = state.factor.inverse().variances(self.process).clip(max=4)
        for _ in range(_MOST_ROUNDS):
            state = self._mode(Uncertain.of(family, variance), covariance, state, 1e-5)
            inverse = state.factor.inverse()
            new = inverse.variances(self.process)
            if np.abs(new - variance).mean() < min(0.03 + 0.02 * new.mean(), 0.3 * new.mean()):
                break
            variance = variance**0.3 * new**0.7
        return Latent(family, state.eta, new, state.alpha, inverse)

    def extend(self, point: Floats, latent: Latent, places: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the linear predictor at new rows, with no offset."""
        data, kernel_point = self.process.data, self.split(point)[1]
        trend, inputs = data.trend_at(places) * self.trend_sds, data.warped(places)
        cross = self.kernel.cross_covariance(kernel_point, inputs)
        cross += (self.process.trend * self.trend_sds) @ trend.T
        cross *= self._link_variance
        learnt = blas.dsymm(1.0, latent.inverse.precision(), cross, lower=1)
        prior = self.kernel.variance(kernel_point, inputs) + (trend**2).sum(axis=1)
        prior *= self._link_variance
        return self.level + latent.alpha @ cross, (prior - (cross * learnt).sum(axis=0)).clip(0)

    def surface_from(
        self,
        point: Floats,
        alpha: Floats,
        learnt: Callable[[Floats], Floats],
        predictor: Floats,
        variance: Floats,
    ) -> Surface:
        """The surface whose coordinates have the mean K a. `learnt` goes from some sums' prior
        covariances with the coordinates to the variances that the data take from them."""
        size, loadings = self._link_variance, self.process.trend * self.trend_sds**2

        def update(cross: Floats, trend: Floats) -> Floats:
            return size * (self.trend_sds**2 @ trend**2) - learnt(size * (cross + loadings @ trend))

        return Surface(
            self.kernel,
            self.split(point)[1],
            self.level,
            along_cross=size * alpha,
            along_trend=size * alpha @ loadings,
            unit=size,
            update=update,
            family_at=partial(self.family_at, point),
            predictor=predictor,
            predictor_sd=np.sqrt(variance),
        )

    def surface(self, point: Floats) -> Surface:
        latent = self.posterior(point)
        precision = latent.inverse.precision()

        def learnt(cross: Floats) -> Floats:
            return (cross * blas.dsymm(1.0, precision, cross, lower=1)).sum(axis=0)

        return self.surface_from(point, latent.alpha, learnt, latent.eta, latent.variance)

    def curves(self, point: Floats, most: int) -> Floats:
        """At the rows, the process's leading shapes of those that the data can tell from none."""
        family, kernel_point = self.split(point)
        curvatures = self._derivatives(family, self.value_and_mode(point)[1])[1]
        covariance = self._link_variance * self.process.covariance(kernel_point)
        root = Factor.of(covariance, curvatures, self.process).root
        values, vectors = np.linalg.eigh(root.around(covariance, transposed=True))
        leading = vectors[:, values > 0.3][:, ::-1][:, :most]
        shapes = [self.process.at_rows(product(covariance, root.times(v))) for v in leading.T]
        return np.reshape(shapes, (-1, len(self.near))).T
