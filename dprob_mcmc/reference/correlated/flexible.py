"""Flexible noise for related rows.

A Gaussian candidate's divergence from flexible noise is its divergence from normal noise, plus a
part for the spread and one for the shape, which all such candidates share. The chains find the
first as they do for Gaussian noise. The other two come from a short chain of the flexible
reference, on the rows once they are whitened at the posterior's centre.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.families.normal import Normal
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Scored
from dprob_mcmc.reference.correlated.posterior import CorrelatedPosterior
from dprob_mcmc.reference.correlated.reference import CorrelatedReference
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.flexible.posterior import FlexiblePosterior
from dprob_mcmc.reference.flexible.reference import FlexibleReference
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.views import Views, ViewStatistics
from dprob_mcmc.support.arrays import Floats, Ints

_PARTS = "spread", "shape"


class WhitenedPosterior(CorrelatedPosterior):
    """The posterior for related rows, with each of its draws paired with one of the noise."""

    @cached_property
    def _mean_and_errors(self) -> tuple[Floats, Floats]:
        solver = self.plain_solver
        draw = solver.smoothed(np.median(self.points, axis=0))
        residual, covariance = solver.at_rows(draw.residual), draw.noise.covariance
        errors = covariance.whitened(residual) * np.sqrt(covariance.innovation_variance)
        return solver.data.y - residual, errors

    @cached_property
    def _noise(self) -> FlexiblePosterior:
        data = self.builder.data.with_y(np.add(*self._mean_and_errors))
        data = replace(data, structure=None, structure_logs=None)
        draws = FlexibleReference.unsampled(data, Options(method="eb"))
        return FlexibleReference.restore(data, draws, "auto")

    @cached_property
    def _of_noise(self) -> Scored:
        root = self.builder.data.root
        return self._noise.score(root[:, None] / np.linalg.norm(root), 1, False)

    @cached_property
    def _partners(self) -> Ints:
        return np.random.default_rng(0).integers(len(self._noise.points), size=len(self.points))

    @cached_property
    def _parts(self) -> dict[str, Floats]:
        """By draw. The one draw of empirical Bayes gets their means."""
        parts = self._of_noise.parts.items()
        if len(self.points) == 1:
            return {name: trace.mean(keepdims=True) for name, trace in parts}
        return {name: trace[self._partners] for name, trace in parts}

    def _with_parts(self, statistics: ViewStatistics, draws: list[int] | slice) -> ViewStatistics:
        """Noise that is uneven or not normal has that much less entropy."""
        shortfall = np.sum([self._parts[name][draws] for name in _PARTS], axis=0)
        return replace(statistics, log_rss=statistics.log_rss - 2 * shortfall[:, None])

    def statistics(self, needs: Views, draws: list[int]) -> ViewStatistics:
        return self._with_parts(super().statistics(needs, draws), draws)

    def score(self, needs: Views, cores: int | None, show: bool) -> Scored:
        scored, noise, errors = (
            super().score(needs, cores, show),
            self._of_noise,
            self._mean_and_errors[1],
        )
        assert isinstance(scored.statistics, ViewStatistics)
        flexible = np.log(len(noise.log_densities)) - logsumexp(-noise.log_densities, axis=0)
        gain = flexible - Normal().log_density(errors / errors.std()) + np.log(errors.std())
        gain += noise.floors["mean"] / len(gain)  # both have paid for a mean, and one should
        return replace(
            scored,
            statistics=self._with_parts(scored.statistics, slice(None)),
            log_densities=scored.log_densities + gain,
            floors=scored.floors | {name: noise.floors[name] for name in _PARTS},
            parts=self._parts,
        )

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        return self._noise.rows(self._partners[draws].tolist())


class WhitenedReference(CorrelatedReference):
    """The reference for related rows, which also measures the spread and the shape of the noise."""

    aspects = ("mean", *_PARTS)
    checks = ()

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> WhitenedPosterior:
        plain = super().restore(data, draws, approximation)
        return WhitenedPosterior(plain.builder, plain.points)

    @classmethod
    def describe(cls, data: Data, constants: dict[str, Any], sampled: Collection[Any]) -> list[str]:
        return ["flexible noise on the whitened rows"]
