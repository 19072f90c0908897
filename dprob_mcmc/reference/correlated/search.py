"""The search for the modes of the reference for related rows, and the choice of its basis."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.options import Options
from dprob_mcmc.reference.correlated.solver import CorrelatedSolver
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation, mean_error
from dprob_mcmc.reference.gp.peaks import as_search, polish
from dprob_mcmc.reference.gp.search import pilot_peaks, pilot_rows, require_noise, signal_to_noise
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.kernels.linalg import Solution
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.priors import Priors, default_scale_prior
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress

_FEW_ROWS = 200
"""With no more rows than this, no basis would be cheaper."""


@dataclass(frozen=True)
class CorrelatedBuilder:
    """The `LikelihoodBuilder` for related rows of a continuous response."""

    data: Data
    approximation: str
    many_draws: bool

    @property
    def structure(self) -> Structure:
        return cast(Structure, self.data.structure)

    @property
    def _plain(self) -> Approximation:
        return Approximation(self.data, self.approximation, self.many_draws)

    def _of_kernel(self, points: Floats) -> Floats:
        return points[:, len(self.structure.priors) :]

    def build(self, points: Floats, basis: Floats | None = None) -> CorrelatedSolver:
        is_small = self.approximation == "auto" and self.data.rows <= _FEW_ROWS
        degrees = None if is_small else self._plain.degrees(self._of_kernel(points))
        return CorrelatedSolver.build(
            self.data, basis, None if degrees is None else np.array(degrees)
        )

    def with_room(self, points: Floats) -> Floats:
        logs = points[:, : len(self.structure.priors)]
        return np.hstack([logs, self._plain.with_room(self._of_kernel(points))])

    def moved_to(
        self, likelihood: CorrelatedSolver, point: Floats
    ) -> tuple[Self, CorrelatedSolver]:
        return self, likelihood

    def error(self, likelihood: CorrelatedSolver, points: Floats) -> float:
        return mean_error(likelihood.kernel, self._of_kernel(points))


@dataclass(frozen=True)
class _FixedNoise(Solver):
    """The exact solver under one covariance of the noise, for a pilot fit."""

    excess: Floats
    """That covariance, less the identity."""

    def _solve(self, covariance: Floats) -> Solution:
        covariance += self.excess
        return super()._solve(covariance)


def _starts(builder: CorrelatedBuilder, priors: Priors, options: Options) -> list[Floats]:
    """The peaks under the widest candidate's covariance, and the highest with none.

    That covariance may have taken up a real curve, which would then never be found.
    """
    data, rows = builder.data, pilot_rows(builder.data)
    logs, plain = cast(Floats, data.structure_logs), Solver.build(data.take(rows))
    noise = builder.structure.take(rows).covariance(logs, data.root[rows]).dense()
    related = _FixedNoise(plain.data, plain.kernel, plain.columns, noise - np.eye(len(rows)))
    with progress("Searching for modes", 2 * options.starts, options.progressbar) as meter:
        peaks = pilot_peaks(related, priors, options.starts, meter)[:2]
        require_noise(related, peaks[0])
        starts = [np.append(logs, peak) for peak in peaks]
        if options.starts > 1 and data.rows <= _FEW_ROWS:
            peak = pilot_peaks(plain, priors, options.starts, meter)[0]
            starts.append(np.append(np.minimum(logs, builder.structure.centre), peak))
    return starts


def find_modes(builder: CorrelatedBuilder, options: Options) -> Search:
    """Find the kernel's peaks on a few rows, and climb from each in all the parameters."""
    priors = Priors.pilot(len(builder.data.is_factor), options.bandwidth_prior)
    starts = _starts(builder, priors, options)
    priors = replace(priors, auxiliary=dict(builder.structure.priors))
    solver, points = polish(builder, priors, starts, 0.1)
    require_noise(solver, points[0])
    scale = options.scale_prior or default_scale_prior(signal_to_noise(solver, points[0]))
    priors = replace(priors, scale=scale)
    solver, points = polish(builder, priors, points)
    return as_search(solver, priors, points)
