"""Arithmetic on either side of the tilde, truth values, constant columns and empty cells."""

import warnings

import numpy as np
import pandas as pd
import pytest
from designs import least_squares, only, predicted, problem, table
from helpers import fixed

import dprob_mcmc as dp

DATA = table()
x, z, t, h, y = (DATA[name] for name in "xzthy")


def standard(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize(
    ("left", "values"),
    [
        ("y - z", y - z),
        ("y + z", y + z),
        ("y * z", y * z),
        ("100 * (y - z) / z", 100 * (y - z) / z),
        ("y - 1", y - 1),
        ("-y^2", -(y**2)),
        ("1 / z", 1 / z),
        ("log(z) - y", np.log(z) - y),
        ("scale(y) - scale(z)", standard(y) - standard(z)),
        ("(y > 5) + h", 1.0 * (y > 5) + h),
    ],
)
def test_left_of_the_tilde_is_arithmetic(left, values):
    np.testing.assert_allclose(problem(f"{left} ~ x", DATA).data.y, values)


@pytest.mark.parametrize(
    ("left", "others"), [("scale(y)", ["x", "z"]), ("y - z", ["x"]), ("log(z / x)", ["y"])]
)
def test_the_dot_leaves_out_every_column_of_the_response(left, others):
    assert problem(f"{left} ~ .", DATA[["x", "z", "y"]]).predictors == others


def test_a_change_can_be_adjusted_for_its_baseline():
    built = problem("y - z ~ x + z", DATA, candidates={"a": ".", "b": "I(y - z) ~ ."})
    for model in (0, 1):
        np.testing.assert_allclose(predicted(built, DATA, model), least_squares(y - z, x, z))


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(center(x) * center(x))", [(x - x.mean()) ** 2]),
        ("I(scale(x)^2 + scale(x) * scale(z))", [standard(x) * (standard(x) + standard(z))]),
        ("exp(scale(log(x)))", [np.exp(standard(np.log(x)))]),
        ("center(center(x)^2):z", [((x - x.mean()) ** 2 - x.var(ddof=0)) * z]),
        ("poly(center(x) * center(x), 2)", [(x - x.mean()) ** 2, (x - x.mean()) ** 4]),
    ],
)
def test_a_transform_keeps_what_the_fitted_rows_set(term, values):
    built, expected = only(f"y ~ {term}", DATA), least_squares(y, *values)
    for count in (1, 5):
        np.testing.assert_allclose(predicted(built, DATA[:count]), expected[:count])


@pytest.mark.parametrize("terms", ["{}", "0 + {}", "{}:z", "f / {}", "0 + {}:f + z", "{} * z"])
def test_truth_values_are_a_factor_however_they_come(terms):
    data = DATA.assign(high=x > 1, word=np.where(x > 1, "yes", "no"))
    expected = predicted(only("y ~ " + terms.format("word"), data), data)
    for spelling in ("high", "I(x > 1)", "I(high)", "{1 >= x}"):
        found = predicted(only("y ~ " + terms.format(spelling), data), data)
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(-(x > 1))", -1.0 * (x > 1)),
        ("I((x > 1) - (z > 5))", 1.0 * (x > 1) - (z > 5)),
        ("exp(x > 1)", np.exp(1.0 * (x > 1))),
        ("I(1 * (t == 0)):z", (t == 0) * z),
        ("I(h + h)", 2.0 * h),
    ],
)
def test_truth_values_are_0_and_1_in_arithmetic(term, values):
    np.testing.assert_allclose(
        only(f"y ~ {term}", DATA).columns.designs[0].values[:, 1:].T, [values]
    )


@pytest.mark.parametrize("dtype", [bool, object, "boolean"])
def test_a_logical_column_stays_a_factor_beside_arithmetic_on_it(dtype):
    data = DATA.assign(h=h.astype(dtype))
    built = only("y ~ I(h * x) + h:z", data)
    np.testing.assert_allclose(predicted(built, data), least_squares(y, h * x, h * z, ~h * z))
    with pytest.raises(dp.InputError, match="true or false, and is neither in row 0"):
        predicted(built, data.assign(h=0.5))


@pytest.mark.parametrize(
    ("terms", "kept"),
    [
        ("I(x / k) + z", ["I(x / k)", "z"]),
        ("x * k + log(k)", ["x"]),
        ("x * one", ["x"]),
        ("x + z:k", ["x", "z:k"]),
        ("0 + k + x", ["k", "x"]),
    ],
)
def test_a_constant_column_costs_only_the_terms_that_it_makes_redundant(terms, kept):
    with pytest.warns(dp.DProbWarning, match="constant"):
        built = only(f"y ~ {terms}", DATA.assign(k=2.0, one="level"))
    assert built.space.terms == kept
    assert set(built.predictors) <= {"x", "z"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y:z ~ x", "y:z is not arithmetic"),
        ("cbind(y, z) ~ x", "one response at a time"),
        ("poly(y, 2) ~ x", "single column"),
        ("y - z ~ y + z", "cannot be a predictor too"),
        ("y - f ~ x", "'f' must be numeric"),
        ("y / t ~ x", r"I\(y / t\) is infinite or undefined in row"),
        ("y ~ I(log(t - 1) > 0)", "infinite or undefined in row"),
        ("y ~ I(x > 1 / 0)", "infinite or undefined number"),
        ("y ~ I(x * scale(k))", "a constant has no scale"),
        ("y ~ x + z:one", "'one' has only one level"),
        ("y ~ I((x > 1) & (z > 1))", "multiply single comparisons"),
        ("y ~ I(x %% 2)", "The operators are"),
        ("y ~ factor(x > 1)", "is a factor already"),
        ("y ~ I(f == 'p')", "To single out a level"),
        ("y ~ as.numeric(f)", "as.numeric is not allowed"),
        ("y ~ x + offset(z)", "Subtract it from the response"),
    ],
)
def test_refusals_name_the_cause(formula, message):
    with pytest.raises(dp.InputError, match=message):
        only(formula, DATA.assign(k=2.0, one="level"))


def test_a_prediction_needs_only_the_columns_of_its_model():
    idata = fixed("y ~ x + z", DATA)
    np.testing.assert_allclose(dp.predict(idata, DATA[["x"]], "x")["mean"], least_squares(y, x))
    assert dp.predict(idata, DATA.assign(z=np.nan), "x").notna().all(axis=None)
    np.testing.assert_allclose(dp.predict(idata, DATA[["f"]], "1")["mean"], y.mean())
    with pytest.raises(dp.InputError, match="lack a predictor"):
        dp.predict(idata, DATA[["x"]])


@pytest.mark.parametrize("terms", ["f * g", "f:g", "0 + f:g", "g / f"])
@pytest.mark.parametrize("empty", [("p", "u"), ("r", "v")])
def test_a_prediction_is_flagged_in_an_empty_cell_and_in_no_other(terms, empty):
    data = DATA[(DATA[["f", "g"]] != list(empty)).any(axis=1)]
    with pytest.warns(dp.DProbWarning, match="Aliased columns.*cell of an interaction is empty"):
        idata = fixed("y ~ f + g", data, candidates={"cells": terms, "sum": "f + g"})
    new = pd.DataFrame([("q", "u"), empty], columns=["f", "g"])
    with pytest.warns(dp.DProbWarning, match="not estimable in 1 of 2 new rows, first in row 1"):
        dp.predict(idata, new, "cells")
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        found = dp.predict(idata, data, "cells")["mean"]
        dp.predict(idata, new, "sum")
    np.testing.assert_allclose(found, data.groupby(["f", "g"])["y"].transform("mean"))


@pytest.mark.parametrize("g", [None, 3])
def test_a_prediction_is_flagged_when_it_breaks_a_relation_between_numbers(g):
    data = DATA.assign(total=1e6 + x + z)
    idata = fixed("y ~ x", data, candidates={"all": "x + z + total"}, g=g)
    with pytest.warns(dp.DProbWarning, match="not estimable in 1 of 60 new rows, first in row 7"):
        dp.predict(idata, data.assign(total=data["total"] + 0.01 * (data.index == 7)))
