"""The Gaussian reference with its draws. The process and the noise variance are integrated out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma

from dprob_mcmc.families.left_out import left_out_log_density
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import ENTROPY
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.reference.gaussian.scoring import score_draws
from dprob_mcmc.reference.gp.approximation import Approximation, mean_error
from dprob_mcmc.reference.gp.solver import Residuals, Solver
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.support.arrays import Floats, thin

_FEW_DRAWS, _PREDICTING_DRAWS = 24, 200


@dataclass(frozen=True)
class GaussianPosterior:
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
            floors=self._floors(few),
        )

    def _floors(self, few: list[Residuals]) -> dict[str, float]:
        return {"mean": float(np.mean([(1 - part.diagonal).sum() for part in few]))}

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        """As in the closed forms, the noise variance has n degrees of freedom."""
        response = self.approximation.data.y
        count = len(response)
        for point in self.points[draws]:
            residual, diagonal, rss = self._plain.residuals(point)
            centres, scales = response - residual, np.sqrt((2 - diagonal) * rss / count)
            mixture = Mixture(StudentT(count), np.ones(1), centres[:, None], scales[:, None])
            yield Rows(
                mixture, np.full(count, ENTROPY + (np.log(rss / 2) - digamma(count / 2)) / 2)
            )

    def predictive(self, places: Floats, offset: Floats, noise: Floats) -> Mixture:
        points, freedom = thin(self.points, _PREDICTING_DRAWS), self._plain.degrees_of_freedom
        parts = (self._plain.predict(point, places) for point in points)
        means, variances, rss = map(np.array, zip(*parts, strict=True))
        scales = np.sqrt((noise[:, None] + variances.T) * rss / freedom)
        return Mixture(StudentT(freedom), np.full(len(points), 1 / len(points)), means.T, scales)

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        data = self.approximation.data
        parts = map(
            self.solver(columns / data.root[:, None]).projection, thin(self.points, _FEW_DRAWS)
        )
        means, covariances = map(np.array, zip(*parts, strict=True))
        mean = means.mean(axis=0) + data.offset * columns.sum(axis=0)
        return mean, covariances.mean(axis=0) + np.cov(means.T, bias=True)
