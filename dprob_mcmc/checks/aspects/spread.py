"""The spread: whether the noise has one variance, whatever the mean and the shape of the noise.

The statistic is the Bayes factor of the wild test, for the squared residuals. It is calibrated by
permuting the residuals.
"""

from itertools import chain
from typing import cast

import numpy as np
from scipy.stats import linregress

from dprob_mcmc.checks.advice import Advice, Remedy, side_formulas
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.departures import Departure, rescaled
from dprob_mcmc.checks.evidence import Frame, weigh_departures
from dprob_mcmc.checks.noise import FITTED, NoiseSummary, bins
from dprob_mcmc.checks.outcome import Trial, lowest
from dprob_mcmc.checks.replicates.signs import ContinuousReplicates, SmoothedResiduals
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.wording import figure

_WEIGHT_BY_BANDWIDTH = {1e3: 2.5, 0.2: 1.0, 0.07: 0.3}
_HUMP_BANDWIDTH, _HUMP_WEIGHT = 0.7, 2.5
_LARGEST_SQUARE = 7.0
"""The cap on a square, in mean squares. An outlier would otherwise drown any pattern."""
_PLAIN_RATIO = 1.3
_WEIGHTS = Remedy(
    "Weight each row by one over its variance, with weights=", "weights", adds_weights=True
)


def _departures(smoothed: SmoothedResiduals) -> list[Departure]:
    data, fitted = smoothed.data, smoothed.source.fitted / smoothed.data.root
    count, numeric, options = len(data.is_factor), np.zeros(1, dtype=bool), []
    axes = [(values, 1 / count) for values in data.inputs.T[~data.is_factor]]
    if count > 1:
        reach = 0.6 * np.sqrt(count / 2)
        options.append(Departure(tuple(data.inputs.T), data.is_factor, reach, 1.5, True))
        if np.ptp(fitted) > 1e-10 * np.abs(fitted).max():
            axes.append((rescaled(fitted), 0.5))
    for values, share in axes:
        for bandwidth, weight in _WEIGHT_BY_BANDWIDTH.items():
            options.append(Departure((values,), numeric, bandwidth, share * weight, True))
        # A curve in the distance from the middle is a hump or a trough.
        if np.ptp(distances := np.abs(values - 0.5)) > 1e-9:
            hump = rescaled(distances)
            options.append(Departure((hump,), numeric, _HUMP_BANDWIDTH, share * _HUMP_WEIGHT, True))
    for codes in data.inputs.T[data.is_factor]:
        options.append(Departure((codes,), ~numeric, 0.1, 5 / count, True))
    return options


def _statistics(smoothed: SmoothedResiduals, trial: Trial) -> Floats:
    """Each data set's statistic, the observed one first. A low one speaks against one variance."""
    is_free, rows = smoothed.gain > 0, smoothed.data.rows

    def permuted(rng: np.random.Generator) -> Floats:
        noise = np.zeros(rows)
        noise[is_free] = rng.permutation(smoothed.observed[is_free])
        return noise

    def scores(batch: slice) -> Floats:
        squares = smoothed.replicates(permuted, batch) ** 2
        for _ in range(3):
            squares = np.minimum(squares, _LARGEST_SQUARE * squares.mean(axis=0))
        centred = is_free[:, None] * (squares - squares[is_free].mean(axis=0))
        return centred / np.linalg.norm(centred, axis=0).clip(1e-300)

    constant = np.full((rows, 1), rows**-0.5)
    options, frame = _departures(smoothed), Frame(constant, constant[:, :0], np.ones(rows))
    return weigh_departures(options, frame, scores, trial)


def _power(noise: NoiseSummary) -> float | None:
    """The power of the mean that the noise's size grows as, if it does."""
    is_positive = noise.fitted > 0
    if is_positive.mean() < 0.9 or np.ptp(noise.fitted[is_positive]) == 0:
        return None
    log_sd = np.log(noise.variances).mean(axis=0)[is_positive] / 2
    line = linregress(np.log(noise.fitted[is_positive]), log_sd)
    return float(line.slope) if line.rvalue**2 >= 0.6 and line.slope > 0.25 else None


class SpreadAspect(Aspect):
    """Noise whose size changes from row to row."""

    name = "spread"
    fault = "the noise is larger for some rows than for others"
    own_noise_fault = "the noise's size does not change as it says"

    def p_value(self, replicates: ContinuousReplicates) -> float:
        return lowest(_statistics(replicates.smoothed, replicates.trial))

    def advice(self, case: Case) -> Advice:
        noise, scales = case.noise, case.scales
        tables = noise.spreads()
        name, whose, column = next(iter(tables)), "noise's", "sd"
        if tables[name]["sd"].max() < _PLAIN_RATIO * tables[name]["sd"].min():
            # The test can see a change that the reference's prior has shrunk away.
            name = max(tables, key=lambda key: np.log(tables[key]["residuals"].clip(1e-300)).std())
            whose, column = "residuals'", "residuals"
        along, sds = "the fitted value" if name is FITTED else name, tables[name][column]
        finding = (
            f"The {whose} standard deviation runs from {figure(sds.min())} to {figure(sds.max())} "
            f"with {along}."
        )
        if (power := _power(noise)) and power < 0.7:
            scales = scales[::-1]
        formulas = side_formulas(case.result.problem, case.model, "spread")
        remedies = chain(scales, formulas, [_WEIGHTS])
        return Advice(finding, remedies, "Model the variance too, in PyMC or Bambi.")

    def own_noise_advice(self, case: Case) -> Advice:
        problem, squares = case.result.problem, cast(Floats, case.fitted.normal_scores) ** 2
        gains = []
        for name in problem.predictors:
            codes = bins(problem.frame[name])[0]
            counts = np.bincount(codes)
            variances = (np.bincount(codes, squares) / counts).clip(1e-12)
            # The likelihood ratio, less what so many bins would gain by chance.
            gain = len(squares) * np.log(squares.mean()) - counts @ np.log(variances) - len(counts)
            gains.append((gain / np.sqrt(len(counts)), name, np.sqrt(variances)))
        _, name, sds = max(gains, key=lambda entry: entry[0])
        return Advice(
            f"Along {name}, the noise runs from {figure(sds.min())} to {figure(sds.max())} times "
            "the size that the model gives it.",
            chain(case.scales, side_formulas(problem, case.model, "spread")),
            f"Let its variance follow {name} more closely, in PyMC or Bambi.",
        )
