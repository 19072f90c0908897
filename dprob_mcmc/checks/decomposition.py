"""A candidate's divergence, split by what is wrong with it."""

import numpy as np
import pandas as pd

from dprob_mcmc.checks.kinds import cost_of
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.compat import InferenceData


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
    odds
        For ordered levels: an effect differs from one cut to another.
    dependence
        The rows are related in a way that the model leaves out. The fit must declare that way.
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
        That part's p-value, once `calibrate` has tested this model.

    Even a true model has some divergence, most of it in the mean. `describe` allows for that.
    """
    result = Result.of(idata)
    cost = cost_of(result, result.model(model))
    traces = pd.DataFrame(cost.traces)
    lower, upper = (traces.quantile((1 + side * INTERVAL) / 2) for side in (-1, 1))
    table = pd.DataFrame({"kl": traces.mean(), "lower": lower, "upper": upper})
    table["width_ratio"] = np.exp(table["kl"].mask(table["kl"] > 700, np.inf))
    if tested := cost.case.p_values:
        table["p_value"] = pd.Series(tested)
    return table.rename_axis("part")
