"""The post-processing: from draws of the hyperparameters to a whole result."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from dprob_mcmc.arrays import Floats
from dprob_mcmc.errors import warn
from dprob_mcmc.reference.approximation import ACCEPTABLE_ERROR, Approximation, mean_error
from dprob_mcmc.reference.scoring import score_draws
from dprob_mcmc.results import convergence, leave_one_out
from dprob_mcmc.results.averaging import score_models
from dprob_mcmc.results.origin import Origin
from dprob_mcmc.results.record import Result, data_group, settings_group
from dprob_mcmc.validation import Checked

_PLACES = ("best", "second", "third")
_LIBRARIES = ("dprob-mcmc", "pymc", "pytensor", "arviz", "numpy", "scipy", "pandas", "formulaic")
_SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Draws:
    values: Floats
    """By chain and draw: the bandwidths, and then the scale."""
    settings: dict[str, Any]
    sample_stats: dict[str, Any] = field(default_factory=dict)
    log_prior: Floats | None = None
    warnings: list[str] = field(default_factory=list)
    rank_error: float = 0.0
    """Of the reference that was sampled."""


def _posterior(draws: Draws, predictors: list[str], dprob: xr.Dataset) -> xr.Dataset:
    # Labels are too long for ArviZ's panels, so the models go by their places there.
    top = dprob["log_dprob"].sel(estimator=1, drop=True).isel(model=slice(len(_PLACES)))
    return xr.Dataset(
        {
            "bandwidth": ((*_SAMPLE_DIMS, "predictor"), draws.values[..., :-1]),
            "scale": (_SAMPLE_DIMS, draws.values[..., -1]),
            "log_dprob": ((*_SAMPLE_DIMS, "place"), top.to_numpy().copy()),
        },
        coords={
            **{name: top[name] for name in _SAMPLE_DIMS},
            "predictor": np.array(predictors, dtype=object),
            "place": np.array(_PLACES[: top.sizes["model"]], dtype=object),
            "label": ("place", top["model"].to_numpy()),
        },
        attrs={"sampler": draws.settings.get("nuts_sampler", "none")},
    )


def _log_likelihood(densities: Floats, posterior: xr.Dataset) -> xr.Dataset:
    """A row that alone determines one of the trend's coefficients has no density."""
    rows = np.flatnonzero(~np.isnan(densities).any(axis=0))
    values = densities[:, rows].reshape(posterior.sizes["chain"], -1, len(rows))
    coords = {name: posterior[name] for name in _SAMPLE_DIMS}
    return xr.Dataset(
        {"y": ((*_SAMPLE_DIMS, "observation"), values)}, coords | {"observation": rows}
    )


def assemble(
    checked: Checked, approximation: Approximation, draws: Draws, cores: int | None, show: bool
) -> Result:
    problem, (chains, length, size) = checked.problem, draws.values.shape
    points = np.log(draws.values).reshape(-1, size)
    reference = approximation.build(points, problem.geometry.basis)
    statistics, densities = score_draws(reference, points, cores, show)
    dprob, scores = score_models(problem, statistics, chains, show)
    posterior = _posterior(draws, problem.predictors, dprob)
    best, n_kl = (
        problem.fit(int(scores["number"][0])),
        -float(scores["log_dprob"].sel(estimator=1)[0]),
    )
    check, notes = leave_one_out.check(problem, reference, points, densities, best, n_kl)
    notes += draws.warnings

    rank_error = max(draws.rank_error, mean_error(reference, points))
    if rank_error > ACCEPTABLE_ERROR:
        notes.append(
            f"The rank of the low-rank reference is too low: its error bound is {rank_error:.3g} "
            f"noise variances, above {ACCEPTABLE_ERROR:g}, so it may miss structure and flatter "
            "the "
            'candidates. Use fewer predictors, or approximation="exact" on a sample of the rows.'
        )
    diagnostics = None
    if draws.settings["method"] == "mcmc":
        traces = np.concatenate([draws.values, posterior["log_dprob"]], axis=-1)
        diagnostics = convergence.measure(traces, draws.sample_stats.get("diverging"))
        if convergence.remedies(diagnostics):
            warn(convergence.sentence(diagnostics))
    for message in notes:
        warn(message)

    settings = draws.settings | {
        "shape": [chains, length],
        "table_shape": list(problem.frame.shape),
        "response": problem.response_name,
        "dropped_rows": checked.dropped_rows,
        "rank": reference.kernel.rank,
        "rank_error": rank_error,
        "noise_variance": float(np.exp(statistics.log_rss).mean() / (problem.sample.rows - 2)),
        "diagnostics": diagnostics,
        "warnings": checked.warnings + notes,
        "sampling_warnings": draws.warnings,
        "versions": _versions(),
    }
    coords = {name: posterior[name] for name in _SAMPLE_DIMS}
    groups = {
        "posterior": Origin.of(problem, settings).attached(posterior),
        "dprob": dprob,
        "scores": scores,
        "reference_check": check,
        "observed_data": xr.Dataset(
            {"y": ("observation", problem.sample.response)},
            {"observation": np.arange(problem.sample.rows)},
        ),
        "constant_data": data_group(problem.frame),
        "settings": settings_group(problem, settings),
    }
    stats = draws.sample_stats or {"diverging": np.zeros((chains, length), dtype=bool)}
    if draws.sample_stats or diagnostics is None:
        groups["sample_stats"] = xr.Dataset(
            {name: (_SAMPLE_DIMS, v) for name, v in stats.items()}, coords
        )
    if len(densities):
        groups["log_likelihood"] = _log_likelihood(densities, posterior)
    if draws.log_prior is not None:
        groups["log_prior"] = xr.Dataset(
            {"hyperparameters": (_SAMPLE_DIMS, draws.log_prior)}, coords
        )
    return Result(groups)


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
