"""Linear models with Gaussian noise: scored as a set, or one at a time in a mixed list."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import STRATA, Candidate
from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.candidates.linear.divergence import Projections, log_dprob, log_dprob_of_projections
from dprob_mcmc.candidates.linear.fits import Fit, LinearModel
from dprob_mcmc.candidates.posterior import DRAWS
from dprob_mcmc.candidates.regression import AtRows
from dprob_mcmc.candidates.sets import (
    Averages,
    CandidateSet,
    Coefficients,
    Estimates,
    Predictor,
    Scorer,
    Sums,
)
from dprob_mcmc.candidates.spaces import Blocks, Subsets
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.families.mixture import Mixture, condense
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Bools, Floats, Ints


def _mixture(
    fits: list[Fit], weights: Floats, rows: Floats, level: float, noise: Floats | None
) -> Floats:
    """The mean and interval of `rows @ coefficients`, with these shares of the noise variance."""
    coefficients = np.array([fit.coefficients for fit in fits])
    kept, shares = condense(weights)
    chosen = [fits[i] for i in kept]
    added = 0 if noise is None else noise
    variances = [f.noise_variance * (added + ((rows @ f.root) ** 2).sum(axis=1)) for f in chosen]
    freedom = np.array([fit.degrees_of_freedom for fit in chosen], dtype=float)
    centres, scales = rows @ coefficients[kept].T, np.sqrt(variances).T
    ends = Mixture(StudentT(freedom), shares, centres, scales).interval(level)
    mean = rows @ (weights @ coefficients)
    if noise is not None:  # a sample of the models is a little off centre, so put that right
        ends += mean - rows @ (shares @ coefficients[kept])
    return np.vstack([mean, ends])


@dataclass(frozen=True)
class LinearSet(CandidateSet):
    """Linear models with Gaussian noise, which meet the reference at `seams/statistics.py`."""

    rivals = classical.METHODS

    def as_linear(self, model: int, y: Floats) -> tuple[LinearModel, Floats]:
        return self.at_rows(model), y

    @property
    def needs(self) -> Floats:
        return self.geometry.basis

    def at_rows(self, model: int) -> LinearModel:
        return LinearModel(self.geometry, self.fit(model))

    def log_dprob(self, models: Ints, statistics: Statistics) -> Floats:
        return log_dprob([self.fit(model) for model in models], statistics, self.geometry.rows)

    def scores(self, statistics: Statistics) -> Blocks:
        return self.space.scores(self.geometry, statistics)

    def rival_scores(self, method: str, g: float | None, noise_variance: float) -> Blocks:
        space, geometry = self.space, self.geometry
        needs_intercept = method not in classical.NEED_NO_INTERCEPT
        if needs_intercept and not all(0 in space.columns(model) for model in space.widest):
            raise InputError(
                f'The {method} weights need an intercept in every candidate. Use "bic".'
            )
        for models, rss, rank in space.least_squares(geometry):
            yield models, classical.log_scores(method, g, noise_variance, geometry, rss, rank)

    def _work(self, factor: float) -> Callable[[float], float]:
        width = len(self.geometry.lengths) / max(len(self.space.terms), 1)
        return lambda terms: 3000 + factor * (terms * width) ** 3 / 3 + 30 * (terms * width) ** 2

    def scorer(self, statistics: Statistics, estimator: int) -> Scorer:
        space = cast(Subsets, self.space)
        needed = statistics if estimator else statistics.first()
        spread = None if needed.spread is None else needed.spread[0]
        products = Projections.of(self.geometry, needed.residual[0], spread)

        def score(chosen: Bools) -> Floats:
            sums = products.sums(space.used(chosen))
            return log_dprob_of_projections(self.geometry, needed, space.prior, sums)[estimator]

        return Scorer(score, self._work(8 if estimator else 1))

    def rival_scorer(self, method: str, g: float | None, noise_variance: float) -> Scorer:
        products, geometry = Projections.of(self.geometry), self.geometry

        def score(chosen: Bools) -> Floats:
            inside, _, _, rank = products.sums(cast(Subsets, self.space).used(chosen))
            rss = geometry.outside_rss + inside
            return classical.log_scores(method, g, noise_variance, geometry, rss, rank + 1)

        work = self._work(1)
        return Scorer(score, lambda terms: work(terms) + 10_000)

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        fits = [self.fit(model) for model in models]
        return lambda rows: _mixture(fits, shares, rows.design, level, rows.noise)

    def averages(self, model: int, sums: Sums) -> Averages:
        fit, design = self.fit(model), sums.weights @ sums.rows.design
        sds = np.sqrt(fit.noise_variance * ((design @ fit.root) ** 2).sum(axis=1))
        return Averages(design @ fit.coefficients, sds, fit.degrees_of_freedom)

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        fits, units = [self.fit(model) for model in models], self.geometry.to_user_units
        _, lower, upper = _mixture(fits, shares, units, level, None)
        freedom = np.array([fit.degrees_of_freedom for fit in fits], dtype=float)
        squares = [((units @ fit.root) ** 2).sum(axis=1) * fit.rss for fit in fits]
        centres = units @ np.transpose([fit.coefficients for fit in fits])
        return Coefficients(centres, np.transpose(squares) / (freedom - 2), lower, upper, freedom)


class LinearCandidate(Candidate):
    """A formula with Gaussian noise."""

    has_own_seam = True
    with_groups: ClassVar = {"kind": "glm with groups", "family": GAUSSIAN, "link": "identity"}

    @cached_property
    def _set(self) -> LinearSet:
        plain = self.context.closed_forms
        return LinearSet(plain.geometry.with_response(self.y), plain.space)

    def fit(self) -> list[str]:
        self.require_noise(self.y)
        return []

    @property
    def closed_form(self) -> LinearModel:
        return self._set.at_rows(self.model)

    @property
    def rank(self) -> int:
        return self.closed_form.rank

    def posterior_draws(self) -> AtRows:
        model, rng = self.closed_form, np.random.default_rng(0)
        sds = np.sqrt(model.fit.rss / rng.chisquare(model.fit.degrees_of_freedom, (DRAWS, 1)))
        moves = sds * np.sqrt(model.fit.shrinkage) * rng.standard_normal((DRAWS, model.rank))
        return AtRows(lambda x: model.fitted + x @ model.span.T, NormalNoise(), moves, np.log(sds))

    def samples(self, rows: pd.DataFrame) -> Floats:
        fit, design = self.closed_form.fit, self.design_at(rows)
        scales = np.sqrt(fit.noise_variance * (1 + ((design @ fit.root) ** 2).sum(axis=1)))
        quantiles = StudentT(fit.degrees_of_freedom).quantile(STRATA)  # type: ignore[arg-type]
        return design @ fit.coefficients + np.outer(quantiles, scales)

    def means(self, rows: pd.DataFrame) -> Iterator[Floats]:
        fit, design, rng = self.closed_form.fit, self.design_at(rows), np.random.default_rng(0)
        for _ in range(DRAWS):
            sd = np.sqrt(fit.rss / rng.chisquare(fit.degrees_of_freedom))
            step = sd * fit.root @ rng.standard_normal(fit.root.shape[1])
            yield from (design @ (fit.coefficients + sign * step) for sign in (1, -1))

    def estimates(self, level: float) -> Estimates:
        return self._set.estimates(self.model, self.context.columns.names, level)

    def maximum(self) -> tuple[float, int]:
        rows, rss = self._set.geometry.rows, self.closed_form.fit.least_squares_rss
        return -rows * (ENTROPY + float(np.log(rss / rows)) / 2), self.rank + 1
