"""The search for the posterior's modes, which also sets the default prior on the scale.

The likelihood often has a smooth mode and a wiggly one, and a climb from bandwidth 1 finds only
the first. So the search scans ladders of shorter bandwidths, and climbs from their best rungs.
The priors judge between modes, because the bare likelihood rewards bandwidths that fit noise.
"""

import numpy as np
from scipy.special import chdtrc

from dprob_mcmc.errors import InputError
from dprob_mcmc.reference.gaussian.approximation import ACCEPTABLE_ERROR, Approximation
from dprob_mcmc.reference.gaussian.solver import Reference
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.sampling.hyperparameters import SCALE, joined
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.optimise import climb, laplace
from dprob_mcmc.sampling.priors import (
    FEW_PREDICTORS,
    Gamma,
    Priors,
    default_bandwidth_prior,
    default_scale_prior,
)
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.progress import Meter

DEFAULT_STARTS = 6
_PILOT_ROWS = 600
_RUNGS = np.log([0.4, 0.18, 0.08, 0.036, 0.016, 0.007])
_MARGIN = 10.0
"""A mode this many nats below the best is dropped."""

Peak = tuple[Floats, float]


def pilot_rows(sample: Sample) -> Ints:
    """Not too many, and no copies, which would pull the search to a reference that interpolates."""
    return np.random.default_rng(0).permutation(sample.distinct_rows())[:_PILOT_ROWS]


def _ladder_starts(reference: Reference, priors: Priors, smooth: Floats) -> list[Floats]:
    """Points with one bandwidth shortened, or all of them, the most promising first."""
    sample, predictors = reference.sample, len(smooth) - 1
    rungs = _RUNGS[np.log(1.5 / sample.rows) < _RUNGS]
    axes = [[int(axis)] for axis in np.flatnonzero(~sample.is_factor)]
    if predictors > 1:
        axes.append(list(range(predictors)))

    def height(point: Floats) -> float:
        return reference.log_likelihood(point) + priors.value_and_gradient(point)[0]

    ranked = []
    for moved in axes if len(rungs) else []:
        points = np.tile(smooth, (len(rungs), 1))
        points[:, moved] = rungs[:, None]
        # A short bandwidth needs less scale than a long one to make the same signal.
        points[SCALE] = np.log(0.5 * _signal_to_noise(reference, smooth))
        heights = np.array([np.inf, *map(height, points), -np.inf])
        is_peak = (heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])
        is_fallback = np.arange(len(rungs)) == min(1, len(rungs) - 1)
        for rung in np.flatnonzero(is_peak | is_fallback):
            ranked.append((not is_peak[rung], -heights[rung + 1], points[rung]))
    return [point for *_, point in sorted(ranked, key=lambda entry: entry[:2])]


def ripple(sample: Sample, residuals: Floats, variances: Floats) -> tuple[int, float] | None:
    """A predictor and a log bandwidth, if the binned residuals show fine structure along it."""
    least, found = 1e-4 / sample.inputs.shape[1], None
    for axis in np.flatnonzero(~sample.is_factor):
        for bins in (16, 64, 256):
            index = (sample.inputs[:, axis] * bins).astype(int).clip(max=bins - 1)
            noise, sums = np.bincount(index, variances), np.bincount(index, residuals)
            p_value = chdtrc(np.count_nonzero(noise), (sums**2 / noise.clip(1e-300)).sum())
            if p_value < least:
                least, found = p_value, (int(axis), float(np.log(1.5 / bins)))
    return found


def _ripple_starts(reference: Reference, smooth: Floats) -> list[Floats]:
    """Starts for fine structure that is too faint for the pilot rows but shows in all of them."""
    residuals, start = reference.residuals(smooth)[0], smooth.copy()
    if not (found := ripple(reference.sample, residuals, np.full(len(residuals), residuals.var()))):
        return []
    start[found[0]], start[SCALE] = found[1], np.log(0.5 * _signal_to_noise(reference, smooth))
    return [start]


def _signal_to_noise(reference: Reference, point: Floats) -> float:
    return reference.sample.spread_for_process / reference.noise(point)


def distinct_peaks(peaks: list[Peak]) -> list[Peak]:
    """The peaks that matter, highest first, each once."""
    kept: list[Peak] = []
    for point, height in sorted(peaks, key=lambda peak: -peak[1]):
        if kept and height < kept[0][1] - _MARGIN:
            break
        if all(np.abs(point - other).max() > 0.3 for other, _ in kept):
            kept.append((point, height))
    return kept


def _with_room(points: Floats) -> Floats:
    """Somewhat harder points, so that a low-rank reference lets a climb move."""
    return points + np.log(joined([0.75] * (points.shape[1] - 1), 1.25))


def polish(
    approximation: Approximation, priors: Priors | None, starts: list[Floats], tolerance: float
) -> tuple[Reference, list[Peak]]:
    """Climb on all the rows, and widen a low-rank basis for as long as the climbs outrun it."""
    for _ in range(5):
        reference = approximation.build(_with_room(np.array(starts)))
        peaks = distinct_peaks([climb(reference, priors, start, tolerance) for start in starts])
        moved = min(np.abs(peaks[0][0] - start).max() for start in starts)
        starts = [point for point, _ in peaks]
        if moved < 0.1 or reference.kernel.error(starts[0]) < ACCEPTABLE_ERROR / 5:
            break
    return reference, peaks


def _require_noise(reference: Reference, point: Floats) -> None:
    sample = reference.sample
    most = sample.largest_scale / 16  # the scale is several times this ratio
    if sample.spread >= most * reference.noise(point):
        remedy = (
            ' If it is only far from zero, use mean="constant".' if sample.mean == "zero" else ""
        )
        raise InputError(
            "The reference fits the response exactly, or too closely for double precision: the "
            f"signal is over {most:,.0f} times the noise. D-probabilities "
            f"need a response with noise.{remedy}"
        )


def find_modes(
    approximation: Approximation,
    bandwidth_prior: Gamma | None,
    scale_prior: Gamma | None,
    starts: int,
    meter: Meter,
) -> Search:
    """Climb from at most `starts` points, of which the first is bandwidth = scale = 1."""
    sample = approximation.sample
    pilot = Reference.build(sample.take(pilot_rows(sample)))
    priors = Priors(bandwidth_prior or default_bandwidth_prior(sample.unit.shape[1]), None)
    peaks = [climb(pilot, priors, np.zeros(sample.inputs.shape[1] + 1))]
    if starts > 1:
        for start in _ladder_starts(pilot, priors, peaks[0][0])[: starts - 1]:
            peaks.append(climb(pilot, priors, start))
            meter.advance()
    points = [point for point, _ in distinct_peaks(peaks)]
    if pilot.sample.rows == _PILOT_ROWS:
        _require_noise(pilot, points[0])
        reference, peaks = polish(approximation, priors, points[:2], 0.05)
        points = [point for point, _ in peaks]
        ripples = _ripple_starts(reference, points[0]) if starts > 1 else []
        if ripples:
            reference, peaks = polish(approximation, priors, points + ripples, 0.05)
            points = [point for point, _ in peaks]
    else:
        reference = pilot
    _require_noise(reference, points[0])
    priors = Priors(
        priors.bandwidth, scale_prior or default_scale_prior(_signal_to_noise(reference, points[0]))
    )
    reference, peaks = polish(approximation, priors, points, 0.02)
    modes = [laplace(reference, priors, point) for point, _ in peaks]
    return Search(priors, sorted(modes, key=lambda mode: -mode.log_mass))


def empirical_bayes(approximation: Approximation, start: Floats) -> Floats:
    """The maximum of the likelihood that is nearest to `start`."""
    reference, peaks = polish(approximation, None, [start], 1e-4)
    _require_noise(reference, peaks[0][0])
    return peaks[0][0]


def fits_noise(approximation: Approximation, point: Floats, mode: Floats) -> bool:
    """Whether a climb from the mode explained much of the noise away, for no clear gain.

    With many bandwidths to tune, no gain is clear.
    """
    reference = approximation.build(np.array([point, mode]))
    gain = reference.log_likelihood(point) - reference.log_likelihood(mode)
    is_clear = gain >= _MARGIN + len(point) and len(point) - 1 <= FEW_PREDICTORS
    return reference.noise(point) < 0.8 * reference.noise(mode) and not is_clear
