"""The test of constant variance, whatever the mean and the shape of the noise.

The statistic is the Bayes factor of the wild test, for the squared residuals. It is calibrated by
permuting the residuals.
"""

import numpy as np

from dprob_mcmc.checks.departures import Departure, rescaled
from dprob_mcmc.checks.evidence import Frame, weigh_departures
from dprob_mcmc.checks.leftovers import Leftovers
from dprob_mcmc.support.arrays import Floats

_WEIGHT_BY_BANDWIDTH = {1e3: 2.5, 0.2: 1.0, 0.07: 0.3}
_HUMP_BANDWIDTH, _HUMP_WEIGHT = 0.7, 2.5
_LARGEST_SQUARE = 7.0
"""Times the mean square. An outlier would otherwise drown any pattern."""


def _departures(leftovers: Leftovers) -> list[Departure]:
    sample, fitted = leftovers.sample, leftovers.source.fitted / leftovers.sample.root
    count, numeric, found = len(sample.is_factor), np.zeros(1, dtype=bool), []
    axes = [(values, 1 / count) for values in sample.inputs.T[~sample.is_factor]]
    if count > 1:
        reach = 0.6 * np.sqrt(count / 2)
        found.append(Departure(tuple(sample.inputs.T), sample.is_factor, reach, 1.5, True))
        if np.ptp(fitted) > 1e-10 * np.abs(fitted).max():
            axes.append((rescaled(fitted), 0.5))
    for values, share in axes:
        found += [
            Departure((values,), numeric, bandwidth, share * weight, True)
            for bandwidth, weight in _WEIGHT_BY_BANDWIDTH.items()
        ]
        # A curve in the distance from the middle is a hump or a trough.
        if np.ptp(distances := np.abs(values - 0.5)) > 1e-9:
            hump = rescaled(distances)
            found.append(Departure((hump,), numeric, _HUMP_BANDWIDTH, share * _HUMP_WEIGHT, True))
    for codes in sample.inputs.T[sample.is_factor]:
        found.append(Departure((codes,), ~numeric, 0.1, 5 / count, True))
    return found


def statistics(leftovers: Leftovers, count: int, cores: int | None, show: bool) -> Floats:
    """The observed one first. A low one speaks against a constant variance."""
    is_free, rows = leftovers.gain > 0, leftovers.sample.rows

    def permuted(rng: np.random.Generator) -> Floats:
        noise = np.zeros(rows)
        noise[is_free] = rng.permutation(leftovers.observed[is_free])
        return noise

    def scores(batch: slice) -> Floats:
        squares = leftovers.replicates(permuted, batch) ** 2
        for _ in range(3):
            squares = np.minimum(squares, _LARGEST_SQUARE * squares.mean(axis=0))
        centred = is_free[:, None] * (squares - squares[is_free].mean(axis=0))
        return centred / np.linalg.norm(centred, axis=0).clip(1e-300)

    constant = np.full((rows, 1), rows**-0.5)
    options, frame = _departures(leftovers), Frame(constant, constant[:, :0], np.ones(rows))
    return weigh_departures(options, frame, scores, count, cores, show)
