"""Coefficients, from one model or an average of models."""

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.errors import InputError, quoted, require_between, require_choice
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.prediction import ensemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_RATIO_LINKS = ("logit", "log", "cloglog")


def _as_table(estimates: Estimates) -> pd.DataFrame:
    index = pd.Index(estimates.names, name="coefficient")
    table = pd.DataFrame(estimates.table, index, ["mean", "sd", "lower", "upper"])
    return table.assign(probability=1.0)


@one_blas_thread()
def coefficients(
    idata: InferenceData,
    using: str = "average",
    *,
    weights: str | pd.Series | None = None,
    estimator: int = 1,
    level: float = 0.9,
    ratios: bool = False,
) -> pd.DataFrame:
    """Tabulate coefficients in the data's units: `mean`, `sd`, `lower`, `upper` and `probability`.

    The arguments are those of `predict`. A model that lacks a column counts as zero in the
    average, and `probability` is the weight of those that have it. A column that is aliased in
    every model used has no estimate. Candidates of different kinds or scales have no average, so
    name one. Its table then has all its parameters, those of its noise too. So has that of one
    model of related rows, whose `sd` is a standard error, as lme4 gives it.

    With `ratios`, the coefficients of a logit or log link become odds or rate ratios: `ratio` is
    the exponential of the mean, and `lower` and `upper` are those of the interval's ends.
    """
    require_between("level", level, 0, 1)
    if using == "reference":
        raise InputError(
            'The reference has no coefficients. Use "average", "best" or a model\'s label.'
        )
    result = Result.of(idata)
    problem = result.problem
    models, shares = problem.candidates.in_use(*ensemble(result, using, weights, estimator))
    require_choice("ratios", ratios, (False, True))
    table = _tabulated(problem, models, shares, level, using != "average")
    if problem.data.response.cut_names:
        table = table.drop(index="Intercept", errors="ignore")
    return _as_ratios(table, problem, models) if ratios else table


def _as_ratios(table: pd.DataFrame, problem: Problem, models: Ints) -> pd.DataFrame:
    specification = problem.specification
    for label in map(problem.space.label, models[: None if specification.candidates else 1]):
        link = specification.kinds.get(label, {}).get("link")
        link = link or specification.response.family_of(label)["link"]
        if link not in _RATIO_LINKS or (specification.candidates or {}).get(label, "") is None:
            raise InputError(
                f"Ratios are for formulas with the link {quoted(_RATIO_LINKS)}, and {label!r} is "
                "not one. Use effects for changes on the response's own scale."
            )
    table = table[table.index.isin(problem.columns.names)]
    ratios = np.exp(table[["mean", "lower", "upper"]]).rename(columns={"mean": "ratio"})
    return ratios.assign(probability=table["probability"])


def _tabulated(
    problem: Problem, models: Ints, shares: Floats, level: float, with_noise: bool
) -> pd.DataFrame:
    if problem.candidates.listed and len(models) == 1:
        return _as_table(problem.candidates.listed[models[0]].estimates(level))
    posterior = problem.candidates.coefficients(models, shares, level)
    mean = posterior.centres @ shares
    sd = np.sqrt((posterior.variances + (posterior.centres - mean[:, None]) ** 2) @ shares)
    probability = np.zeros(len(mean))
    for model, share in zip(models, shares, strict=True):
        probability[problem.candidates.estimable(model)] += share
    index = pd.Index(problem.columns.names, name="coefficient")
    table = pd.DataFrame({"mean": mean, "sd": sd}, index)
    # An end that falls on the point mass is exactly zero, and not the root finder's nearest try.
    for name, end in (("lower", posterior.lower), ("upper", posterior.upper)):
        table[name] = np.where(np.abs(end) < 1e-9 * sd, 0.0, end)
    table.loc[probability == 0] = np.nan
    table["probability"] = probability.clip(max=1)
    table = table.iloc[
        np.unique(np.concatenate([problem.space.columns(model) for model in models]))
    ]
    if with_noise and (noise := problem.candidates.noise_estimates(models[0], level)).names:
        return pd.concat([table, _as_table(noise)])
    return table
