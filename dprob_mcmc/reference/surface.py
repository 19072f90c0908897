"""The reference's mean as a function of the predictors, at one draw of its hyperparameters.

Every reference makes its process normal, exactly or nearly. A weighted sum of the process at new
rows is then normal too, and needs only the same sum of their covariances with the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.kernels import linalg
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.kernels.linalg import Solution
from dprob_mcmc.support.arrays import Floats

SURFACES = 8
"""How many of a posterior's draws of the hyperparameters are made into surfaces."""


@dataclass(frozen=True)
class Surface:
    """A normal posterior for the process. `cross` is `Kernel.cross_covariance` at some new rows,
    and `trend` is `Data.trend_at` there, both with one column a row."""

    kernel: Kernel
    point: Floats
    """The kernel's own."""
    level: float
    along_cross: Floats
    along_trend: Floats
    """The mean is the level, plus these two times `cross` and `trend`."""
    unit: float
    """What turns the kernel's variances into those of the process."""
    update: Callable[[Floats, Floats], Floats]
    """From sums of `cross` and `trend` to what the trend and the data add to their variances."""
    family_at: Callable[[Floats, Floats], Discrete] | None = None
    """For events and counts: from new rows' places and offsets to their family."""
    predictor: Floats | None = None
    predictor_sd: Floats | None = None
    """For events and counts: each fitted row's linear predictor, with its offset and any effects
    of its group, and the posterior standard deviation of that."""

    @classmethod
    def of(
        cls, kernel: Kernel, point: Floats, solution: Solution, level: float, sd: float, unit: float
    ) -> Self:
        """The surface of a trend with a flat prior. The response in `solution` is in multiples of
        `sd`, and its covariance in multiples of `unit`."""
        factor, triangle = solution.factor.copy("F"), solution.triangle
        residual, loadings = solution.unwhiten()
        slopes = solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])

        def update(cross: Floats, trend: Floats) -> Floats:
            unsure = solve_triangular(triangle[:-1, :-1].T, trend, lower=True) - loadings.T @ cross
            return unit * ((unsure**2).sum(axis=0) - (linalg.solve(factor, cross) ** 2).sum(axis=0))

        return cls(kernel, point, level, sd * residual, sd * slopes, unit, update)

    def mean(self, cross: Floats, trend: Floats) -> Floats:
        """The posterior mean of the process at new rows."""
        return self.level + self.along_cross @ cross + self.along_trend @ trend

    def variance(self, prior: Floats, cross: Floats, trend: Floats) -> Floats:
        """The posterior variances of some sums, given those of `Kernel.variance_of_sums`."""
        return np.maximum(self.unit * prior + self.update(cross, trend), 0.0)
