"""The latent reference with its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.uncertain import Means, Uncertain, Uncertainties
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.reference.latent.draw import LatentDraw
from dprob_mcmc.reference.latent.laplace import Laplace, Latent
from dprob_mcmc.reference.surface import SURFACES, Surface
from dprob_mcmc.seams.moments import Moments, Needs
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.support import limits, runner
from dprob_mcmc.support.arrays import Floats, blocks, spaced, thin

_DRAWS_PER_TASK, _FEW_DRAWS, _PREDICTING_DRAWS = 125, 24, 64
_UNSURE_VARIANCE = 4.0
"""The linear predictor's variance at a typical weight that earns a warning. See docs/method.md."""


@dataclass(frozen=True)
class LatentPosterior:
    """The `Posterior` of the latent reference, with a normal for the process at each point."""

    laplace: Laplace
    points: Floats
    rank_error: float
    notes: list[str]

    def _draw(self, latent: Latent) -> LatentDraw:
        uncertain = Uncertain.of(latent.family, latent.variance)
        return LatentDraw(uncertain, latent.eta, self.laplace.counts)

    def draws(self, indices: list[int]) -> Iterator[LatentDraw]:
        return (self._draw(self.laplace.posterior(point)) for point in self.points[indices])

    def _pass(self, needs: Needs, by_row: bool) -> tuple[list[Moments], list[Floats], Floats]:
        """Each draw's moments and log densities, and the sums by row that `score` needs."""
        counts, moments, densities = self.laplace.counts, [], []
        sums = np.zeros((6, len(counts.values)))
        for point, repeats in groupby(map(tuple, self.points)):  # a chain may stay put
            latent, count = self.laplace.posterior(np.array(point)), len(list(repeats))
            draw = self._draw(latent)
            common = latent.family.to_common(latent.eta)
            moments += [draw.moments(needs)] * count
            weighted = latent.inverse.root.weights * latent.variance
            noise = latent.family.variance(latent.eta, counts.trials)
            squares = common**2 + latent.variance * latent.family.stretch(latent.eta) ** 2
            sums += count * np.array([draw.mean, noise, common, squares, weighted, draw.variance])
            if by_row:
                densities += [draw.left_out_log_density()] * count
        return moments, densities, sums

    def score(self, needs: Needs, cores: int | None, show: bool) -> Scored:
        counts, count, rows = self.laplace.counts, len(self.points), len(self.laplace.near)
        by_row = count * rows <= limits.DENSITIES
        parts = blocks(count, _DRAWS_PER_TASK)
        work = partial(LatentPosterior._pass, needs=needs, by_row=by_row)
        tasks = [replace(self, points=self.points[block]) for block in parts]
        arrays, densities, sums = list[Floats](), list[Floats](), np.zeros((6, rows))
        passes = runner.in_blocks("Scoring the draws", work, tasks, cores, show)
        for block, (by_draw, new_densities, new_sums) in zip(parts, passes, strict=True):
            arrays = arrays or [np.empty((count, *a.shape[1:])) for a in by_draw[0].arrays()]
            for index, moments in enumerate(by_draw, block.start):
                for whole, values in zip(arrays, moments.arrays(), strict=True):
                    whole[index] = values[0]
            densities += new_densities
            sums += new_sums
        if not densities:
            densities = [d.left_out_log_density() for d in self.draws(spaced(count, _FEW_DRAWS))]
        fitted, noise, common, squares, weighted, variance = sums / count
        names = self.laplace.family.auxiliary
        return Scored(
            Moments(*arrays),
            np.array(densities),
            fitted=fitted,
            residuals=(counts.values - counts.trials * fitted) / np.sqrt(variance.clip(1e-300)),
            noise_variance=float(noise.mean()),
            rank=self.laplace.kernel.rank,
            rank_error=self.rank_error,
            floors={"mean": float(weighted.sum())},
            shown=dict(zip(names, np.exp(self.points.T), strict=False)),
            by_row={"linear": common, "linear_variance": (squares - common**2).clip(0)},
            warnings=self.notes + self._warnings(),
        )

    def _warnings(self) -> list[str]:
        latent = self.laplace.posterior(np.median(self.points, axis=0))
        typical = np.average(latent.variance, weights=latent.inverse.root.weights)
        if typical < _UNSURE_VARIANCE:
            return []
        return [
            "The data say little about the reference's log odds or log means: their posterior "
            f"standard deviation is typically {np.sqrt(typical):.1f}. Its normal approximation is "
            "then rough, and so are the divergences. calibrate's test of the mean does not "
            "depend on it. Use fewer predictors, or more rows."
        ]

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        return (Rows(draw, draw.entropy) for draw in self.draws(draws))

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Means:
        points, parts = thin(self.points, _PREDICTING_DRAWS), []
        for point in points:
            latent = self.laplace.posterior(point)
            eta, variance = self.laplace.extend(point, latent, places)
            family, eta = self.laplace.family_at(point, places, offset), eta + offset
            plain = family.plain.from_common(family.to_common(eta))
            sd = variance**0.5 * family.stretch(eta) / family.plain.stretch(plain).clip(1e-300)
            parts.append(Uncertainties(family.plain, 1 / len(points), plain, sd))
        return Means(parts)

    def families_at(self, places: Floats, offset: Floats) -> list[tuple[float, Discrete, Floats]]:
        """Its distribution at new rows, as a mixture of its family at several linear predictors."""
        parts = []
        for point in thin(self.points, _FEW_DRAWS):
            eta, variance = self.laplace.extend(point, self.laplace.posterior(point), places)
            family = self.laplace.family_at(point, places, offset)
            nodes, weights = Uncertain.of(family, variance).nodes(eta + offset)
            parts += [(weight, family, node) for weight, node in zip(weights, nodes, strict=True)]
        return parts

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        means, within = [], np.zeros((columns.shape[1],) * 2)
        for latent in map(self.laplace.posterior, thin(self.points, _FEW_DRAWS)):
            means.append(latent.family.to_common(latent.eta) @ columns)
            stretched = columns * latent.family.stretch(latent.eta)[:, None]
            within += latent.inverse.covariance(self.laplace.process.to_coordinates(stretched))
        between = np.cov(np.transpose(means), bias=True)
        return np.mean(means, axis=0), within / len(means) + between

    def curves(self, most: int) -> Floats:
        return self.laplace.curves(np.median(self.points, axis=0), most)

    def surfaces(self, free: Floats) -> list[Surface]:
        laplace = replace(self.laplace, process=self.laplace.process.freed(free))
        return [laplace.surface(point) for point in thin(self.points, SURFACES)]
