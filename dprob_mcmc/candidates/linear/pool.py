"""Subsets or a list of linear models with Gaussian noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.candidates.linear.divergence import log_dprob
from dprob_mcmc.candidates.linear.fits import Fit
from dprob_mcmc.candidates.linear.model import LinearModel
from dprob_mcmc.candidates.pool import Candidates, Coefficients, Predictor
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.mixture import Mixture, condense
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats, Ints


def _mixture(
    fits: list[Fit], weights: Floats, rows: Floats, level: float, *, with_noise: bool
) -> Floats:
    """The mean and interval of `rows @ coefficients`, with or without a new row's noise."""
    coefficients = np.array([fit.coefficients for fit in fits])
    kept, shares = condense(weights)
    chosen = [fits[i] for i in kept]
    variances = [
        fit.noise_variance * (with_noise + ((rows @ fit.root) ** 2).sum(axis=1)) for fit in chosen
    ]
    freedom = np.array([fit.degrees_of_freedom for fit in chosen], dtype=float)
    centres, scales = rows @ coefficients[kept].T, np.sqrt(variances).T
    ends = Mixture(StudentT(freedom), shares, centres, scales).interval(level)
    mean = rows @ (weights @ coefficients)
    if with_noise:  # a sample of the models is a little off centre, which is easily put right
        ends += mean - rows @ (shares @ coefficients[kept])
    return np.vstack([mean, ends])


@dataclass(frozen=True)
class LinearCandidates(Candidates):
    rivals: ClassVar[tuple[str, ...]] = classical.METHODS

    @property
    def needs(self) -> Floats:
        return self.geometry.basis

    def at_rows(self, model: int) -> LinearModel:
        return LinearModel(self.geometry, self.fit(model))

    def log_dprob(self, models: Ints, statistics: Statistics) -> Floats:
        return log_dprob([self.fit(model) for model in models], statistics, self.geometry.rows)

    def scores(self, statistics: Statistics) -> Iterator[tuple[Ints, Floats]]:
        return self.space.scores(self.geometry, statistics)

    def rival_scores(
        self, method: str, g: float | None, noise_variance: float
    ) -> Iterator[tuple[Ints, Floats]]:
        space, geometry = self.space, self.geometry
        if method in ("g_prior", "hyper_g") and not all(
            0 in space.columns(m) for m in space.widest
        ):
            raise InputError(
                f'The {method} weights need an intercept in every candidate. Use "bic".'
            )
        for models, rss, rank in space.least_squares(geometry):
            fit = rss / geometry.total_ss, rank - 1, geometry.rows
            if method == "exponential":
                yield models, classical.exponential(rss, rank, noise_variance)
            elif method == "g_prior":
                yield models, classical.g_prior(*fit, g or geometry.rows)
            else:
                yield models, getattr(classical, method)(*fit)

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        """The interval is for a new observation."""
        fits = [self.fit(model) for model in models]
        return lambda design, _: _mixture(fits, shares, design, level, with_noise=True)

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        fits, units = [self.fit(model) for model in models], self.geometry.to_user_units
        _, lower, upper = _mixture(fits, shares, units, level, with_noise=False)
        variances = [
            ((units @ fit.root) ** 2).sum(axis=1) * fit.rss / (fit.degrees_of_freedom - 2)
            for fit in fits
        ]
        centres = units @ np.transpose([fit.coefficients for fit in fits])
        return Coefficients(centres, np.transpose(variances), lower, upper)
