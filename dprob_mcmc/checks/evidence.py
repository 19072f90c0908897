"""The wild test's statistic: a Bayes factor for a candidate's mean against smooth departures.

A departure adds a process of covariance t K to the noise. K is its kernel outside the candidate's
span, scaled to a Frobenius norm of 1, so t is the departure's strength on a scale that does not
depend on the number of rows. For a residual r with m degrees of freedom, the evidence for it is

    |I + tK|^(-1/2) (r'(I + tK)^-1 r / r'r)^(-m/2)

which is averaged over the departures and over t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from dprob_mcmc.checks.departures import Departure
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.checks.simulation import outside
from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks
from dprob_mcmc.support.progress import progress

STRENGTHS = np.array([3.0, 8.0, 20.0, 50.0, 150.0])
STRENGTH_WEIGHTS = np.array([2.0, 2.0, 1.0, 1.0, 1.0]) / 7
_CELLS_AT_ONCE, _ROWS_AT_ONCE, _DEPARTURES_PER_TASK = 2**25, 1024, 10
_WORTH_WORKERS = 500_000
"""The rows times departures above which the work is spread over cores."""


@dataclass(frozen=True)
class Frame:
    """The space in which the residuals lie. `span` and `lines` have orthonormal columns."""

    span: Floats
    lines: Floats
    """The predictors' straight lines, which a curve must be outside as well as the span."""
    root_weight: Floats
    """By row, what a departure is multiplied by."""
    knows_variance: bool = False
    """Whether the residuals have variance 1. If not, they have length 1."""
    covariance: Covariance | None = None
    """That of related rows. Lengths and angles are then taken through its inverse, and the
    residuals come multiplied by that."""

    def under(self, covariance: Covariance) -> "Frame":
        """The same space for rows that have this covariance."""
        both = np.hstack([self.span, self.lines])
        both = solve_triangular(np.linalg.cholesky(covariance.products(both)), both.T, lower=True).T
        span, lines = np.split(both, [self.span.shape[1]], axis=1)
        return Frame(span, lines, self.root_weight, covariance=covariance)


def is_spanned(span: Floats, column: Floats, tolerance: float = 1e-7) -> bool:
    """Whether a column lies in an orthonormal span, to within a relative tolerance."""
    return bool(np.linalg.norm(outside(span, column)) <= tolerance * np.linalg.norm(column))


def other_lines(data: Data, span: Floats, root_weight: Floats) -> Floats:
    """What the numeric predictors add to the span, unless that would leave few rows for curves."""
    lines = data.unit[:, ~data.is_factor] * (root_weight / root_weight.max())[:, None]
    vectors, sizes, _ = np.linalg.svd(outside(span, lines), full_matrices=False)
    vectors = vectors[:, sizes > 1e-7]
    return vectors if 3 * vectors.shape[1] <= len(span) - span.shape[1] else vectors[:, :0]


def over_strengths(logs: Floats) -> Floats:
    """Average the evidence over `STRENGTHS`, from logarithms by strength and data set."""
    return np.logaddexp.reduce(logs + np.log(STRENGTH_WEIGHTS)[:, None])


def _log_evidence(departure: Departure, frame: Frame, residuals: Floats) -> Floats | None:
    """Each residual's log evidence for a departure, or None if the candidate already spans it."""
    freedom = len(frame.span) - frame.span.shape[1]
    span = frame.span if departure.is_slope else np.hstack([frame.span, frame.lines])
    landmarks = departure.landmarks()
    size = len(landmarks[0])
    gram, inside, along = (np.zeros((size, k)) for k in (size, span.shape[1], residuals.shape[1]))
    for rows in blocks(len(span), len(span) if frame.covariance else _ROWS_AT_ONCE):
        features = departure.features(landmarks, rows) * frame.root_weight[rows, None]
        duals = frame.covariance.solve(features) if frame.covariance else features
        gram += duals.T @ features
        inside += duals.T @ span[rows]
        along += features.T @ residuals[rows]
    values, vectors = np.linalg.eigh(gram - inside @ inside.T)
    kept = values > 1e-11 * np.trace(gram)
    if not kept.any():
        return None
    along -= inside @ (span.T @ residuals)
    squares = (vectors[:, kept].T @ along) ** 2 / values[kept, None]
    signal = np.outer(STRENGTHS, values[kept] / np.linalg.norm(values[kept]))
    explained = (signal / (1 + signal)) @ squares
    gain = explained if frame.knows_variance else -freedom * np.log(1 - explained)
    by_strength = (gain - np.log1p(signal).sum(axis=1)[:, None]) / 2
    return over_strengths(by_strength)


def _weighted(
    frame: Frame, residuals: Floats, group: list[Departure]
) -> list[tuple[float, Floats]]:
    pairs = ((departure.weight, _log_evidence(departure, frame, residuals)) for departure in group)
    return [(weight, evidence) for weight, evidence in pairs if evidence is not None]


def weigh_departures(
    options: list[Departure], frame: Frame, residuals: Callable[[slice], Floats], trial: Trial
) -> Floats:
    """The log Bayes factors of the trial's residuals, which lie outside the span and come in
    batches of columns. A low one speaks for the departures."""
    rows, count = len(frame.span), trial.count
    groups = [options[block] for block in blocks(len(options), _DEPARTURES_PER_TASK)]
    batches, result = blocks(count, _CELLS_AT_ONCE // rows), np.zeros(count)
    cores = trial.cores if rows * len(options) > _WORTH_WORKERS else 1
    with progress("Calibrating", len(batches) * len(groups), trial.show) as meter:
        for batch in batches:
            pairs = []
            for part in runner.run(partial(_weighted, frame, residuals(batch)), groups, cores):
                pairs += part
                meter.advance()
            if pairs:
                weights, evidence = map(np.array, zip(*pairs, strict=True))
                result[batch] = -logsumexp(evidence, axis=0, b=weights[:, None] / weights.sum())
    return result


def likeliest_shapes(options: list[Departure], frame: Frame, residual: Floats, most: int) -> Floats:
    """Unweighted columns that hold most of the departure with the largest posterior weight."""
    pairs = ((option, _log_evidence(option, frame, residual[:, None])) for option in options)
    unspanned = [(option, evidence[0]) for option, evidence in pairs if evidence is not None]
    best, _ = max(unspanned, key=lambda pair: np.log(pair[0].weight) + pair[1])
    features = best.features(best.landmarks(), slice(None))
    weighted = features * frame.root_weight[:, None]
    weighted -= frame.span @ (frame.span.T @ weighted)
    values, vectors = np.linalg.eigh(weighted.T @ weighted)
    return features @ vectors[:, values > 0.01 * values[-1]][:, ::-1][:, :most]
