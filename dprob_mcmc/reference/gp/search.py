"""The search for the posterior's modes, which also sets the default prior on the scale.

The likelihood often has a smooth mode and a wiggly one, and a start at bandwidth 1 finds only
the first. So the search scans ladders of shorter bandwidths, and maximises from their best rungs.
The priors judge between modes, because the bare likelihood rewards bandwidths that fit noise.
"""

from typing import Protocol

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.options import Options
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.peaks import MARGIN, as_search, other_peaks, polish, ripple
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.sampling.hyperparameters import SCALE
from dprob_mcmc.sampling.modes import Search, maximise
from dprob_mcmc.sampling.priors import FEW_PREDICTORS, Priors, default_scale_prior
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.progress import Meter, progress

_PILOT_ROWS = 600
_RUNGS = np.log([0.4, 0.18, 0.08, 0.036, 0.016, 0.007])


def pilot_rows(data: Data) -> Ints:
    """Rows for a pilot fit, with no copies, which would favour a reference that interpolates."""
    return np.random.default_rng(0).permutation(data.distinct_rows())[:_PILOT_ROWS]


def _ladder_starts(solver: Solver, priors: Priors, smooth: Floats) -> list[Floats]:
    """Points with one bandwidth shortened, or all of them, the most promising first."""
    data, predictors = solver.data, len(smooth) - 1
    rungs = _RUNGS[np.log(1.5 / data.rows) < _RUNGS]
    axes = [[int(axis)] for axis in np.flatnonzero(~data.is_factor)]
    if predictors > 1:
        axes.append(list(range(predictors)))

    def height(point: Floats) -> float:
        return solver.log_likelihood(point) + priors.value_and_gradient(point)[0]

    ranked = []
    for moved in axes if len(rungs) else []:
        points = np.tile(smooth, (len(rungs), 1))
        points[:, moved] = rungs[:, None]
        # A short bandwidth needs less scale than a long one to make the same signal.
        points[SCALE] = np.log(0.5 * signal_to_noise(solver, smooth))
        heights = np.array([np.inf, *map(height, points), -np.inf])
        is_peak = (heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])
        is_fallback = np.arange(len(rungs)) == min(1, len(rungs) - 1)
        for rung in np.flatnonzero(is_peak | is_fallback):
            ranked.append((not is_peak[rung], -heights[rung + 1], points[rung]))
    return [point for *_, point in sorted(ranked, key=lambda entry: entry[:2])]


def _ripple_starts(solver: Solver, smooth: Floats) -> list[Floats]:
    """Starts for fine structure that is too faint for the pilot rows but shows in all of them."""
    residuals, start = solver.residuals(smooth)[0], smooth.copy()
    if not (fine := ripple(solver.data, residuals, np.full(len(residuals), residuals.var()))):
        return []
    axis, log_bandwidth = fine
    start[axis], start[SCALE] = log_bandwidth, np.log(0.5 * signal_to_noise(solver, smooth))
    return [start]


class NoiseGauge(Protocol):
    """A likelihood that can estimate the size of the noise."""

    @property
    def data(self) -> Data: ...

    def noise(self, point: Floats) -> float:
        """An estimate of the noise's standard deviation."""


def signal_to_noise(solver: NoiseGauge, point: Floats) -> float:
    """The spread that is left for the process to explain, over the noise's."""
    return solver.data.spread_for_process / solver.noise(point)


def require_noise(solver: NoiseGauge, point: Floats) -> None:
    """Refuse a response that the reference fits too closely for double precision."""
    data = solver.data
    most = data.largest_scale / 16  # the scale is several times this ratio
    if data.spread >= most * solver.noise(point):
        remedy = ' If it is only far from zero, use mean="constant".' if data.mean == "zero" else ""
        raise InputError(
            "The reference fits the response exactly, or too closely for double precision: the "
            f"signal is over {most:,.0f} times the noise. D-probabilities "
            f"need a response with noise.{remedy}"
        )


def pilot_peaks(solver: Solver, priors: Priors, starts: int, meter: Meter) -> list[Floats]:
    """The peaks that matter, from at most so many starts, with the highest first."""
    first = maximise(solver, priors, np.zeros(solver.data.unit.shape[1] + 1))
    others = _ladder_starts(solver, priors, first[0])[: starts - 1] if starts > 1 else []
    return other_peaks(solver, priors, first, others, 0.02, meter)


def find_modes(approximation: Approximation, options: Options) -> Search:
    """Maximise from at most `options.starts` points, the first being bandwidth = scale = 1."""
    data, starts = approximation.data, options.starts
    size = options.pilot_rows(_PILOT_ROWS, data.unit.shape[1])
    solver = Solver.build(data.take(pilot_rows(data)[:size]))
    priors = Priors.pilot(data.unit.shape[1], options.bandwidth_prior)
    with progress("Searching for modes", starts, options.progressbar) as meter:
        points = pilot_peaks(solver, priors, starts, meter)
        if solver.data.rows == size:
            require_noise(solver, points[0])
            solver, points = polish(approximation, priors, points[:2], 0.05)
            if starts > 1 and (ripples := _ripple_starts(solver, points[0])):
                solver, points = polish(approximation, priors, points + ripples, 0.05)
        require_noise(solver, points[0])
        scale = options.scale_prior or default_scale_prior(signal_to_noise(solver, points[0]))
        priors = Priors(priors.bandwidth, scale)
        solver, points = polish(approximation, priors, points)
        return as_search(solver, priors, points)


def empirical_bayes(approximation: Approximation, start: Floats) -> Floats:
    """The maximum of the likelihood that is nearest to `start`."""
    solver, points = polish(approximation, None, [start], 1e-4)
    require_noise(solver, points[0])
    return points[0]


def fits_noise(approximation: Approximation, point: Floats, mode: Floats) -> bool:
    """Whether the move from the mode explained much of the noise away, for no clear gain.

    With many bandwidths to tune, no gain is clear.
    """
    solver = approximation.build(np.array([point, mode]))
    gain = solver.log_likelihood(point) - solver.log_likelihood(mode)
    is_clear = gain >= MARGIN + len(point) and len(point) - 1 <= FEW_PREDICTORS
    return solver.noise(point) < 0.8 * solver.noise(mode) and not is_clear
