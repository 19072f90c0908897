"""The distribution of simulated responses around their rows' means, pooled over the rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtr, ndtri

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

_MOST_VALUES, _NEGLIGIBLE, _STEP = 200_000, 1e-3, 0.1
"""The second is a gain in log density, for each value, that is not worth a wider family."""


def _is_worth(gain: float, parameters: int, values: int) -> bool:
    """Whether a gain in the total log density passes BIC's charge, and is not negligible."""
    return gain > parameters * np.log(values) / 2 + _NEGLIGIBLE * values


@dataclass(frozen=True)
class PooledNoise:
    """Noise of one shape, with a size for each row. A monotone spline makes it standard normal.

    It serves `AtRows` as a family, whose auxiliary parameter is the log of a common factor.
    """

    knots: Floats
    scores: Floats
    sds: Floats
    is_logged: bool
    """Whether it is the noise of the response's logarithm."""

    @classmethod
    def of(cls, standard: Floats, sds: Floats, is_logged: bool) -> Self:
        """Fit the shape of standardised simulations. It is normal unless they clearly are not."""
        values = standard.ravel()[:_MOST_VALUES]
        scores = np.arange(-4, 4.1, 0.5)
        scores = scores[ndtr(-np.abs(scores)) * len(values) >= 20]
        knots = np.quantile(values, ndtr(scores))
        if not (np.diff(knots) > 0).all():
            raise InputError(
                "Many of the simulations are tied, so they have no density. For events or counts, "
                'give family="binomial" or "poisson".'
            )
        shaped = cls(knots, scores, sds, is_logged)
        gain = (shaped.standard_log_density(values) - Normal().log_density(values)).sum()
        return shaped if _is_worth(gain, len(knots), len(values)) else replace(shaped, knots=scores)

    @property
    def lowest(self) -> float:
        return 0.0 if self.is_logged else -np.inf

    def _normalised(self, values: Floats) -> tuple[Floats, Floats]:
        """The normal scores, and their slopes. Past the knots the spline goes on straight."""
        runs = np.pad(np.diff(self.knots) / np.diff(self.scores), 1, "edge")
        spline = CubicHermiteSpline(self.knots, self.scores, 2 / (runs[1:] + runs[:-1]))
        inside = values.clip(self.knots[0], self.knots[-1])
        slopes = spline(inside, 1)
        return spline(inside) + slopes * (values - inside), slopes

    def standard_log_density(self, values: Floats) -> Floats:
        if self.knots is self.scores:
            return Normal().log_density(values)
        scores, slopes = self._normalised(values)
        return Normal().log_density(scores) + np.log(slopes)

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        values, sds = np.log(y) if self.is_logged else y, self.sds * np.exp(auxiliary)
        logs = self.standard_log_density((values - mean) / sds) - np.log(sds)
        return np.where(y > 0, logs - values, -np.inf) if self.is_logged else logs

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        grid = np.r_[-1e3, np.linspace(self.knots[0], self.knots[-1], 400), 1e3]
        standard = np.interp(ndtri(probability), self._normalised(grid)[0], grid)
        values = mean + self.sds * np.exp(auxiliary) * standard
        return np.exp(values) if self.is_logged else values


def _fitted_family(
    kind: Discrete, values: Floats, common: Floats, trials: Floats
) -> tuple[Floats, Floats, float]:
    """The auxiliary parameters at these means, their errors in one data set, and the maximum of
    the log kernel."""

    def loss(auxiliary: Floats) -> float:
        family = kind.with_auxiliary(auxiliary)
        return -float(family.log_kernel(values, family.from_common(common), trials).mean())

    size = len(kind.auxiliary)
    best = minimize(loss, -np.ones(size), bounds=[(-8, 4)] * size).x if size else np.empty(0)
    bends = [
        loss(best + step) + loss(best - step) - 2 * loss(best) for step in _STEP * np.eye(size)
    ]
    errors = (len(common) * np.array(bends) / _STEP**2).clip(4) ** -0.5
    return best, errors, -loss(best) * values.size


@dataclass(frozen=True)
class PooledCounts:
    """The `PosteriorDraws` of simulated counts: the simplest of our families that fits them, mixed
    with each row's own frequencies as far as those predict better."""

    family: Discrete
    auxiliary: Floats
    errors: Floats
    """Of the auxiliary parameters."""
    common: Floats
    """The log odds or log means. They and the auxiliary parameters are by draw after `at`."""
    trials: Floats
    ordered: Floats
    """The simulations, sorted within each row."""
    share: float = 0.0

    @classmethod
    def of(cls, values: Floats, common: Floats, response: DiscreteResponse) -> Self:
        widest, few = response.widest_family, values[: max(_MOST_VALUES // 4 // len(common), 1)]
        kinds = dict.fromkeys([widest.plain, *map(widest.without, widest.auxiliary), widest])
        fits = {kind: _fitted_family(kind, few, common, response.trials) for kind in kinds}
        charge = np.log(few.size) / 2 + _NEGLIGIBLE * few.size
        kind = max(fits, key=lambda each: fits[each][2] - charge * len(each.auxiliary))
        auxiliary, errors, _ = fits[kind]
        plain = cls(
            kind, auxiliary[None], errors, common[None], response.trials, np.sort(values, 0)
        )
        smooth = np.exp(plain.log_density(few, 0))
        others = (plain.frequencies(few) * len(values) - 1) / (len(values) - 1)

        def loss(share: float) -> float:
            return -float(np.log((1 - share) * smooth + share * others + 1e-300).sum())

        share = minimize_scalar(loss, bounds=(0, 1 - 1 / len(values)), method="bounded").x
        return (
            replace(plain, share=share) if _is_worth(loss(0) - loss(share), 1, few.size) else plain
        )

    def at(self, common: Floats, normals: Floats) -> Self:
        """Give it draws of the log odds or log means, and of the auxiliary parameters' errors."""
        return replace(self, common=common, auxiliary=self.auxiliary + self.errors * normals)

    @property
    def count(self) -> int:
        return len(self.common)

    def frequencies(self, values: Floats) -> Floats:
        """How often each row has simulated each of these values."""
        top = self.ordered.max() + 1
        starts = (top + 1) * np.arange(len(self.trials))
        keys, sought = (self.ordered + starts).T.ravel(), np.minimum(values, top) + starts
        return (keys.searchsorted(sought, "right") - keys.searchsorted(sought)) / len(self.ordered)

    def log_density(self, values: Floats, draw: int) -> Floats:
        family = self.family.with_auxiliary(self.auxiliary[draw])
        logs = family.log_density(values, family.from_common(self.common[draw]), self.trials)
        if not self.share:
            return logs
        with np.errstate(divide="ignore"):
            own = np.log(self.share * self.frequencies(values))
        return np.logaddexp(logs + np.log1p(-self.share), own)

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        family, rows = self.family.with_auxiliary(self.auxiliary[draw]), len(self.trials)
        smooth = family.simulate(family.from_common(self.common[draw]), self.trials, rng)
        own = self.ordered[rng.integers(len(self.ordered), size=rows), np.arange(rows)]
        return np.where(rng.random(rows) < self.share, own, smooth)
