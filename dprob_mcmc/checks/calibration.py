"""A test of adequacy: the D-probability's distribution when the candidate is true."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import xarray as xr

from dprob_mcmc import compat, runner
from dprob_mcmc.arrays import Floats, Ints, blocks, one_blas_thread
from dprob_mcmc.candidates.divergence import log_dprob
from dprob_mcmc.candidates.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.geometry import Geometry
from dprob_mcmc.candidates.spaces import Space
from dprob_mcmc.errors import require_choice, require_count
from dprob_mcmc.problem import Problem
from dprob_mcmc.progress import Meter, progress
from dprob_mcmc.reference.approximation import TARGET_ERROR
from dprob_mcmc.reference.grid import Grid, default_grid, integrate_scale, merge
from dprob_mcmc.reference.low_rank import choose_degrees
from dprob_mcmc.reference.posterior import Reference
from dprob_mcmc.results.printout import LEVEL
from dprob_mcmc.results.record import Result
from dprob_mcmc.statistics import Statistics

DEFAULT_REPLICATES = 199
_EXACT_ROWS, _RANK = 700, 500
_RESPONSES_AT_ONCE, _BANDWIDTHS_PER_TASK, _RESPONSES_PER_TASK = 250, 20, 25


@dataclass(frozen=True)
class Calibration:
    """The outcome of `calibrate`."""

    p_value: float
    """(1 + simulated statistics at or below the observed one) / (1 + replicates)"""
    mcse: float
    """The Monte Carlo standard error of `p_value`."""
    observed: float
    simulated: Floats
    statistic: str
    """What `observed` and `simulated` are."""
    model: str
    """The candidate that the data were simulated from."""
    best_of_all: bool
    """Whether the best candidate was chosen afresh in every data set."""
    estimator: int
    random_seed: int

    def __repr__(self) -> str:
        return (
            f"Calibration(model={self.model!r}, p_value={self.p_value:.3g}, mcse={self.mcse:.1g}, "
            f"observed={self.observed:.2f}, {len(self.simulated)} simulated with median "
            f"{np.median(self.simulated):.2f})"
        )

    def to_group(self) -> xr.Dataset:
        details = asdict(self) | {
            "best_of_all": int(self.best_of_all),
            "random_seed": str(self.random_seed),
        }
        return xr.Dataset({"simulated": ("replicate", details.pop("simulated"))}, attrs=details)


def _responses(problem: Problem, model: int, seed: int, indices: slice) -> Floats:
    """Response 0 is the observed one, and the others are simulated from the model.

    They keep its least-squares coefficients and residual sum of squares, and point the residual
    in a random direction. Given those sufficient statistics, that is the exact distribution of
    the data under the model, whatever its true coefficients and noise.
    """
    geometry, observed = problem.geometry, problem.sample.response
    fit = fit_columns(geometry, problem.space.columns(model), Shrinkage())
    fitted, span = problem.fitted_values(fit), geometry.basis @ fit.directions

    def response(index: int) -> Floats:
        noise = runner.generator(seed, index).standard_normal(geometry.rows)
        noise -= span @ (span.T @ noise)
        return fitted + noise * np.sqrt(fit.rss / (noise @ noise)) if index else observed

    return np.column_stack([response(index) for index in range(indices.start, indices.stop)])


def _integrate(
    reference: Reference, size: int, grid: Grid, meter: Meter, rows: slice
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
        own = geometry.with_response(response)
        if model is None:
            return max(
                float(scores[estimator - 1].max()) for _, scores in space.scores(own, statistics)
            )
        return float(log_dprob([space.fit(own, model)], statistics, own.rows)[0, estimator - 1, 0])

    return [
        score(response, statistics) for response, statistics in zip(task[0].T, task[1], strict=True)
    ]


def _plan(result: Result) -> tuple[Grid, Ints | None, str]:
    """The grid, the degrees of a low-rank basis if one is needed, and the statistic in words."""
    sample, degrees = result.problem.sample, None
    if result.settings["method"] == "fixed":
        points = result.points
        if result.settings["rank"] is not None:
            degrees = choose_degrees(sample, points, TARGET_ERROR / 20, 2 * result.settings["rank"])
        return (
            Grid(points[:, :-1], np.zeros(1), points[:, -1]),
            degrees,
            "at the fixed hyperparameters",
        )
    grid = default_grid(sample)
    if sample.rows > _EXACT_ROWS:
        points = np.column_stack([grid.log_bandwidths, np.zeros(len(grid.log_prior))])
        degrees = choose_degrees(sample, points, 1e-6, _RANK)
    own = "the chains" if result.is_mcmc else "the empirical Bayes optimum"
    return (
        grid,
        degrees,
        f"over each data set's posterior on a grid of hyperparameters, in place of {own}",
    )


@one_blas_thread()
def run_calibration(
    result: Result,
    model: str | None,
    replicates: int,
    seed: int,
    estimator: int,
    cores: int | None,
    show: bool,
) -> Calibration:
    require_choice("estimator", estimator, (1, 2))
    require_replicates(replicates)
    problem, source, is_best = (
        result.problem,
        result.model(model, estimator),
        model in (None, "best"),
    )
    sample, basis = problem.sample, problem.geometry.basis
    grid, degrees, description = _plan(result)
    batches, scores = blocks(replicates + 1, _RESPONSES_AT_ONCE), list[float]()
    score = partial(_score, problem.space, problem.geometry, None if is_best else source, estimator)
    with progress(
        "Calibrating", len(batches) * len(grid.log_prior) + replicates + 1, show
    ) as meter:
        for batch in batches:
            responses = _responses(problem, source, seed, batch)
            centred = responses - sample.constant_mean * responses.mean(axis=0)
            reference = Reference.build(sample, np.hstack([basis, centred]), degrees)
            integrate = partial(_integrate, reference, basis.shape[1], grid, meter)
            _, statistics = merge(
                runner.run(integrate, blocks(len(grid.log_prior), _BANDWIDTHS_PER_TASK), cores)
            )
            tasks = [
                (responses[:, part], [statistics.at(i) for i in range(part.start, part.stop)])
                for part in blocks(responses.shape[1], _RESPONSES_PER_TASK)
            ]
            for part_scores in runner.run(score, tasks, cores if problem.space.blocks > 1 else 1):
                scores += part_scores
                meter.advance(len(part_scores))
    observed, simulated = scores[0], np.array(scores[1:])
    # With nothing left to test, as in a saturated model, all the statistics tie but for rounding.
    p_value = (1 + np.count_nonzero(simulated <= observed + 1e-7)) / (1 + replicates)
    quantity = "largest log D-probability" if is_best else "log D-probability"
    return Calibration(
        p_value=float(p_value),
        mcse=float(np.sqrt(p_value * (1 - p_value) / replicates)),
        observed=observed,
        simulated=simulated,
        statistic=f"the {quantity} (estimator {estimator}) {description}",
        model=problem.space.label(source),
        best_of_all=is_best,
        estimator=estimator,
        random_seed=seed,
    )


def require_replicates(replicates: int) -> None:
    """With fewer, the test could never reject, and its silence would pass for approval."""
    require_count("replicates", replicates, least=round(1 / LEVEL) - 1)


def calibrate(
    idata: compat.InferenceData,
    model: str | None = None,
    replicates: int = DEFAULT_REPLICATES,
    random_seed: runner.Seed = None,
    *,
    estimator: int = 1,
    cores: int | None = None,
    progressbar: bool = True,
) -> Calibration:
    """Test whether a candidate is adequate, by simulating data from it. A small p-value rejects it.

    The observed and the simulated data go through one procedure: the hyperparameters get a
    posterior on a fixed grid, the divergence is averaged over it, and the best candidate is chosen
    afresh unless `model` names one. So `observed` is near the fit's own log D-probability, but is
    not that number. A fit with fixed hyperparameters keeps them.

    The outcome is also stored in `idata`, replacing any earlier one, so that `describe`, `report`
    and `save` carry the verdict.
    """
    seed = runner.resolve_seed(random_seed)
    found = run_calibration(
        Result.of(idata), model, replicates, seed, estimator, cores, progressbar
    )
    compat.set_group(idata, "calibration", found.to_group())
    return found
