"""The post-processing: from draws of the hyperparameters to a whole result."""

from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.errors import warn
from dprob_mcmc.options import Options
from dprob_mcmc.problem.validation import Analysis
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.gp.approximation import ACCEPTABLE_ERROR
from dprob_mcmc.results import keeping, leave_one_out
from dprob_mcmc.results.labels import rows_group
from dprob_mcmc.results.origin import Origin
from dprob_mcmc.results.record import Result, clues_group, data_group, settings_group
from dprob_mcmc.sampling import convergence
from dprob_mcmc.scoring.averaging import score_models
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats

_PLACES = ("best", "second", "third")
_LIBRARIES = ("dprob-mcmc", "pymc", "pytensor", "arviz", "numpy", "scipy", "pandas", "formulaic")
_SAMPLE_DIMS = ("chain", "draw")


def with_leaders(posterior: xr.Dataset, dprob: xr.Dataset) -> xr.Dataset:
    """Put the best models' traces into a posterior. Labels are too long for ArviZ's panels, so the
    models go by their places there."""
    top = dprob["log_dprob"].sel(estimator=1, drop=True).isel(model=slice(len(_PLACES)))
    places = np.array(_PLACES[: top.sizes["model"]], dtype=object)
    traces = posterior.assign(log_dprob=((*_SAMPLE_DIMS, "place"), top.to_numpy().copy()))
    return traces.assign_coords(place=places, label=("place", top["model"].to_numpy()))


def _posterior(
    draws: Draws, predictors: list[str], dprob: xr.Dataset, parts: dict[str, Floats]
) -> xr.Dataset:
    variables = {
        "bandwidth": ((*_SAMPLE_DIMS, "predictor"), draws.values.bandwidth),
        "scale": (_SAMPLE_DIMS, draws.values.scale),
    }
    coords = {name: dprob[name] for name in _SAMPLE_DIMS}
    coords["predictor"] = xr.DataArray(np.array(predictors, dtype=object), dims="predictor")
    sampler = {"sampler": draws.settings.get("nuts_sampler", "none")}
    others = {
        name: (_SAMPLE_DIMS, v.reshape(draws.values.scale.shape)) for name, v in parts.items()
    }
    return with_leaders(xr.Dataset(variables, coords, sampler), dprob).assign(others)


def _log_likelihood(densities: Floats, posterior: xr.Dataset) -> xr.Dataset:
    """The pointwise densities. A row that alone fixes one of the trend's coefficients has none."""
    rows = np.flatnonzero(~np.isnan(densities).any(axis=0))
    values = densities[:, rows].reshape(posterior.sizes["chain"], -1, len(rows))
    coords = {name: posterior[name] for name in _SAMPLE_DIMS} | {"observation": rows}
    return xr.Dataset({"y": ((*_SAMPLE_DIMS, "observation"), values)}, coords)


def _by_draw(arrays: dict[str, Any], posterior: xr.Dataset) -> xr.Dataset:
    """A group of arrays by chain and draw. Further axes are named as ArviZ would name them."""
    variables = {
        name: ((*_SAMPLE_DIMS, *(f"{name}_dim_{i}" for i in range(values.ndim - 2))), values)
        for name, values in arrays.items()
    }
    return xr.Dataset(variables, {name: posterior[name] for name in _SAMPLE_DIMS})


def announced(result: Result, analysis: Analysis) -> Result:
    """Give the warnings that came of assembling the result, and return it."""
    settings = result.settings
    if settings["diagnostics"] and convergence.remedies(settings["diagnostics"]):
        warn(convergence.sentence(settings))
    for message in settings["warnings"][len(analysis.warnings) :]:
        warn(message)
    return result


def assemble(analysis: Analysis, draws: Draws, options: Options) -> Result:
    """Score the candidates at the reference's draws, check the reference, and gather the groups."""
    cores, show = options.cores, options.progressbar
    problem, (chains, length) = analysis.problem, draws.values.scale.shape
    reference = problem.reference.restore(problem.data, draws, options.approximation)
    scored = reference.score(problem.candidates.needs, cores, show)
    statistics = problem.candidates.complete(scored.statistics, reference.rows, cores, show)
    dprob, scores, search_notes = score_models(problem.candidates, statistics, chains, cores, show)
    posterior = _posterior(draws, problem.predictors, dprob, scored.parts | scored.shown)
    best = problem.candidates.at_rows(int(scores["number"][0]))
    n_kl = -float(scores["log_dprob"].sel(estimator=1)[0])
    check, notes = leave_one_out.check(problem, scored, best, n_kl)
    notes += draws.warnings + scored.warnings + search_notes

    rank_error = max(draws.rank_error, scored.rank_error)
    if rank_error > ACCEPTABLE_ERROR:
        notes.append(
            f"The rank of the low-rank reference is too low: its error bound is {rank_error:.3g} "
            f"noise variances, above {ACCEPTABLE_ERROR:g}, so it may miss structure and flatter "
            'the candidates. Use fewer predictors, or approximation="exact" on a sample of the '
            "rows."
        )
    diagnostics = None
    if draws.settings["method"] == "mcmc":
        traces = np.dstack([variable.to_numpy() for variable in posterior.data_vars.values()])
        diagnostics = convergence.measure(traces, draws.sample_stats.get("diverging"))

    settings = draws.settings | {
        "shape": [chains, length],
        "table_shape": list(problem.frame.shape),
        "response": problem.response_name,
        "dropped_rows": analysis.dropped_rows,
        "rank": scored.rank,
        "rank_error": rank_error,
        "noise_variance": scored.noise_variance,
        "floors": scored.floors,
        "diagnostics": diagnostics,
        "warnings": analysis.warnings + notes,
        "sampling_warnings": draws.warnings,
        "versions": _versions(),
    }
    observed = {"y": ("observation", problem.scaling.response)}
    groups = {
        "posterior": Origin.of(problem, settings).attached(posterior),
        "dprob": dprob,
        "scores": scores,
        "reference_check": check,
        "observed_data": xr.Dataset(observed, {"observation": np.arange(problem.data.rows)}),
        "constant_data": data_group(problem.frame),
        "settings": settings_group(problem, settings),
    }
    stats = draws.sample_stats or {"diverging": np.zeros((chains, length), dtype=bool)}
    if draws.sample_stats or diagnostics is None:
        groups["sample_stats"] = _by_draw(stats, posterior)
    fits = chains * length * problem.data.rows <= limits.DENSITIES
    if fits and len(scored.log_densities) == chains * length and not problem.data.structure:
        densities = scored.log_densities + problem.log_jacobian
        groups["log_likelihood"] = _log_likelihood(densities, posterior)
    if draws.log_prior is not None:
        groups["log_prior"] = _by_draw({"hyperparameters": draws.log_prior}, posterior)
    if problem.states.arrays:
        groups["candidates"] = keeping.to_group(problem.states)
    if not (index := problem.frame.index).identical(pd.RangeIndex(len(index))):
        groups["rows"] = rows_group(index)
    if analysis.clues:
        groups["clues"] = clues_group(analysis.clues)
    if draws.latent:
        groups["latent"] = _by_draw(draws.latent, posterior)
    return Result(groups)


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
