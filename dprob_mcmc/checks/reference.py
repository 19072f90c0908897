"""The reference's predictive accuracy beside the candidates'."""

import numpy as np
import pandas as pd

from dprob_mcmc.errors import require_count
from dprob_mcmc.results.leave_one_out import total
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.compat import InferenceData


def check_reference(idata: InferenceData, models: int = 5, *, estimator: int = 1) -> pd.DataFrame:
    """Leave-one-out log predictive densities of the reference and of the leading `models`.

    Columns
    -------
    elpd, se
        The sum over rows of log p(y_i | the other rows), and its standard error. Higher is better.
    difference, difference_se
        Against the reference. A candidate that is clearly ahead shows a weak reference.

    A row that alone determines a coefficient, such as a level seen once, is left out of every sum.
    Under empirical Bayes the hyperparameters have seen all the rows, which flatters the reference.
    """
    require_count("models", models)
    result = Result.of(idata)
    problem, labels = result.problem, list(summary(result, estimator).index[:models])
    response = problem.sample.response
    pointwise = np.array(
        [
            result.groups["reference_check"]["log_density"].to_numpy(),
            *(
                problem.candidates.at_rows(problem.model(label)).left_out_log_density(response)
                for label in labels
            ),
        ]
    )
    pointwise += problem.log_jacobian
    pointwise = pointwise[:, ~np.isnan(pointwise).any(axis=0)]
    return pd.DataFrame(
        [(*total(row), *total(row - pointwise[0])) for row in pointwise],
        index=pd.Index(["reference", *labels], name="model"),
        columns=["elpd", "se", "difference", "difference_se"],
    )
