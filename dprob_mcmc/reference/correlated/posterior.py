"""The reference for related rows, with its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import digamma

from dprob_mcmc.dependence.covariance import Yardstick
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import ENTROPY
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.reference.correlated.search import CorrelatedBuilder
from dprob_mcmc.reference.correlated.solver import CorrelatedSolver, Smoothed
from dprob_mcmc.reference.surface import SURFACES, Surface
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.views import View, Views, ViewStatistics
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks, thin

_FEW_DRAWS, _LEFT_OUT_DRAWS, _PREDICTING_DRAWS, _DRAWS_PER_TASK = 24, 8, 64, 125


@dataclass(frozen=True)
class _Gauge:
    """One view, in the kernel's coordinates."""

    information: Floats
    basis: Floats
    yardstick: Yardstick

    @classmethod
    def of(cls, solver: CorrelatedSolver, view: View) -> "_Gauge":
        yardstick = Yardstick.of(view.covariance, solver.structure.layout)
        return cls(solver.information(view.covariance), solver.basis @ view.turn, yardstick)

    def statistics(self, solver: CorrelatedSolver, draw: Smoothed) -> tuple[float, Floats, float]:
        """The fields of `Statistics` for rows whitened by the view's covariance."""
        rows, truth, dual = solver.data.rows, draw.noise.covariance, self.information @ self.basis
        mean = solver.response - draw.residual
        outside, residual = mean - self.basis @ (dual.T @ mean), dual.T @ draw.residual
        spread = float(np.vdot(self.information, draw.covariance))
        if solver.span is None:
            spread += float(np.vdot(self.information, draw.noise.matrix))
        else:
            spread += self.yardstick.trace(truth)
        base = float(outside @ self.information @ outside + residual @ residual)
        log_ratio = truth.log_det - self.yardstick.covariance.log_det
        return base + draw.rss * spread / (rows - 2), residual, np.log(draw.rss) + log_ratio / rows


def _score(solver: CorrelatedSolver, gauges: list[_Gauge], points: Floats) -> list[Floats]:
    distinct, places = np.unique(points, axis=0, return_inverse=True)  # a chain may stay put
    parts = []
    for draw in map(solver.smoothed, distinct):
        parts.append(list(zip(*(gauge.statistics(solver, draw) for gauge in gauges), strict=True)))
    return [np.array(field)[places.ravel()] for field in zip(*parts, strict=True)]


@dataclass(frozen=True)
class CorrelatedPosterior:
    """The `Posterior` of the reference for related rows, whose draws are points."""

    builder: CorrelatedBuilder
    points: Floats

    @cached_property
    def plain_solver(self) -> CorrelatedSolver:
        return self.builder.build(self.points)

    def _statistics(
        self, solver: CorrelatedSolver, needs: Views, points: Floats, cores: int | None, show: bool
    ) -> ViewStatistics:
        work = partial(_score, solver, [_Gauge.of(solver, view) for view in needs.views])
        tasks = [points[block] for block in blocks(len(points), _DRAWS_PER_TASK)]
        passes = runner.in_blocks("Scoring the draws", work, tasks, cores, show)
        return ViewStatistics(*map(np.concatenate, zip(*passes, strict=True)))

    def statistics(self, needs: Views, draws: list[int]) -> ViewStatistics:
        """What the candidates need, at a few of the draws."""
        solver = self.builder.build(self.points, needs.basis)
        return self._statistics(solver, needs, self.points[draws], 1, False)

    def score(self, needs: Views, cores: int | None, show: bool) -> Scored:
        solver, data = self.builder.build(self.points, needs.basis), self.builder.data
        residuals, parameters, variances = [], [], []
        for draw in map(solver.smoothed, thin(self.points, _FEW_DRAWS)):
            residuals.append(solver.at_rows(draw.residual))
            parameters.append(draw.parameters)
            variances.append(draw.rss / solver.degrees_of_freedom)
        logs = self.points[:, : len(solver.structure.priors)]
        middle = solver.structure.covariance(np.median(logs, axis=0), data.root)
        errors = middle.whitened(np.mean(residuals, axis=0))
        return Scored(
            self._statistics(solver, needs, self.points, cores, show),
            np.array([solver.left_out_log_density(p) for p in thin(self.points, _LEFT_OUT_DRAWS)]),
            fitted=data.y - np.mean(residuals, axis=0),
            residuals=errors / np.sqrt(np.mean(errors**2)),
            noise_variance=float(np.mean(variances)),
            rank=solver.kernel.rank,
            rank_error=self.builder.error(solver, self.points),
            floors={"mean": float(np.mean(parameters)), "dependence": float(logs.shape[1])},
            shown=solver.structure.traces(logs),
        )

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        """Each row's distribution around the population's mean, with whitened noise."""
        solver, response = self.plain_solver, self.builder.data.y
        count = len(response)
        for draw in map(solver.smoothed, self.points[draws]):
            noise, unsure = (
                np.full(count, draw.noise.covariance.innovation_variance),
                draw.covariance.diagonal(),
            )
            if solver.span is not None:
                unsure = np.einsum("ij,ij->i", solver.span @ draw.covariance, solver.span)
            centres, scales = (
                response - solver.at_rows(draw.residual),
                np.sqrt((noise + unsure) * draw.rss / count),
            )
            mixture = Mixture(StudentT(count), np.ones(1), centres[:, None], scales[:, None])
            yield Rows(mixture, ENTROPY + (np.log(noise * draw.rss / 2) - digamma(count / 2)) / 2)

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Mixture:
        solver, points, means, scales = (
            self.plain_solver,
            thin(self.points, _PREDICTING_DRAWS),
            [],
            [],
        )
        for point in points:
            relation = solver.structure.relate(rows, solver.split(point)[0])
            mean, variance, rss = solver.predict(point, places, relation.loadings)
            means.append(mean)
            scales.append(
                np.sqrt((variance + relation.variance(noise)) * rss / solver.degrees_of_freedom)
            )
        weights = np.full(len(points), 1 / len(points))
        return Mixture(
            StudentT(solver.degrees_of_freedom), weights, np.transpose(means), np.transpose(scales)
        )

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        data, means, within = self.builder.data, [], []
        solver = self.builder.build(self.points, columns / data.root[:, None])
        for draw in map(solver.smoothed, thin(self.points, _FEW_DRAWS)):
            means.append(solver.basis.T @ (solver.response - draw.residual))
            variance = draw.rss / (solver.degrees_of_freedom - 2)
            within.append(variance * solver.basis.T @ draw.covariance @ solver.basis)
        mean = np.mean(means, axis=0) + data.offset * columns.sum(axis=0)
        return mean, np.mean(within, axis=0) + np.cov(np.transpose(means), bias=True)

    def surfaces(self, free: Floats) -> list[Surface]:
        data = replace(self.builder.data, free_columns=free)
        solver = replace(self.builder, data=data).build(self.points)
        return [solver.surface(point) for point in thin(self.points, SURFACES)]
