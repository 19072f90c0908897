"""One draw of the flexible reference, as a distribution for each row. It is in `Setup`'s units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import ENTROPY, Normal
from dprob_mcmc.reference.flexible.components import (
    USUAL_LEVELS,
    Components,
    levels_of,
    tables,
    tilts_at,
)
from dprob_mcmc.reference.flexible.setup import Setup
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled, summed

_BREAKS = np.array([-6.5, -4.0, -2.4, -1.0, 1.0, 2.4, 4.0, 6.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE, _SPACING = 1e-7, 0.3


@compiled()
def _shortfall(weights: Floats, centres: Floats, variances: Floats) -> float:
    """One shortfall, by Gauss's rule between breaks that follow each component, however narrow."""
    kept = weights > _NEGLIGIBLE
    weights, centres, sds = weights[kept], centres[kept], np.sqrt(variances[kept])
    heights = weights / (sds * np.sqrt(2 * np.pi))
    breaks = np.sort((np.outer(_BREAKS, sds) + centres).ravel())
    total = ENTROPY + np.log(summed(weights * (centres**2 + sds**2))) / 2
    for piece in range(len(breaks) - 1):
        half = (breaks[piece + 1] - breaks[piece]) / 2
        for j in range(len(_NODES)):
            place, density = breaks[piece] + half * (1 + _NODES[j]), 1e-300
            for k in range(len(weights)):
                square = ((place - centres[k]) / sds[k]) ** 2
                if square < 60:
                    density += heights[k] * np.exp(-square / 2)
            total += half * _WEIGHTS[j] * density * np.log(density)
    return max(total, 0.0)


@compiled()
def shortfalls(
    weights: Floats, centres: Floats, variance: Floats, levels: Ints, blur: Floats
) -> Floats:
    """Each row's shortfall, from tables by level. Row i adds blur[i] to every variance.

    Rows share the work: the answer is interpolated between a few amounts of blur.
    """
    least = variance[weights.sum(axis=0) > 1e-3].min()
    places = np.log1p(blur / least) / _SPACING
    known = np.full((len(weights), int(places.max()) + 2), -1.0)
    result = np.zeros(len(levels))
    for i in range(len(levels)):
        level, below = levels[i], int(places[i])
        for node, share in ((below, below + 1 - places[i]), (below + 1, places[i] - below)):
            if share > 0:
                if known[level, node] < 0:
                    widened = variance + least * np.expm1(node * _SPACING)
                    known[level, node] = _shortfall(weights[level], centres[level], widened)
                result[i] += share * known[level, node]
    return result


@dataclass(frozen=True)
class FlexibleDraw:
    """Each row's mixture, at one point and one value of the latent variables."""

    setup: Setup
    point: Floats
    latent: dict[str, Floats]

    @cached_property
    def _parts(self) -> Components:
        return Components(*(np.array(self.latent[name], float) for name in Components._fields))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        return tables(self._parts, self.setup.tilts)

    def _field(self, name: str, basis: Floats) -> Floats:
        sizes = self.latent[f"{name}_size"].astype(int)
        return basis @ self.setup.fields.coefficients(sizes, self.latent[f"{name}_effect"])

    def _fields(self, basis: Floats) -> tuple[Floats, Ints]:
        """The scale and the level of the tilt."""
        levels = levels_of(self._field("tilt", basis), len(self.setup.tilts))
        return np.exp(self._field("spread", basis)), levels

    @cached_property
    def _at_rows(self) -> tuple[Floats, Ints]:
        return self._fields(self.setup.fields.basis)

    @cached_property
    def _blur(self) -> Floats:
        """The variance that rounding adds. Candidates are fitted to the rounded values."""
        return self.setup.widths**2 / 12

    @cached_property
    def mean(self) -> Floats:
        return self.setup.mean(self.latent["trend"], self.latent["process"])

    @cached_property
    def variance(self) -> Floats:
        (scale, levels), (weights, centres) = self._at_rows, self._tables
        by_level = (weights * (centres**2 + self._parts.variance)).sum(axis=1)
        return scale**2 * by_level[levels] + self._blur

    @cached_property
    def shortfall(self) -> Floats:
        """How far each row's entropy falls short of a normal's with the same variance."""
        count = min(len(self.setup.tilts), USUAL_LEVELS)  # it changes little between these
        levels = levels_of(self._field("tilt", self.setup.fields.basis), count)
        by_level, blur = tables(self._parts, tilts_at(count)), self._blur / self._at_rows[0] ** 2
        return shortfalls(*by_level, self._parts.variance, levels, blur)

    @property
    def entropy(self) -> Floats:
        return ENTROPY + np.log(self.variance) / 2 - self.shortfall

    @property
    def precision(self) -> float:
        """The mean over rows of one over their components' variances."""
        return float((self.mixture.weights / self.mixture.scales**2).sum(axis=1).mean())

    def _mixture(self, fields: tuple[Floats, Ints], mean: Floats, added: Floats) -> Mixture:
        (scale, levels), (weights, centres) = fields, self._tables
        sds = np.sqrt(np.outer(scale**2, self._parts.variance) + added[:, None])
        means = mean[:, None] + scale[:, None] * centres[levels]
        return Mixture(Normal(), weights[levels], means, sds)

    @cached_property
    def mixture(self) -> Mixture:
        return self._mixture(self._at_rows, self.mean, self._blur)

    def predictive(self, places: Floats, basis: Floats, noise: Floats) -> Mixture:
        """The mixture at new rows, where the fields have this basis."""
        mean, variance = self.setup.process.extend(self.point, self.latent["process"], places)
        mean += self.setup.data.trend_at(places) @ self.latent["trend"]
        scale, levels = self._fields(basis)
        added = variance + noise * self._blur.mean()
        return self._mixture((scale * np.sqrt(noise), levels), mean, added)

    def given_components(self, rng: np.random.Generator) -> Weighted:
        """Draw each row's component of the noise, given which the process is normal."""
        response, mixture = self.setup.response, self.mixture
        odds = mixture.by_component(response) + rng.gumbel(size=mixture.centres.shape)
        chosen = np.arange(len(response)), odds.argmax(axis=1)
        target = response - mixture.centres[chosen] + self.mean
        return Weighted(self.setup.process, target, mixture.scales[chosen] ** 2)

    def left_out_log_density(self, rng: np.random.Generator) -> Floats:
        """Each response's log density, with its own mean integrated out given the other rows."""
        weighted = self.given_components(rng)
        response, target, variance = self.setup.response, weighted.response, weighted.variance
        smoother = weighted.smoother(self.point)
        leverage = smoother.leverage().clip(0)
        rest = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
        mean = target - (target - smoother.mean(target)) / rest
        others = self._mixture(self._at_rows, mean, self._blur + variance * leverage / rest)
        return logsumexp(others.by_component(response), axis=1)
