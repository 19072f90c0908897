"""The Gaussian test's statistic: the log D-probability of many responses at once."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dprob_mcmc.candidates.linear.divergence import log_dprob
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.spaces import Space
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.checks.simulation import Simulator
from dprob_mcmc.reference.gp.approximation import TARGET_ERROR
from dprob_mcmc.reference.gp.grid import HyperparameterGrid, default_grid, integrate_scale, merge
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support import arrays, runner
from dprob_mcmc.support.arrays import Floats, Ints, blocks
from dprob_mcmc.support.progress import Meter, progress

_EXACT_ROWS, _RANK = 700, 500
_RESPONSES_AT_ONCE, _BANDWIDTHS_PER_TASK, _RESPONSES_PER_TASK = 250, 20, 25


def _integrate(
    reference: Solver, size: int, grid: HyperparameterGrid, meter: Meter, rows: slice
) -> tuple[Floats, Statistics]:
    def parts() -> Iterator[tuple[Floats, Statistics]]:
        for bandwidth, prior in zip(grid.log_bandwidths[rows], grid.log_prior[rows], strict=True):
            evidence, statistics = integrate_scale(reference, size, bandwidth, grid.log_scales)
            yield evidence + prior, statistics
            meter.advance()

    return merge(parts())


def _score(
    space: Space,
    geometry: Geometry,
    model: int | None,
    estimator: int,
    task: tuple[Floats, list[Statistics]],
) -> list[float]:
    """Each response's log D-probability for the model, or for whichever is best."""

    def score(response: Floats, statistics: Statistics) -> float:
        simulated = geometry.with_response(response)
        if model is not None:
            fits = [space.fit(simulated, model)]
            return float(log_dprob(fits, statistics, simulated.rows)[0, estimator - 1, 0])
        leaders = []
        for models, scores in space.scores(simulated, statistics):
            log_weights = scores[estimator - 1] + space.log_prior(models)
            leaders.append((log_weights.max(), scores[estimator - 1][log_weights.argmax()]))
        return float(max(leaders)[1])

    return list(map(score, task[0].T, task[1]))


def _plan(result: Result) -> tuple[HyperparameterGrid, Ints | None, str]:
    """The grid, the degrees of a low-rank basis if one is needed, and the statistic in words."""
    data, degrees = result.problem.data, None
    if result.settings["method"] == "fixed":
        points = result.points
        if result.settings["rank"] is not None:
            degrees = choose_degrees(data, points, TARGET_ERROR / 20, 2 * result.settings["rank"])
        grid = HyperparameterGrid(points[BANDWIDTHS], np.zeros(1), points[SCALE])
        return grid, degrees, "at the fixed hyperparameters"
    grid = default_grid(data)
    if data.rows > _EXACT_ROWS:
        degrees = choose_degrees(data, joined(grid.log_bandwidths, 0.0), 1e-6, _RANK)
    usual = "the chains" if result.is_mcmc else "the empirical Bayes optimum"
    words = f"over each data set's posterior on a grid of hyperparameters, in place of {usual}"
    return grid, degrees, words


def log_dprobs(
    result: Result, model: int | None, simulator: Simulator, trial: Trial
) -> tuple[Floats, str]:
    """Compute the log D-probability of each replicate, and put that statistic into words.

    Without a `model`, the best one is chosen afresh for each response.
    """
    problem, estimator, count, cores = result.problem, trial.estimator, trial.count, trial.cores
    data, basis = problem.data.before_the_response(), problem.geometry.basis
    grid, degrees, description = _plan(result)
    batches, scores = blocks(count, _RESPONSES_AT_ONCE), list[float]()
    grid_blocks = blocks(len(grid.log_prior), _BANDWIDTHS_PER_TASK)
    scoring_cores = cores if model is None and problem.space.blocks > 1 else 1
    score = partial(_score, problem.space, problem.geometry, model, estimator)
    with progress("Calibrating", len(batches) * len(grid.log_prior) + count, trial.show) as meter:
        for batch in batches:
            responses = simulator.responses(batch)
            centred = responses if data.mean == "zero" else arrays.centred(responses, data.root)
            reference = Solver.build(data, np.hstack([basis, centred]), degrees)
            integrate = partial(_integrate, reference, basis.shape[1], grid, meter)
            _, statistics = merge(runner.run(integrate, grid_blocks, cores))
            tasks = [
                (responses[:, part], [statistics.at(i) for i in range(part.start, part.stop)])
                for part in blocks(responses.shape[1], _RESPONSES_PER_TASK)
            ]
            for part_scores in runner.run(score, tasks, scoring_cores):
                scores += part_scores
                meter.advance(len(part_scores))
    quantity = "largest log D-probability" if model is None else "log D-probability"
    return np.array(scores), f"the {quantity} (estimator {estimator}) {description}"
