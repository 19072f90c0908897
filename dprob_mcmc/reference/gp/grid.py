"""The posterior of the hyperparameters on a grid, for many responses at once.

The grid depends on the predictors alone. So one eigendecomposition per set of bandwidths serves
every scale and every response, and each response still gets its own posterior.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.sampling.hyperparameters import joined
from dprob_mcmc.sampling.priors import default_bandwidth_prior, pilot_scale_prior
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats

_NEGLIGIBLE = 30.0


@dataclass(frozen=True)
class HyperparameterGrid:
    """Sets of bandwidths, one to a row, each to be crossed with every scale."""

    log_bandwidths: Floats
    log_prior: Floats
    """The log prior mass of each row of `log_bandwidths`."""
    log_scales: Floats


def _families(data: Data) -> list[Floats]:
    """Bandwidths all alike, short on one predictor, short on two, and drawn from the prior."""
    predictors, shortest = data.inputs.shape[1], max(0.008, 1.5 / data.rows)
    if predictors == 1:
        return [np.geomspace(8, shortest, 20)[:, None]]

    def shortened(
        axes: Iterable[tuple[int, ...]], widths: Iterable[float], rest: Iterable[float]
    ) -> Floats:
        moved = np.array([np.isin(np.arange(predictors), group) for group in axes])
        return np.vstack([np.where(moved, width, other) for width in widths for other in rest])

    singles, pairs = (list(combinations(range(predictors), size)) for size in (1, 2))
    shape, rate = default_bandwidth_prior(1)
    return [
        np.geomspace(16, 0.3, 10)[:, None] * np.ones(predictors),
        shortened(singles, np.geomspace(0.8, shortest, 7), [3.0, 12.0]),
        shortened(pairs, [0.8, 0.25], [6.0]),
        np.random.default_rng(0).gamma(shape, 1 / rate, (24, predictors)),
    ]


def default_grid(data: Data) -> HyperparameterGrid:
    """The grid whose families of bandwidths have equal prior mass, spread evenly within each."""
    families = _families(data)
    log_priors = [np.full(len(family), -np.log(len(family))) for family in families]
    log_scales = np.arange(np.log(0.05), np.log(data.largest_scale), 0.4)
    return HyperparameterGrid(np.log(np.vstack(families)), np.concatenate(log_priors), log_scales)


def merge(parts: Iterable[tuple[Floats, Statistics]]) -> tuple[Floats, Statistics]:
    """Average statistics, response by response, with weights exp(log evidence)."""
    parts = iter(parts)
    total, first = next(parts)
    arrays = first.arrays()
    for evidence, part in parts:
        total = np.logaddexp(total, evidence)
        share = np.exp(evidence - total)
        pairs = zip(arrays, part.arrays(), strict=True)
        arrays = [(old.T + share * (new - old).T).T for old, new in pairs]
    return total, Statistics(*arrays)


def integrate_scale(
    solver: Solver, basis_size: int, log_bandwidth: Floats, log_scales: Floats
) -> tuple[Floats, Statistics]:
    """Each response's log evidence for one set of bandwidths, and its mean statistics there.

    The solver's columns are Q and then the responses, less their offsets.
    """
    data, flat = solver.data, solver.trend_size
    basis, responses = np.split(solver.basis, [basis_size], axis=1)
    trend = solver.columns[:, :flat] / np.linalg.norm(data.trend, axis=0)
    lower = np.tril(solver.kernel.covariance(joined(log_bandwidth, 0.0)))
    kernel = lower + lower.T - np.diag(lower.diagonal() + 1)
    kernel -= trend @ (trend.T @ kernel)  # a flat prior takes the trend's columns out of K
    kernel -= (kernel @ trend) @ trend.T
    values, vectors = np.linalg.eigh(kernel)
    kept = values > 1e-15 * data.rows
    values, vectors = values[kept], vectors[:, kept]

    along, overlap, level = vectors.T @ responses, basis.T @ vectors, basis.T @ trend
    slopes = trend.T @ responses
    outside = responses - vectors @ along - trend @ slopes
    projected_outside = basis.T @ outside
    signal = np.outer(np.exp(2 * log_scales), values)
    hat, rest = signal / (1 + signal), 1 / (1 + signal)
    rss = (outside**2).sum(axis=0) + rest @ along**2
    log_det = np.log1p(signal).sum(axis=1)[:, None]
    evidence = -0.5 * (log_det + solver.degrees_of_freedom * np.log(rss))
    evidence += pilot_scale_prior(log_scales)[0][:, None]
    # A reference that interpolates is as likely as pure noise, and would only blur the statistic.
    evidence[1:][hat[1:].sum(axis=1) > (data.rows - max(flat - 1, 0)) / 2] = -np.inf

    def at_scale(i: int) -> tuple[Floats, Statistics]:
        mean = hat[i][:, None] * along
        inside = overlap @ mean + level @ slopes
        return evidence[i], Statistics.from_moments(
            rows=data.rows,
            gap=(mean**2).sum(axis=0) + (slopes**2).sum(axis=0) - (inside**2).sum(axis=0),
            residual=(projected_outside + (overlap * rest[i]) @ along).T,
            rss=rss[i],
            trace=np.full(len(rss[i]), flat + hat[i].sum()),
            projected_hat=((overlap * hat[i]) @ overlap.T + level @ level.T)[None],
            log_det=np.full(len(rss[i]), flat * np.log(2) + np.log1p(hat[i]).sum()),
        )

    matters = (evidence > logsumexp(evidence, axis=0) - _NEGLIGIBLE).any(axis=1)
    return merge(map(at_scale, np.flatnonzero(matters).tolist()))
