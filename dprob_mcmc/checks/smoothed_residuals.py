"""What is left of the response once any smooth mean is taken out, for the tests of the noise.

The candidate's least-squares fit goes first, and then a Gaussian process's fit to the rest. So a
wrong mean does not pass for a wrong spread or shape. Simulated noise goes the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dprob_mcmc.checks.simulation import LeastSquares, outside
from dprob_mcmc.options import Options
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.search import find_modes
from dprob_mcmc.reference.process import Process, Smoother, Weighted
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class SmoothedResiduals:
    """A candidate's residuals, less a Gaussian process's fit to them."""

    data: Data
    source: LeastSquares
    smoother: Smoother
    seed: int

    @classmethod
    def of(cls, data: Data, source: LeastSquares, seed: int) -> Self:
        residual = source.residual / source.residual.std()
        rest = replace(data.with_y(residual), mean="constant", trend_axes=None)
        approximation = Approximation(rest, "auto", many_draws=True)
        point = find_modes(approximation, Options()).modes[0].point
        process = Process.build(rest, approximation.degrees(point[None]))
        smoother = Weighted(process, residual, np.ones(data.rows)).smoother(point)
        return cls(data, source, smoother, seed)

    @cached_property
    def gain(self) -> Floats:
        """The factor that roughly evens out the rows' variances, or zero for an exact fit."""
        rest = (1 - (self.source.span**2).sum(axis=1)) * (1 - self.smoother.leverage()) ** 0.5
        return np.where(rest > 1e-8, rest.clip(1e-8) ** -0.5, 0.0)

    def _left(self, responses: Floats) -> Floats:
        rest = outside(self.source.span, responses)
        left = self.gain[:, None] * (rest - self.smoother.mean(rest))
        return left / np.sqrt(np.mean(left**2, axis=0))

    @cached_property
    def observed(self) -> Floats:
        """The data's own. A rounded response is jittered first, or its ties would be a shape."""
        jitter = runner.generator(self.seed, 0).uniform(-0.5, 0.5, self.data.rows)
        residual = self.source.residual + jitter * self.data.widths
        return self._left(residual[:, None])[:, 0]

    def replicates(self, noise: Callable[[np.random.Generator], Floats], batch: slice) -> Floats:
        """Simulated residuals, one a column, with mean square 1. Number 0 is the observed one."""
        streams = (runner.generator(self.seed, i) for i in range(batch.start, batch.stop))
        columns = self._left(np.column_stack([noise(rng) for rng in streams]))
        if not batch.start:
            columns[:, 0] = self.observed
        return columns
