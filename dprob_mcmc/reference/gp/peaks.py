"""The steps that every reference's search for modes takes."""

from typing import Any, Protocol, Self

import numpy as np
from scipy.special import chdtrc

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import ACCEPTABLE_ERROR
from dprob_mcmc.sampling.hyperparameters import Likelihood
from dprob_mcmc.sampling.modes import Search, laplace, maximise
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import Meter

MARGIN = 10.0
"""A mode this many nats below the best is dropped."""
Peak = tuple[Floats, float]


class LikelihoodBuilder(Protocol):
    """Builds a marginal likelihood whose basis serves a set of points."""

    @property
    def data(self) -> Data: ...

    def build(self, points: Floats) -> Any:
        """Make the likelihood for these points."""

    def with_room(self, points: Floats) -> Floats:
        """Somewhat harder points, so that a low-rank basis lets a search move."""

    def moved_to(self, likelihood: Any, point: Floats) -> tuple[Self, Any]:
        """The builder and the likelihood, ready to go on from this point."""

    def error(self, likelihood: Any, points: Floats) -> float:
        """The variance that the basis leaves out at these points, over the noise's."""


def ripple(data: Data, residuals: Floats, variances: Floats) -> tuple[int, float] | None:
    """A predictor and a log bandwidth, if the binned residuals show fine structure along it."""
    least, best = 1e-4 / data.inputs.shape[1], None
    for axis in np.flatnonzero(~data.is_factor):
        for bins in (16, 64, 256):
            index = (data.inputs[:, axis] * bins).astype(int).clip(max=bins - 1)
            noise, sums = np.bincount(index, variances), np.bincount(index, residuals)
            p_value = chdtrc(np.count_nonzero(noise), (sums**2 / noise.clip(1e-300)).sum())
            if p_value < least:
                least, best = p_value, (int(axis), float(np.log(1.5 / bins)))
    return best


def distinct_peaks(peaks: list[Peak]) -> list[Peak]:
    """The peaks that matter, highest first, each once."""
    kept: list[Peak] = []
    for point, height in sorted(peaks, key=lambda peak: -peak[1]):
        if kept and height < kept[0][1] - MARGIN:
            break
        if all(np.abs(point - other).max() > 0.3 for other, _ in kept):
            kept.append((point, height))
    return kept


def other_peaks(
    pilot: Likelihood, priors: Priors, first: Peak, starts: list[Floats], tol: float, meter: Meter
) -> list[Floats]:
    """Maximise from further starts, to this tolerance, and return all the peaks that matter."""
    peaks = [first]
    for start in starts:
        peaks.append(maximise(pilot, priors, start, tol))
        meter.advance()
    return [point for point, _ in distinct_peaks(peaks)]


def polish(
    builder: LikelihoodBuilder, priors: Priors | None, starts: list[Floats], tolerance: float = 0.02
) -> tuple[Any, list[Floats]]:
    """Maximise on all the rows, and widen a low-rank basis for as long as the peaks outrun it.

    On many rows a step is dear, so the tolerance is looser. That loses under a tenth of a nat.
    """
    tolerance *= float(np.clip(np.sqrt(builder.data.rows / 1000), 1, 10))
    for _ in range(5):
        likelihood = builder.build(builder.with_room(np.array(starts)))
        peaks = distinct_peaks([maximise(likelihood, priors, start, tolerance) for start in starts])
        moved = min(np.abs(peaks[0][0] - start).max() for start in starts)
        starts = [point for point, _ in peaks]
        builder, likelihood = builder.moved_to(likelihood, starts[0])
        if moved < 0.1 or builder.error(likelihood, starts[0][None]) < ACCEPTABLE_ERROR / 5:
            break
    return likelihood, starts


def as_search(likelihood: Likelihood, priors: Priors, points: list[Floats]) -> Search:
    """Give each peak its Laplace approximation, and put the heaviest first."""
    modes = [laplace(likelihood, priors, point) for point in points]
    return Search(priors, sorted(modes, key=lambda mode: -mode.log_mass))
