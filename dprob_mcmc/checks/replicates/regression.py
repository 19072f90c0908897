"""A generalised linear model that can be fitted again, to simulated responses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.candidates.glm.batch import Batch
from dprob_mcmc.candidates.glm.fits import fit_batch
from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.candidates.glm.newton import Optimum, first_guess, maximise_batch
from dprob_mcmc.checks.gap import beyond
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks

_CELLS_AT_ONCE, _TOLERANCE = 2**15, 1e-3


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

    @property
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
