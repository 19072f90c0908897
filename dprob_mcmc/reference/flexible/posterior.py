"""The flexible reference with its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.reference.flexible.draw import FlexibleDraw
from dprob_mcmc.reference.flexible.setup import Setup
from dprob_mcmc.reference.gp.approximation import mean_error
from dprob_mcmc.reference.surface import SURFACES, Surface
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support import limits, runner
from dprob_mcmc.support.arrays import Floats, blocks, spaced

_DRAWS_PER_TASK, _FEW_DRAWS, _PREDICTING_DRAWS, _PROJECTING_DRAWS = 250, 24, 100, 1000
_FEW_ROWS, _MANY_ROWS = 400, 20_000
_SHAPE_FLOOR = 1.5
"""n times the shape part under normal noise, as studies/noise_study.py finds it."""


@dataclass(frozen=True)
class _Pass:
    """What a pass over one block of draws finds."""

    statistics: Statistics
    parts: Floats
    """By draw: the spread, the shape and the mean variance."""
    log_densities: list[Floats]
    moments: Floats
    """By row: the sums of the mean, the log variance and the same less its mean, and of squares."""


@dataclass(frozen=True)
class FlexiblePosterior:
    """The `Posterior` of the flexible reference, whose draws include the process itself."""

    setup: Setup
    points: Floats
    latent: dict[str, Floats]
    """The latent variables by draw, with the chains end to end."""

    def _draws(self, indices: list[int]) -> Iterator[FlexibleDraw]:
        for i in indices:
            latent = {name: values[i] for name, values in self.latent.items()}
            yield FlexibleDraw(self.setup, self.points[i], latent)

    def _few(self, most: int) -> Iterator[FlexibleDraw]:
        return self._draws(spaced(len(self.points), most))

    def _part(self, block: slice) -> "FlexiblePosterior":
        latent = {name: values[block] for name, values in self.latent.items()}
        return replace(self, points=self.points[block], latent=latent)

    def _pass(self, basis: Floats, by_row: bool) -> _Pass:
        data, unit, rng = self.setup.data, self.setup.unit, np.random.default_rng(0)
        statistics, parts, densities, moments = [], [], [], np.zeros((2, 3, data.rows))
        level = data.level
        for draw in self._few(len(self.points)):
            mean, variance = level + unit * draw.mean, unit**2 * draw.variance
            entropy = draw.entropy + np.log(unit)
            logs = np.log(draw.variance)
            statistics.append(Statistics.from_rows(basis, data.y, mean, variance, entropy))
            spread = (np.log(draw.variance.mean()) - logs.mean()) / 2
            parts.append((max(spread, 0.0), draw.shortfall.mean(), variance.mean()))
            values = np.array([draw.mean, logs, logs - logs.mean()])
            moments += values, values**2
            if by_row:
                densities.append(draw.left_out_log_density(rng))
        return _Pass(Statistics.concatenate(statistics), np.array(parts), densities, moments)

    def weighted_points(self) -> Floats:
        """The points as the rank sees them: the scale is over the noise of a row's component."""
        boost = np.log(np.median([draw.precision for draw in self._few(8)])) / 2
        return joined(self.points[BANDWIDTHS], self.points[SCALE] + max(boost, 0.0))

    def rank_error(self) -> float:
        """The variance that a low-rank basis leaves out, over the noise's."""
        return mean_error(self.setup.process.kernel, self.weighted_points())

    def score(self, basis: Floats, cores: int | None, show: bool) -> Scored:
        data, unit, count = self.setup.data, self.setup.unit, len(self.points)
        # At one point, the densities of every draw would take longer than the draws did.
        is_cheap = np.ptp(self.points, axis=0).any() or data.rows <= _FEW_ROWS
        by_row = bool(is_cheap and count * data.rows <= limits.DENSITIES)
        tasks = [self._part(block) for block in blocks(count, _DRAWS_PER_TASK)]
        work = partial(FlexiblePosterior._pass, basis=basis, by_row=by_row)
        passes = list(runner.in_blocks("Scoring the draws", work, tasks, cores, show))
        densities = [row for part in passes for row in part.log_densities]
        rng, few = np.random.default_rng(0), _FEW_DRAWS // (3 if data.rows > _MANY_ROWS else 1)
        densities = densities or [draw.left_out_log_density(rng) for draw in self._few(few)]
        spread, shape, variance = np.vstack([part.parts for part in passes]).T
        means, squares = np.sum([part.moments for part in passes], axis=0) / count
        of_mean, of_logs, of_spread = (squares - means**2).sum(axis=1)
        typical = float(np.median(variance))
        return Scored(
            Statistics.concatenate([part.statistics for part in passes]),
            np.array(densities) - np.log(unit),
            fitted=data.level + unit * means[0],
            residuals=(self.setup.response - means[0]) * np.exp(-means[1] / 2),
            noise_variance=typical,
            rank=self.setup.process.kernel.rank,
            rank_error=self.rank_error(),
            floors={
                "mean": float(of_mean * unit**2 / typical + (of_logs - of_spread) / 4),
                "spread": float(of_spread / 2),
                "shape": _SHAPE_FLOOR,
            },
            parts={"spread": spread, "shape": shape},
        )

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        offset, unit = self.setup.data.level[:, None], self.setup.unit
        for draw in self._draws(draws):
            yield Rows(draw.mixture.rescaled(offset, unit), draw.entropy + np.log(unit))

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Mixture:
        basis = self.setup.fields.at(places)
        parts = [draw.predictive(places, basis, noise) for draw in self._few(_PREDICTING_DRAWS)]
        arrays = [(part.weights, part.centres, part.scales) for part in parts]
        weights, centres, scales = map(np.hstack, zip(*arrays, strict=True))
        kept = weights.max(axis=0) > 1e-7
        weights = weights[:, kept] / weights[:, kept].sum(axis=1, keepdims=True)
        mixture = Mixture(Normal(), weights, centres[:, kept], scales[:, kept])
        return mixture.rescaled(self.setup.data.offset, self.setup.unit)

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        scaled = columns / self.setup.data.root[:, None]
        values = self.setup.unit * np.array([d.mean @ scaled for d in self._few(_PROJECTING_DRAWS)])
        mean = values.mean(axis=0) + self.setup.data.offset * columns.sum(axis=0)
        return mean, np.atleast_2d(np.cov(values.T, bias=True))

    def surfaces(self, free: Floats) -> list[Surface]:
        """The noise's components are drawn too, which takes more draws. They are cheap if they all
        have the same hyperparameters."""
        count = SURFACES * (2 if np.ptp(self.points, axis=0).any() else 4)
        rng, level, unit = np.random.default_rng(0), self.setup.data.offset, self.setup.unit
        process = self.setup.process.freed(free)
        return [
            replace(draw.given_components(rng), process=process).surface(draw.point, level, unit)
            for draw in self._few(count)
        ]
