"""Replicates of a generalised linear model: responses simulated from it, each with its own refit.

For the mean, the weights stay those of the observed fit, so one factorisation serves them all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.optimize import brentq

from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.candidates.glm.fits import fit_batch
from dprob_mcmc.candidates.glm.model import GeneralisedModel, working
from dprob_mcmc.candidates.glm.newton import Batch, Optimum, first_guess, maximise_batch
from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.departures import most_curves
from dprob_mcmc.checks.gap import beyond
from dprob_mcmc.checks.outcome import BAYES_FACTOR, Trial, lowest
from dprob_mcmc.checks.replicates.base import CountReplicates
from dprob_mcmc.checks.replicates.tails import tail_share
from dprob_mcmc.checks.simulation import LeastSquares, outside
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks
from dprob_mcmc.support.progress import progress

_CELLS_AT_ONCE, _TOLERANCE = 2**15, 1e-3
_CLOSE_CALL_REPLICATES, _CLOSE_CALL_CELLS, _PLAIN_DISTANCE = 1000, 400_000, 5.0


@dataclass(frozen=True)
class Refitted:
    """Simulated responses and their fits, by data set and row."""

    values: Floats
    family: Discrete
    eta: Floats


@dataclass(frozen=True)
class CountRegression:
    """A family with orthonormal columns, and the precision of their coefficients' prior."""

    family: Discrete
    """The family before it is fitted."""
    span: Floats
    precision: Floats
    counts: DiscreteResponse
    weights: Floats | None = None

    @classmethod
    def of(cls, model: GeneralisedModel) -> Self:
        return cls(model.kind, *model.design, model.counts)

    def widened(self, columns: Floats) -> Self:
        """Add columns to the regression. They get a weak prior, in case they separate."""
        span = np.hstack([self.span, beyond(self.span, columns, 1e-3)])
        precision = np.eye(span.shape[1]) / (25 * len(span))
        precision[: len(self.precision), : len(self.precision)] = self.precision
        return replace(self, span=span, precision=precision)

    def _batch(self, values: Floats) -> Batch:
        batch = Batch.of_span(self.span, self.precision, replace(self.counts, values=values))
        return replace(batch, weights=self.weights)

    @cached_property
    def optimum(self) -> Optimum:
        plain, batch = self.family.plain, self._batch(self.counts.values)
        start = first_guess(plain, batch, plain.from_common(self.counts.rough()))
        return fit_batch(self.family, batch, fit_batch(plain, batch, start).coordinates)

    @property
    def eta(self) -> Floats:
        return self.span @ self.optimum.coordinates[0] + self.counts.offset

    @cached_property
    def fitted(self) -> Discrete:
        return self.family.with_auxiliary(self.optimum.auxiliary[0])

    @property
    def log_kernel(self) -> float:
        return float(self.fitted.log_kernel(self.counts.values, self.eta, self.counts.trials).sum())

    @property
    def reach(self) -> Floats:
        """By row, what overdispersion multiplies, in variance = plain variance (1 + s^2 reach)."""
        return self.counts.reach(self.family.plain.mean(self.eta))

    def refits(self, seed: int, batch: slice) -> Iterator[Refitted]:
        """Simulate responses and fit them, a block at a time. Number 0 is the observed one."""
        family, eta, counts, optimum = self.fitted, self.eta, self.counts, self.optimum
        # An auxiliary parameter that starts near its bound would be slow to leave it.
        least = -2.0 - np.log1p(counts.values.mean()) / 2

        def response(number: int) -> Floats:
            rng = runner.generator(seed, number)
            return family.simulate(eta, counts.trials, rng) if number else counts.values

        numbers = range(batch.start, batch.stop)
        for block in blocks(len(numbers), _CELLS_AT_ONCE // len(eta)):
            values = np.array([response(number) for number in numbers[block]])
            start = optimum.coordinates.repeat(len(values), 0)
            auxiliary = optimum.auxiliary.repeat(len(values), 0).clip(least)
            fits = maximise_batch(self.family, self._batch(values), start, auxiliary, _TOLERANCE)
            refitted = fits.coordinates @ self.span.T + counts.offset
            yield Refitted(values, self.family.with_auxiliary(fits.auxiliary), refitted)


def _allowing_overdispersion(regression: CountRegression) -> CountRegression:
    """The plain family by quasi-likelihood, with the weights that make Pearson's statistic its
    degrees of freedom. That fits a right mean whatever the noise is (Williams, 1982)."""
    regression, counts = replace(regression, family=regression.family.plain), regression.counts
    freedom = max(len(counts.values) - regression.span.shape[1], 1)
    for _ in range(3):
        family, eta = regression.family, regression.eta
        squares = (counts.values - counts.trials * family.mean(eta)) ** 2
        squares /= family.variance(eta, counts.trials).clip(1e-9)
        sizes = regression.reach

        def excess(log_share: float) -> float:
            return float(np.sum(squares / (1 + np.exp(log_share) * sizes))) - freedom  # noqa: B023

        if excess(-30) <= 0:
            break
        share = np.exp(3 if excess(3) >= 0 else brentq(excess, -30, 3, xtol=0.01))
        regression = replace(regression, weights=1 / (1 + share * sizes))
    return regression


def _is_close_call(statistics: Floats) -> bool:
    """Whether the observed statistics are in a tail, but not plainly beyond it."""
    distances = np.abs(statistics[:, 0] - statistics[:, 1:].mean(axis=1))
    is_plain = (distances > _PLAIN_DISTANCE * statistics[:, 1:].std(axis=1)).any()
    return tail_share(statistics) <= LEVEL and not is_plain


def _simulated(
    regression: CountRegression, aspects: Sequence[Any], contrasts: Floats, trial: Trial
) -> Floats:
    """The aspects' statistics, by aspect, statistic and data set.

    Each tail of each aspect has under 1% of the level, which is one or two replicates of 199. Their
    luck would cost power, so a close call gets more of them, as far as the rows allow.
    """

    def statistics(start: int, stop: int) -> list[Any]:
        refits = regression.refits(trial.seed, slice(start, stop))
        return [[a.by_refits(regression, part, contrasts) for a in aspects] for part in refits]

    parts = statistics(0, trial.count)
    most = min(_CLOSE_CALL_REPLICATES, _CLOSE_CALL_CELLS // len(regression.span))
    if most > trial.count and any(map(_is_close_call, np.dstack(parts))):
        parts += statistics(trial.count, most)
    return np.dstack(parts)


class Refits(CountReplicates):
    """The parametric bootstrap."""

    @property
    def simulation(self) -> str:
        of_counts = "counts" if self.problem.data.counts.has_plain_mean else "levels"
        return "model" if self.knows_variance else of_counts

    @cached_property
    def _regression(self) -> CountRegression:
        regression = CountRegression.of(cast(GeneralisedModel, self.fitted))
        return regression.widened(self.indicators) if self.without else regression

    def linear_predictor(self) -> Floats:
        return self._regression.eta - self._regression.counts.offset

    @cached_property
    def _robust(self) -> CountRegression:
        """The fit that the mean is tested at."""
        regression = self._regression
        is_plain = regression.counts.has_plain_mean and not self.knows_variance
        return _allowing_overdispersion(regression) if is_plain else regression

    @cached_property
    def _weights(self) -> Floats | float:
        return 1.0 if self._robust.weights is None else self._robust.weights

    @cached_property
    def working(self) -> Working:
        fit = self._robust
        root = working(fit.fitted, fit.eta, fit.counts.trials).term_weight * np.sqrt(self._weights)
        return Working(fit.eta, root.clip(1e-5), root.clip(1e-5))

    def _standardised(self, span: Floats, values: Floats, eta: Floats) -> Floats:
        slopes = self._robust.fitted.derivatives(values, eta, self._robust.counts.trials)[0]
        return outside(span, (slopes * self._weights / self.working.root_weight).T)

    @cached_property
    def source(self) -> LeastSquares:
        fit = self._robust
        span = np.linalg.qr(self.working.root_weight[:, None] * fit.span)[0]
        return LeastSquares(span, fit.eta, self._standardised(span, fit.counts.values, fit.eta))

    def model_residuals(self, batch: slice) -> Floats:
        """Studentised residuals, since more of a rare event would otherwise mean larger ones."""
        fit, root, columns = self._robust, self.working.root_weight, []
        for part in fit.refits(self.trial.seed, batch):
            sizes = (working(part.family, part.eta, fit.counts.trials).term_weight ** 2).sum(axis=1)
            residuals = self._standardised(self.source.span, part.values, part.eta)
            columns.append(residuals * np.sqrt(root @ root / sizes.clip(1e-3)))
        return np.hstack(columns)

    def independent_statistics(self) -> tuple[Floats, str]:
        span, residual = self.source.span, self.source.residual
        if span.shape[1] == len(span) or not np.linalg.norm(residual) > 1e-6:  # it is saturated
            return np.zeros(self.trial.count), BAYES_FACTOR
        return super().independent_statistics()

    def _with_a_fair_mean(self) -> CountRegression:
        """If the mean is wrong, add the leading shapes of that departure, and of the reference."""
        regression = self._regression
        if not self.has_wrong_mean:
            return regression
        most = most_curves(self.problem.data.rows - regression.span.shape[1])
        regression = regression.widened(self.likeliest_shapes(most))
        if not self.result:
            return regression
        return regression.widened(cast(LatentPosterior, self.result.reference).curves(most))

    def by_level(self) -> tuple[Floats, Floats, Floats]:
        fit, rng = self._with_a_fair_mean(), runner.generator(self.trial.seed, 0)
        etas, trials = np.tile(fit.eta, (self.trial.count - 1, 1)), fit.counts.trials
        values = np.vstack([fit.counts.values, fit.fitted.simulate(etas, trials, rng)])
        return fit.fitted.quadrature(fit.eta, trials)[1], fit.span, values

    @cached_property
    def _p_values(self) -> dict[Any, float]:
        """The p-values of the dispersion and the zeros. Each fault makes the other. So if both
        reject a Poisson model, the worse-fitting fault must stand with the other allowed for."""
        aspects = [aspect for aspect in self.aspects if hasattr(aspect, "by_refits")]
        regression, trial = self._with_a_fair_mean(), self.trial
        with progress("Simulating the noise", 2, trial.show) as meter:
            simulated = _simulated(regression, aspects, self.contrasts, trial)
            values = dict(zip(aspects, simulated, strict=True))
            p_values = {aspect: tail_share(values[aspect]) for aspect in aspects}
            meter.advance()
            if len(aspects) < 2 or max(p_values.values()) > LEVEL or regression.family.auxiliary:
                return p_values
            excused = {a: replace(regression, family=a.excusing_family) for a in aspects}
            aspect = max(aspects, key=lambda aspect: excused[aspect].log_kernel)
            if excused[aspect].log_kernel > regression.log_kernel + 0.1:  # not if underdispersed
                side = np.sign(np.median(values[aspect][0]) - values[aspect][0, 0])
                levels = _simulated(excused[aspect], [aspect], self.contrasts, trial)[0, 0]
                again = lowest(side * levels)
                p_values[aspect] = max(p_values[aspect], min(2 * again, 1.0))
        return p_values

    def p_value(self, aspect: Any) -> float:
        return max(self._p_values[aspect], 1 / self.trial.count)
