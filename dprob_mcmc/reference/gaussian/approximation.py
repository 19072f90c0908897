"""The choice between the exact and the low-rank reference, and of the rank."""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.errors import InputError, require_choice
from dprob_mcmc.reference.gaussian.solver import Reference
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.sampling.hyperparameters import (
    BANDWIDTHS,
)
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats, Ints, thin

TARGET_ERROR = 0.05
"""The rank is chosen to leave out at most this much variance, in units of the noise's."""
ACCEPTABLE_ERROR = 1.0
"""Up to here, the distribution of y is within half a nat of the exact one."""

_ROWS_PER_RANK = 2.5
"""Below this ratio, the exact likelihood is the cheaper one."""


@dataclass(frozen=True)
class Approximation:
    """Builds the reference that serves a set of points."""

    sample: Sample
    kind: str
    many_draws: bool

    def __post_init__(self) -> None:
        require_choice("approximation", self.kind, ("auto", "exact", "low_rank"))
        if self.kind == "exact" and self.sample.rows > self._most_exact_rows:
            raise InputError(
                f"The exact reference takes at most {limits.EXACT_MCMC_ROWS:,} rows under MCMC and "
                f"{limits.EXACT_ROWS:,} otherwise, and the data have {self.sample.rows:,}. "
                'Use approximation="auto" (--approximation auto).'
            )

    @property
    def _most_exact_rows(self) -> int:
        return limits.EXACT_MCMC_ROWS if self.many_draws else limits.EXACT_ROWS

    def build(self, points: Floats, basis: Floats | None = None) -> Reference:
        is_small = self.sample.rows <= (400 if self.many_draws else 1000)
        if self.kind == "auto" and is_small:
            return Reference.build(self.sample, basis)
        return self._choose(points, basis, limits.RANK)[0]

    def degrees(self, points: Floats) -> list[list[int]] | None:
        """For a `Process`, which keeps its basis at every row. None stands for the exact one."""
        rows = self.sample.rows
        most = min(limits.FLEXIBLE_RANK, limits.FLEXIBLE_CELLS // rows, rows // 2)
        degrees = self._choose(points, None, most)[1]
        return None if degrees is None else degrees.tolist()

    def _choose(
        self, points: Floats, basis: Floats | None, most: int
    ) -> tuple[Reference, Ints | None]:
        """The cheaper reference that is allowed, and the degrees of its basis if it has one."""
        sample = self.sample
        if self.kind == "exact":
            return Reference.build(sample, basis), None
        if sample.basis and (self.kind == "low_rank" or sample.rows > limits.EXACT_MCMC_ROWS):
            return Reference.build(sample, basis, np.array(sample.basis)), np.array(sample.basis)
        may_be_exact = self.kind == "auto" and sample.rows <= self._most_exact_rows
        if may_be_exact:
            most = min(most, int(np.ceil(sample.rows / _ROWS_PER_RANK)))
        shortest = points[np.unique(points[BANDWIDTHS].argmin(axis=0))]
        points = np.unique(np.vstack([thin(points, 12), shortest]), axis=0)
        # The degrees are ranked for evenly spread inputs. The real ones may need more of them.
        for tolerance in TARGET_ERROR / 2 * 10.0 ** -np.arange(4):
            degrees = choose_degrees(sample, points, tolerance, most)
            if may_be_exact and len(degrees) == most:
                return Reference.build(sample, basis), None
            reference = Reference.build(sample, basis, degrees)
            if len(degrees) == most or mean_error(reference.kernel, points) <= TARGET_ERROR:
                break
        return reference, degrees


def mean_error(kernel: Kernel, points: Floats) -> float:
    return float(np.mean([kernel.error(point) for point in thin(points, 8)]))
