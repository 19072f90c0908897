"""Text of numerals, and numbers in single precision."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import counted, fixed, mixed

import dprob_mcmc as dp
from dprob_mcmc.reading.precision import widened


def assert_same(found, expected):
    np.testing.assert_allclose(dp.summary(found)["kl"], dp.summary(expected)["kl"], rtol=1e-8)


@pytest.mark.parametrize("levels", [range(1, 13), [0.5, 1.0, 2.0]])
@pytest.mark.parametrize("formula", ["y ~ a + g", "y ~ ."])
def test_text_of_numerals_is_a_factor(levels, formula):
    data = mixed()[["a", "y"]].assign(g=np.resize(list(levels), 60))
    text = data.assign(g=data["g"].astype(str))
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        idata = fixed(formula, text)
        assert dp.predict(idata, text)["mean"].notna().all()
    assert dp.summary(idata)["rank"].max() == 1 + len(levels)
    assert_same(idata, fixed("y ~ a + C(g)", data))


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("y ~ g", np.arange(60.0) ** 2),
        ("y ~ g", np.resize([1, 2, 4, np.nan], 60)),
        ("y ~ g + log(g)", np.resize([1, 2, 4, 8], 60)),
    ],
)
def test_text_that_is_read_as_numbers_says_so(formula, values):
    data = mixed().assign(g=values)
    text = data.assign(g=["." if np.isnan(value) else str(value) for value in values])
    with pytest.warns(dp.DProbWarning, match="'g' is text, and was read as numbers"):
        assert_same(fixed(formula, text), fixed(formula, data))


@pytest.mark.parametrize(
    "narrow",
    [
        lambda d: d.astype({"p": "float32"}),
        lambda d: d.astype({"p": "Float32"}),
        lambda d: d.astype({"p": "float32"}).astype({"p": float}),
        lambda d: pl.DataFrame(d.to_dict("list")).cast({"p": pl.Float32}),
    ],
)
@pytest.mark.parametrize("digits", [2, 12])
def test_proportions_in_single_precision_give_their_counts(narrow, digits):
    data = counted(40).assign(p=lambda d: (d["events"] / d["n"]).round(digits))
    found = fixed("p ~ b", narrow(data[["p", "b", "n"]]), family="binomial", trials="n")
    np.testing.assert_array_equal(found["observed_data"]["y"], data["events"])


@pytest.mark.parametrize("formula", ["y ~ C(dose)", "y ~ I(dose > 0.1)"])
def test_single_precision_keeps_levels_and_thresholds(formula):
    data = mixed().assign(dose=np.resize([0.03, 0.1, 0.3], 60))
    single = data.astype({"dose": "float32"})
    found, expected = fixed(formula, single), fixed(formula, data)
    assert_same(found, expected)
    pd.testing.assert_frame_equal(dp.predict(found, data), dp.predict(expected, single))
    assert single["dose"].dtype == np.float32


def test_widening_loses_nothing():
    rng = np.random.default_rng(0)
    values = np.append(
        rng.normal(size=2000) * 10 ** rng.uniform(-12, 12, 2000), [0, np.nan, np.inf]
    )
    single = pd.Series(values, dtype="float32")
    pd.testing.assert_series_equal(widened(single).astype("float32"), single, check_exact=True)
    typed = pd.Series([float(f"{value:.6g}") for value in values])
    pd.testing.assert_series_equal(widened(typed.astype("float32")), typed, check_exact=True)
