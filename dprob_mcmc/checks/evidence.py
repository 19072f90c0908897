"""The wild test's statistic: a Bayes factor for a candidate's mean against smooth departures.

A departure adds a process of covariance t K to the noise. K is its kernel outside the candidate's
span, scaled to a Frobenius norm of 1, so t is the departure's strength on a scale that does not
depend on the number of rows. For a residual r with m degrees of freedom, the evidence for it is

    |I + tK|^(-1/2) (r'(I + tK)^-1 r / r'r)^(-m/2)

which is averaged over the departures and over t.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.checks.departures import Departure, departures
from dprob_mcmc.checks.simulation import Simulator
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks
from dprob_mcmc.support.progress import progress

STRENGTHS = np.array([3.0, 8.0, 20.0, 50.0, 150.0])
STRENGTH_WEIGHTS = np.array([2.0, 2.0, 1.0, 1.0, 1.0]) / 7
_CELLS_AT_ONCE, _ROWS_AT_ONCE, _DEPARTURES_PER_TASK = 2**25, 4096, 10
_WORTH_WORKERS = 500_000
"""Rows times departures."""


def _other_lines(sample: Sample, span: Floats) -> Floats:
    """What the numeric predictors add to the span, unless that would leave few rows for curves."""
    lines = sample.unit[:, ~sample.is_factor]
    vectors, sizes, _ = np.linalg.svd(lines - span @ (span.T @ lines), full_matrices=False)
    vectors = vectors[:, sizes > 1e-7]
    return vectors if 3 * vectors.shape[1] <= len(span) - span.shape[1] else vectors[:, :0]


def _log_evidence(
    departure: Departure, span: Floats, lines: Floats, residuals: Floats
) -> Floats | None:
    """For each residual, of unit length. None if the candidate already spans the departure."""
    freedom = len(span) - span.shape[1]
    if not departure.is_slope:
        span = np.hstack([span, lines])
    landmarks = departure.landmarks()
    size = len(landmarks[0])
    gram, inside, along = (np.zeros((size, k)) for k in (size, span.shape[1], residuals.shape[1]))
    for rows in blocks(len(span), _ROWS_AT_ONCE):
        features = departure.features(landmarks, rows)
        gram += features.T @ features
        inside += features.T @ span[rows]
        along += features.T @ residuals[rows]
    values, vectors = np.linalg.eigh(gram - inside @ inside.T)
    kept = values > 1e-11 * np.trace(gram)
    if not kept.any():
        return None
    along -= inside @ (span.T @ residuals)
    squares = (vectors[:, kept].T @ along) ** 2 / values[kept, None]
    signal = np.outer(STRENGTHS, values[kept] / np.linalg.norm(values[kept]))
    unexplained = 1 - (signal / (1 + signal)) @ squares
    by_strength = -0.5 * (np.log1p(signal).sum(axis=1)[:, None] + freedom * np.log(unexplained))
    return logsumexp(by_strength, axis=0, b=STRENGTH_WEIGHTS[:, None])


def _weighted(
    span: Floats, lines: Floats, residuals: Floats, group: list[Departure]
) -> list[tuple[float, Floats]]:
    found = (
        (departure.weight, _log_evidence(departure, span, lines, residuals)) for departure in group
    )
    return [(weight, evidence) for weight, evidence in found if evidence is not None]


def weigh_departures(
    options: list[Departure],
    span: Floats,
    lines: Floats,
    residuals: Callable[[slice], Floats],
    count: int,
    cores: int | None,
    show: bool,
) -> Floats:
    """The log Bayes factors of `count` residuals outside the span, which come in batches of
    columns of unit length. A low one speaks for the departures."""
    rows, weighted = len(span), partial(_weighted, span, lines)
    groups = [options[block] for block in blocks(len(options), _DEPARTURES_PER_TASK)]
    batches, result = blocks(count, _CELLS_AT_ONCE // rows), np.zeros(count)
    cores = cores if rows * len(options) > _WORTH_WORKERS else 1
    with progress("Calibrating", len(batches) * len(groups), show) as meter:
        for batch in batches:
            found = []
            for part in runner.run(partial(weighted, residuals(batch)), groups, cores):
                found += part
                meter.advance()
            if found:
                weights, evidence = map(np.array, zip(*found, strict=True))
                result[batch] = -logsumexp(evidence, axis=0, b=weights[:, None] / weights.sum())
    return result


def log_bayes_factors(
    sample: Sample,
    simulator: Simulator,
    was_chosen: bool,
    count: int,
    cores: int | None,
    show: bool,
) -> Floats:
    """Of the simulator's first `count` responses. A low one speaks against the candidate."""
    source = simulator.source

    def residuals(batch: slice) -> Floats:
        return simulator.residuals(batch) / np.linalg.norm(source.residual)

    options, lines = (
        departures(sample, source.fitted, was_chosen),
        _other_lines(sample, source.span),
    )
    return weigh_departures(options, source.span, lines, residuals, count, cores, show)
