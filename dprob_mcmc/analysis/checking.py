"""`check`: one model, however it was fitted, from the door to its verdict."""

from dataclasses import fields
from functools import partial
from typing import Any, Literal

import pandas as pd

from dprob_mcmc.analysis import fitting
from dprob_mcmc.analysis.notebook import Checked
from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.checks import calibration
from dprob_mcmc.data.columns import as_frame
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.hurdles.dispatch import either
from dprob_mcmc.options import Options
from dprob_mcmc.problem import listing
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arguments import guard_of


def checked_result(
    model: Any, data: Any, formula: str | None, replicates: int, keywords: dict[str, Any]
) -> Result:
    """All of `check` but the container. `keywords` are those of `fit`."""
    inner = {"candidates", "own_priors", "is_alone", "are_subsets"}
    known = {field.name for field in fields(Options)} - inner
    if "candidates" in keywords:
        raise InputError("check takes one model. To compare several, list them in fit.")
    for name in keywords.keys() - known:
        raise unknown("argument", name, sorted(known))
    label, entry, origins = listing.read_alone(
        model, None if data is None else as_frame(data), formula
    )
    listed = {label: model if isinstance(model, GLM) else entry}
    options = Options(**(origins.options | keywords), candidates=listed, is_alone=True)
    require = partial(
        calibration.require_test, replicates=replicates, simulation=calibration.DEFAULT_SIMULATION
    )
    formula = origins.formula if formula is None else formula
    result = fitting.fitted(formula, origins.table, options, require)
    how: dict[str, Any] = {"cores": options.cores, "progressbar": options.progressbar}
    either(calibration.calibrate)(result, label, replicates, options.random_seed, **how)
    return result


def check(
    model: Any,
    data: pd.DataFrame | None = None,
    *,
    formula: str | None = None,
    method: Literal["eb", "mcmc", "fixed"] = "eb",
    replicates: int = calibration.DEFAULT_REPLICATES,
    random_seed: runner.Seed = None,
    progressbar: bool = False,
    **options: Any,
) -> compat.InferenceData:
    """Test whether one model is adequate, and measure what any misfit costs.

    This is `fit` and then `calibrate`, for one candidate. A continuous response gets flexible
    noise, so that the spread and the shape are tested too.

    Parameters
    ----------
    model
        A formula, a result of statsmodels, a fitted estimator of scikit-learn, or a `GLM`,
        `Nonlinear`, `Sampled` or `Simulated`.
    data, formula
        The rows, and the response with the predictors that the reference is to see. Both are taken
        from the model if it has them, as those of statsmodels and Bambi do. A formula of your own
        may add predictors that the model has left out.
    method
        As in `fit`, but by default empirical Bayes, which takes seconds.
    replicates
        As in `calibrate`.
    random_seed, progressbar, options
        As in `fit`.

    Returns
    -------
    ArviZ's container, which prints as its verdict. Pass it to `plot_check`, `residuals`, `effects`,
    or anything else that takes a result of `fit`.
    """
    options = {name: guard_of(fitting.fit)(name, value) for name, value in options.items()}
    options |= {"method": method, "random_seed": random_seed, "progressbar": progressbar}
    return Checked.of(checked_result(model, data, formula, replicates, options).groups)
