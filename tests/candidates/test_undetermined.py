"""Curves with parameters that the data do not determine."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import fixed

import dprob_mcmc as dp

DOSE = np.repeat([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30], 5)
SIGMOID = "low + (high - low) / (1 + (dose / half)^slope)"
SD = 4


def fitted(expression, mean, seed=0):
    """The result, and the warning that some parameters are not determined."""
    noise = np.random.default_rng(seed).normal(0, SD, len(DOSE))
    candidates = {"curve": dp.Nonlinear(expression), "level": "1"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        idata = fixed(
            "y ~ dose", pd.DataFrame({"dose": DOSE, "y": mean + noise}), candidates=candidates
        )
    return idata, "".join(str(own.message) for own in caught if "determine" in str(own.message))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("expression", "level", "shape"),
    [(SIGMOID, "high", "half"), ("a + b * exp(-k * dose)", "a", "k")],
)
def test_on_flat_data_no_level_is_surer_than_the_mean_of_all_rows(expression, level, shape, seed):
    idata, warning = fitted(expression, 80, seed)
    assert repr(shape) in warning
    found = dp.coefficients(idata, "curve").loc[level]
    # The mean's own 90% interval has this width, and the noise is estimated to about a tenth.
    assert found["upper"] - found["lower"] > 0.7 * 2 * 1.645 * SD / np.sqrt(len(DOSE))


@pytest.mark.parametrize(
    ("expression", "mean", "names"),
    [
        ("top * dose / (half + dose)", DOSE, "'top', 'half':"),
        (SIGMOID, 20 + 60 * (DOSE < 0.5), "'slope':"),
        (SIGMOID, 80 - DOSE, "'low', 'half'"),
    ],
    ids=["no saturation", "a step", "no lower plateau"],
)
def test_the_warning_names_the_parameters_that_can_run_off(expression, mean, names):
    assert f"do not determine {names}" in fitted(expression, mean)[1]


def test_a_step_keeps_its_levels_the_right_way_up():
    found = dp.coefficients(fitted(SIGMOID, 20 + 60 * (DOSE < 0.5))[0], "curve")
    assert found.loc[["low", "high"], "mean"].tolist() == pytest.approx([20, 80], abs=3)  # 3 sd


@pytest.mark.parametrize(
    ("expression", "mean"),
    [
        (SIGMOID, 20 + 60 / (1 + (DOSE / 0.5) ** 1.2)),
        ("top * dose / (half + dose)", 50 * DOSE / (1 + DOSE)),
        ("a + b * dose", 80),
        ("b * dose", 0),
    ],
)
def test_a_determined_curve_has_no_such_warning(expression, mean):
    assert not fitted(expression, mean)[1]


def test_a_parameter_that_can_run_off_has_an_interval_and_no_mean():
    found = dp.coefficients(fitted("top * dose / (half + dose)", DOSE)[0], "curve")
    assert found["sd"].isna().tolist() == found["mean"].isna().tolist() == [True, True, False]
    assert found[["lower", "upper"]].notna().all(axis=None)
