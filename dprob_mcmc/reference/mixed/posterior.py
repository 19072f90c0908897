"""The reference for related events or counts, with its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from dprob_mcmc.dependence.laplace import MixedMode
from dprob_mcmc.families.uncertain import Means, Uncertain, Uncertainties
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.reference.latent.draw import LatentDraw
from dprob_mcmc.reference.mixed.likelihood import MixedLaplace
from dprob_mcmc.reference.surface import SURFACES, Surface
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.scores import LikelihoodScores
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks, spaced, thin

_DRAWS_PER_TASK, _FEW_DRAWS, _LEFT_OUT_DRAWS, _PREDICTING_DRAWS = 125, 24, 4, 64


def _parameters(mode: MixedMode) -> float:
    """How many coefficients' worth the process has learnt."""
    factor = mode.curvature.factor
    return len(factor) - float(
        (solve_triangular(factor, np.eye(len(factor)), lower=True) ** 2).sum()
    )


def _scores(laplace: MixedLaplace, points: Floats) -> tuple[list[float], list[Floats]]:
    """Averaged over the process, the log kernel falls by half its parameters, and the slopes' term
    by all of them."""
    bases, slopes = [], []
    for point, repeats in groupby(map(tuple, points)):  # a chain may stay put
        mode, count = laplace.solved(np.array(point)).mode, len(list(repeats))
        regression, marginal = mode.regression, mode.marginal
        eta = regression.known + regression.columns @ marginal.position.coefficients
        base = (
            marginal.log_kernel
            + _parameters(mode) / 2
            - marginal.slopes @ regression.family.to_common(eta)
        )
        bases += [float(base)] * count
        slopes += [marginal.slopes] * count
    return bases, slopes


@dataclass(frozen=True)
class MixedPosterior:
    """The `Posterior` of related events or counts. A row's distribution has its own effects."""

    laplace: MixedLaplace
    points: Floats
    rank_error: float

    def _modes(self, draws: list[int]) -> Iterator[MixedMode]:
        return (self.laplace.solved(point).mode for point in self.points[draws])

    def _draw(self, mode: MixedMode) -> LatentDraw:
        """The posterior is skewed, so its mean lies a knock away from its mode."""
        variances = mode.curvature.variances
        eta = mode.eta + mode.knock(variances)[1].moved
        return LatentDraw(Uncertain.of(mode.regression.family, variances), eta, self.laplace.counts)

    def draws(self, indices: list[int]) -> Iterator[LatentDraw]:
        return map(self._draw, self._modes(indices))

    @property
    def _noise_points(self) -> Floats:
        """By draw, the logarithms of the family's and the structure's parameters."""
        return self.points[
            :, : len(self.laplace.family.auxiliary) + len(self.laplace.structure.priors)
        ]

    def statistics(
        self, draws: list[int], cores: int | None = 1, show: bool = False
    ) -> LikelihoodScores:
        """What the candidates need, at these draws."""
        points, work = self.points[draws], partial(_scores, self.laplace)
        tasks = [points[block] for block in blocks(len(points), _DRAWS_PER_TASK)]
        passes = runner.in_blocks("Scoring the draws", work, tasks, cores, show)
        bases, slopes = map(np.concatenate, zip(*passes, strict=True))
        # Sampling a parameter lowers the likelihood by half a nat, and raises a KL by as much.
        return LikelihoodScores(
            bases + self._noise_points.shape[1] * (len(self.points) > 1), slopes
        )

    def score(self, needs: object, cores: int | None, show: bool) -> Scored:
        laplace, count, sums, parameters = self.laplace, len(self.points), [], []
        counts, names, folds = laplace.counts, laplace.family.auxiliary, laplace.structure.folds
        for mode in self._modes(spaced(count, _FEW_DRAWS)):
            draw, family = self._draw(mode), mode.regression.family
            common, noise = family.to_common(draw.eta), family.variance(draw.eta, counts.trials)
            unsure = mode.curvature.variances * family.stretch(draw.eta) ** 2
            sums.append([draw.mean, noise, common, common**2 + unsure, draw.variance])
            parameters.append(_parameters(mode))
        fitted, noise, common, squares, variance = np.mean(sums, axis=0)
        few = self._modes(spaced(count, _LEFT_OUT_DRAWS))
        logs = self._noise_points[:, len(names) :]
        return Scored(
            self.statistics(list(range(count)), cores, show),
            np.array([mode.regression.left_out_log_density(mode.eta, folds) for mode in few]),
            fitted=fitted,
            residuals=(counts.values - counts.trials * fitted) / np.sqrt(variance.clip(1e-300)),
            noise_variance=float(noise.mean()),
            rank=laplace.kernel.rank,
            rank_error=self.rank_error,
            floors={"mean": float(np.mean(parameters)), "dependence": float(logs.shape[1])},
            shown=dict(zip(names, np.exp(self.points.T), strict=False))
            | laplace.structure.traces(logs),
            by_row={"linear": common, "linear_variance": (squares - common**2).clip(0)},
        )

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        return (Rows(draw, draw.entropy) for draw in self.draws(draws))

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Means:
        laplace, points, parts = self.laplace, thin(self.points, _PREDICTING_DRAWS), []
        for point in points:
            relation = laplace.structure.relate(rows, laplace.logs(point))
            eta, variance = laplace.at_new_rows(point, places, relation.loadings)
            family = laplace.split(point)[0]
            plain = family.plain.from_common(family.to_common(eta + offset))
            squared = family.plain_pace(eta + offset) ** 2
            sd, unknown = (
                np.sqrt(squared * (variance + relation.unknown)),
                squared * relation.unknown,
            )
            parts.append(Uncertainties(family.plain, 1 / len(points), plain, sd, unknown))
        return Means(parts)

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        means, within = [], []
        for mode in self._modes(spaced(len(self.points), _FEW_DRAWS)):
            means.append(mode.regression.family.to_common(mode.eta) @ columns)
            moves = columns.T * mode.regression.family.stretch(mode.eta)
            within.append(moves @ np.transpose([mode.curvature.solve(c).moved for c in moves]))
        return np.mean(means, axis=0), np.mean(within, axis=0) + np.cov(
            np.transpose(means), bias=True
        )

    def surfaces(self, free: Floats) -> list[Surface]:
        laplace = replace(self.laplace, process=self.laplace.process.freed(free))
        return [laplace.surface(point) for point in thin(self.points, SURFACES)]
