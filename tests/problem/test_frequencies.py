import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import QUIET, counted, fixed

import dprob_mcmc as dp

DATA = counted(30)[["count", "a", "f"]].assign(n=np.arange(30) % 4)


def test_a_row_stands_for_so_many_and_the_dot_leaves_the_column_out():
    idata = fixed("count ~ .", DATA, family="poisson", frequencies="n")
    theirs = smf.glm(
        "count ~ a + f", DATA, family=sm.families.Poisson(), freq_weights=DATA["n"]
    ).fit()
    ours = dp.coefficients(idata, "a + f").loc[theirs.params.index]
    np.testing.assert_allclose(ours[["mean", "sd"]].T, [theirs.params, theirs.bse], rtol=1e-3)
    assert len(dp.residuals(idata)) == DATA["n"].sum()
    # The copies stand together, which must not pass for a correlation along the rows.
    assert "dependence" not in dp.calibrate(idata, None, 59, 0, **QUIET).p_values
    pd.testing.assert_frame_equal(
        dp.summary(dp.evaluate(idata, "count ~ .", DATA, **QUIET)), dp.summary(idata)
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (1.5, "is 1.5 in row 3, and must be a whole"),
        (-1, "is -1 in row 3"),
        (np.nan, "missing in row 3"),
        (1e9, "the limits"),
    ],
)
def test_a_frequency_that_counts_no_rows_is_refused(value, message):
    with pytest.raises(dp.InputError, match=message):
        fixed("count ~ a", DATA.assign(n=DATA["n"].mask(DATA.index == 3, value)), frequencies="n")
