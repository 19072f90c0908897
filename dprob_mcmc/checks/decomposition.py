"""A candidate's divergence, split by what is wrong with it."""

import json

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks.discrete import parts
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.seams.rows import n_kl
from dprob_mcmc.support.arrays import Floats, one_blas_thread, spaced
from dprob_mcmc.support.compat import InferenceData

_DRAWS = 500
"""For a model of a large space whose trace was not kept."""


def _continuous(result: Result, model: int, total: Floats | None) -> dict[str, Floats]:
    posterior = result.groups["posterior"]
    shared = {part: result.rows * posterior[part].to_numpy().ravel() for part in result.parts[1:]}
    if total is None:
        draws = spaced(len(result.points), _DRAWS)
        candidate = result.problem.candidates.at_rows(model)
        total = np.array([n_kl(rows, candidate) for rows in result.reference.rows(draws)])
        shared = {part: trace[draws] for part, trace in shared.items()}
    return {"mean": total - sum(shared.values()), **shared, "total": total}


_TRACES = {"continuous": _continuous, "discrete": parts.traces}


@one_blas_thread()
def part_traces(result: Result, model: int) -> dict[str, Floats]:
    """The divergence of each part and in total, by draw."""
    kept, total = result.scores(1), None
    if model in kept["number"]:
        label = kept["model"].to_numpy()[kept["number"].to_numpy() == model][0]
        total = (
            -result.groups["dprob"]["log_dprob"].sel(estimator=1, model=label).to_numpy().ravel()
        )
    own = result.problem.candidates.at_rows(model) if result.problem.specification.kinds else None
    if isinstance(own, Tabulated) and total is not None and not own.is_normal:
        names = ("mean", "total") if result.parts == ("mean",) and own.counts else ("total",)
        return dict.fromkeys(names, total / result.rows)
    found = _TRACES[result.kind.response](result, model, total)
    return {part: trace / result.rows for part, trace in found.items()}


def p_values(result: Result, model: int) -> dict[str, float]:
    """By part and in total, if the stored calibration is of this model."""
    group = result.groups.get("calibration")
    if group is None or result.model(group.attrs["model"]) != model:
        return {}
    return json.loads(group.attrs["p_values"]) | {"total": float(group.attrs["p_value"])}


def decompose(idata: InferenceData, model: str | None = None) -> pd.DataFrame:
    """Split a candidate's divergence, by default the best one's, into what is wrong with it.

    Rows
    ----
    mean
        The regression is wrong.
    spread
        The noise's variance is not constant. This and the next need `noise="flexible"`.
    shape
        The noise is not normal.
    dispersion, zeros
        For counts, in place of those two: they vary more or less than the family allows, or have
        other zeros. Events out of several trials have the first.
    total
        Their sum, which is `summary`'s `kl`. It stands alone for a candidate whose noise is not
        normal with one variance on the reference's scale, and for a sampled model of counts.

    Columns
    -------
    kl, lower, upper
        The mean and the central 90% interval over the draws.
    width_ratio
        exp(kl): how many times wider the candidate's prediction intervals are than the reference's.
    p_value
        Once `calibrate` has tested this model.

    Even a true model has some divergence, most of it in the mean. `describe` allows for that.
    """
    result = Result.of(idata)
    number = result.model(model)
    traces = pd.DataFrame(part_traces(result, number))
    lower, upper = (traces.quantile((1 + side * INTERVAL) / 2) for side in (-1, 1))
    table = pd.DataFrame({"kl": traces.mean(), "lower": lower, "upper": upper})
    table["width_ratio"] = np.exp(table["kl"].mask(table["kl"] > 700, np.inf))
    if tested := p_values(result, number):
        table["p_value"] = pd.Series(tested)
    return table.rename_axis("part")
