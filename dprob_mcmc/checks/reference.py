"""The reference's predictive accuracy beside the candidates'."""

from collections.abc import Iterable, Sequence

import pandas as pd

from dprob_mcmc.checks.left_out import REFERENCE, LeftOut
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.compat import InferenceData


def check_reference(
    idata: InferenceData, models: int | str | Sequence[str] = 5, *, estimator: int = 1
) -> pd.DataFrame:
    """Leave-one-out log predictive densities of the reference and of some candidates.

    `models` is how many of the leading ones to take, or the labels of any. Every density is of the
    response on one scale, whichever scale a candidate models.

    Columns
    -------
    elpd, se
        The sum over rows of log p(y_i | the other rows), and its standard error. Higher is better.
    difference, difference_se
        Against the reference. A candidate that is clearly ahead shows a weak reference.
    reliable
        False if the score is by importance sampling, and Pareto k says that it may be too high.

    A row that alone determines a coefficient, such as a level seen once, is left out of every sum.
    A model with more than half its rows of that kind has no score.
    Under empirical Bayes the hyperparameters have seen all the rows, which flatters the reference.
    """
    result = Result.of(idata)
    if isinstance(models, Iterable):
        labels = [models] if isinstance(models, str) else list(models)
        if not labels:
            raise InputError("models must be a number of models, or at least one label.")
        for label in labels:
            result.problem.model(label)
    else:
        require_count("models", models)
        labels = list(summary(result, estimator).index[:models])
    scores = LeftOut.of(result, labels, with_reference=True)
    table = scores.table([REFERENCE, *labels])
    return table.assign(reliable=~table.index.isin(scores.unreliable))
