"""The choice between the exact and the low-rank reference, and of the rank."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dprob_mcmc.errors import InputError, require_choice
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, joined
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints, thin

TARGET_ERROR = 0.05
"""The rank is chosen to leave out at most this much variance, in units of the noise's."""
ACCEPTABLE_ERROR = 1.0
"""Up to this error, the distribution of y is within half a nat of the exact one."""

ROWS_PER_RANK = 2.5
"""Below this ratio, the exact likelihood is the cheaper one."""


@dataclass(frozen=True)
class Approximation:
    """The `LikelihoodBuilder` for Gaussian noise. It builds an exact or a low-rank solver."""

    data: Data
    kind: str
    many_draws: bool

    def __post_init__(self) -> None:
        require_choice("approximation", self.kind, ("auto", "exact", "low_rank"))
        if self.kind == "exact" and self.data.rows > self._most_exact_rows:
            raise InputError(
                f"The exact reference takes at most {limits.EXACT_MCMC_ROWS:,} rows under MCMC and "
                f"{limits.EXACT_ROWS:,} otherwise, and the data have {self.data.rows:,}. "
                'Use approximation="auto" (--approximation auto).'
            )

    @property
    def _most_exact_rows(self) -> int:
        return limits.EXACT_MCMC_ROWS if self.many_draws else limits.EXACT_ROWS

    def build(self, points: Floats, basis: Floats | None = None) -> Solver:
        is_small = self.data.rows <= (400 if self.many_draws else 1000)
        if self.kind == "auto" and is_small:
            return Solver.build(self.data, basis)
        return self._choose(points, basis, limits.RANK)[0]

    def with_room(self, points: Floats) -> Floats:
        return points + np.log(joined([0.75] * (points.shape[1] - 1), 1.25))

    def moved_to(self, likelihood: Solver, point: Floats) -> tuple[Self, Solver]:
        return self, likelihood

    def error(self, likelihood: Solver, points: Floats) -> float:
        return mean_error(likelihood.kernel, points)

    def degrees(self, points: Floats) -> list[list[int]] | None:
        """The degrees for a `Process`, which keeps its basis at every row, or None if exact."""
        rows = self.data.rows
        most = min(limits.FLEXIBLE_RANK, limits.FLEXIBLE_CELLS // rows, rows // 2)
        degrees = self._choose(points, None, most)[1]
        return None if degrees is None else degrees.tolist()

    def _choose(
        self, points: Floats, basis: Floats | None, most: int
    ) -> tuple[Solver, Ints | None]:
        """The cheaper reference that is allowed, and the degrees of its basis if it has one."""
        data = self.data
        if self.kind == "exact":
            return Solver.build(data, basis), None
        if data.basis and (self.kind == "low_rank" or data.rows > limits.EXACT_MCMC_ROWS):
            return Solver.build(data, basis, np.array(data.basis)), np.array(data.basis)
        may_be_exact = self.kind == "auto" and data.rows <= self._most_exact_rows
        if may_be_exact:
            most = min(most, int(np.ceil(data.rows / ROWS_PER_RANK)))
        shortest = points[np.unique(points[BANDWIDTHS].argmin(axis=0))]
        points = np.unique(np.vstack([thin(points, 12), shortest]), axis=0)
        # The degrees are ranked for evenly spread inputs. The real ones may need more of them.
        for tolerance in TARGET_ERROR / 2 * 10.0 ** -np.arange(4):
            degrees = choose_degrees(data, points, tolerance, most)
            if may_be_exact and len(degrees) == most:
                return Solver.build(data, basis), None
            solver = Solver.build(data, basis, degrees)
            if len(degrees) == most or mean_error(solver.kernel, points) <= TARGET_ERROR:
                break
        return solver, degrees


def mean_error(kernel: Kernel, points: Floats) -> float:
    """The mean of `Kernel.error` over a few of these points."""
    return float(np.mean([kernel.error(point) for point in thin(points, 8)]))
