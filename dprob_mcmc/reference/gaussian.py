"""The paper's reference: a Gaussian process, with Gaussian noise of one variance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import digamma

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import ENTROPY
from dprob_mcmc.families.student_t import StudentT, left_out_log_density
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import FEWEST_DRAWS, Draws, Scored
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation, mean_error
from dprob_mcmc.reference.gp.search import empirical_bayes, find_modes, fits_noise
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.marginal import MarginalReference, other_modes
from dprob_mcmc.reference.surface import SURFACES, Surface
from dprob_mcmc.sampling.hyperparameters import BREAKDOWN, SCALE, Hyperparameters
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support import limits, runner
from dprob_mcmc.support.arrays import Floats, blocks, thin
from dprob_mcmc.support.progress import progress

_FEW_DRAWS, _PREDICTING_DRAWS = 24, 200
_DRAWS_PER_TASK, _SMALL_KERNEL = 125, 400


def _score(
    solver: Solver, by_row: bool, has_second: bool, points: Floats
) -> tuple[Statistics, list[Floats]]:
    distinct, places = np.unique(points, axis=0, return_inverse=True)  # a chain may stay put
    parts, densities = [], []
    for point in distinct:
        if by_row:
            statistics, rows = solver.statistics_and_residuals(point)
            densities.append(left_out_log_density(*rows, solver.degrees_of_freedom))
        else:
            statistics = solver.statistics(point)
        parts.append(statistics if has_second else statistics.first())
    order = places.ravel()
    by_draw = [densities[i] for i in order if by_row]
    return Statistics.concatenate([parts[i] for i in order]), by_draw


def score_draws(
    solver: Solver, points: Floats, cores: int | None, show: bool
) -> tuple[Statistics, Floats]:
    """The statistics, and log p(y_i | the other rows) by draw unless they would be too many."""
    largest = solver.data.largest_scale
    if np.exp(points[SCALE].max()) > BREAKDOWN * largest:
        raise InputError(
            f"A scale of {np.exp(points[SCALE].max()):.3g} is too large for double precision with "
            f"this many rows. Keep it below {largest:.3g}."
        )
    tasks = [points[block] for block in blocks(len(points), _DRAWS_PER_TASK)]
    by_row = len(points) * solver.data.rows <= limits.DENSITIES
    has_second = len(points) == 1 or solver.basis.shape[1] <= limits.SECOND_ESTIMATOR_COLUMNS
    score = partial(_score, solver, by_row, has_second)
    passes = list(runner.in_blocks("Scoring the draws", score, tasks, cores, show))
    densities = np.array([row for _, by_draw in passes for row in by_draw])
    return Statistics.concatenate([statistics for statistics, _ in passes]), densities


@dataclass(frozen=True)
class GaussianPosterior:
    """The `Posterior` of the Gaussian reference, whose draws are points."""

    approximation: Approximation
    points: Floats

    def solver(self, basis: Floats | None = None) -> Solver:
        return self.approximation.build(self.points, basis)

    @cached_property
    def _plain(self) -> Solver:
        return self.solver()

    def score(self, basis: Floats, cores: int | None, show: bool) -> Scored:
        solver, data = self.solver(basis), self.approximation.data
        statistics, densities = score_draws(solver, self.points, cores, show)
        few = [solver.residuals(point) for point in thin(self.points, _FEW_DRAWS)]
        freedom = solver.degrees_of_freedom
        if not len(densities):
            densities = np.array([left_out_log_density(*part, freedom) for part in few])
        standardised = [e / np.sqrt(d.clip(1e-10) * rss / freedom) for e, d, rss in few]
        return Scored(
            statistics,
            densities,
            fitted=data.y - np.mean([part.residual for part in few], axis=0),
            residuals=np.mean(standardised, axis=0),
            noise_variance=float(np.exp(statistics.log_rss).mean() / (data.rows - 2)),
            rank=solver.kernel.rank,
            rank_error=mean_error(solver.kernel, self.points),
            floors={"mean": float(np.mean([(1 - part.diagonal).sum() for part in few]))},
        )

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        """Student's t for each row, with n degrees of freedom as in the closed forms."""
        response = self.approximation.data.y
        count = len(response)
        for point in self.points[draws]:
            residual, diagonal, rss = self._plain.residuals(point)
            centres, scales = response - residual, np.sqrt((2 - diagonal) * rss / count)
            mixture = Mixture(StudentT(count), np.ones(1), centres[:, None], scales[:, None])
            entropy = ENTROPY + (np.log(rss / 2) - digamma(count / 2)) / 2
            yield Rows(mixture, np.full(count, entropy))

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Mixture:
        points, freedom = thin(self.points, _PREDICTING_DRAWS), self._plain.degrees_of_freedom
        parts = (self._plain.predict(point, places) for point in points)
        means, variances, rss = map(np.array, zip(*parts, strict=True))
        scales = np.sqrt((noise[:, None] + variances.T) * rss / freedom)
        return Mixture(StudentT(freedom), np.full(len(points), 1 / len(points)), means.T, scales)

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        data = self.approximation.data
        solver = self.solver(columns / data.root[:, None])
        parts = map(solver.projection, thin(self.points, _FEW_DRAWS))
        means, covariances = map(np.array, zip(*parts, strict=True))
        mean = means.mean(axis=0) + data.offset * columns.sum(axis=0)
        return mean, covariances.mean(axis=0) + np.cov(means.T, bias=True)

    def surfaces(self, free: Floats) -> list[Surface]:
        data = replace(self.approximation.data, free_columns=free)
        solver = replace(self.approximation, data=data).build(self.points)
        return [solver.surface(point) for point in thin(self.points, SURFACES)]


def _by_empirical_bayes(approximation: Approximation, options: Options) -> Draws:
    predictors = approximation.data.predictors
    if options.starts == 1:
        point = empirical_bayes(approximation, np.zeros(len(predictors) + 1))
        return Draws(Hyperparameters.at(point[None, None]), {"method": "eb"})
    search = find_modes(approximation, options)
    mode, notes = search.modes[0].point, other_modes(search, predictors)
    with progress("Maximising the likelihood", 1, options.progressbar):
        point = empirical_bayes(approximation, mode)
    if fits_noise(approximation, point, mode):
        point = mode
        notes.append(
            "The likelihood's maximum explains much of the noise away, without clear support from "
            'the data, so the posterior mode was used instead. method="mcmc" is safer here.'
        )
    settings = {"method": "eb", **search.priors.settings}
    return Draws(Hyperparameters.at(point[None, None]), settings, warnings=notes)


class GaussianReference(MarginalReference):
    """A Gaussian process, with Gaussian noise of one variance."""

    aspects = ("mean",)
    checks = ("residuals", "repeats")
    most_kept = 1500

    @property
    def first_draws(self) -> int:
        """More than the fewest, if they cost little beside the rest of a fit."""
        return (3 if len(self.likelihood.columns) <= _SMALL_KERNEL else 1) * FEWEST_DRAWS

    @classmethod
    def searched(cls, data: Data, options: Options) -> Self:
        approximation = Approximation(data.for_hyperparameters(), options.approximation, True)
        return cls.around(find_modes(approximation, options), approximation, options)

    @classmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        if options.method == "fixed":
            return Draws(options.fixed_values(data.predictors), {"method": "fixed"})
        approximation = Approximation(data.for_hyperparameters(), options.approximation, False)
        return _by_empirical_bayes(approximation, options)

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> GaussianPosterior:
        chooser = Approximation(data, approximation, draws.settings["method"] == "mcmc")
        return GaussianPosterior(chooser, draws.values.points)
