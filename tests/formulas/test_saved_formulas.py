"""A result of format 1 keeps the designs that it was scored with."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from designs import least_squares, predicted, problem, table
from helpers import DATA, fixed
from write_format_1 import answers

import dprob_mcmc as dp
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result


def as_format_1(formula, data, **fields):
    built = problem(formula, data)
    return Problem.build(replace(built.specification, formula_rules=1, **fields), built.frame)


def test_a_saved_result_answers_as_it_did_and_says_what_has_changed(tmp_path):
    with pytest.warns(dp.DProbWarning, match=r"gave 'I\(x > 5\):z'.*other columns"):
        first = dp.load(DATA / "format_1_formulas.nc")
    dp.save(first, tmp_path / "again.nc")
    idata, expected = dp.load(tmp_path / "again.nc"), first["expected"]
    found = answers(Result.of(idata), pd.read_csv(io.StringIO(expected.attrs["rows"])))
    assert list(found["coefficients"].index) == expected.attrs["names"].split("\n")
    for name, values in found.items():
        np.testing.assert_allclose(np.array(values, float), expected[name], 1e-7, 1e-9)


def test_a_saved_formula_that_means_the_same_gets_no_warning():
    data = table()
    formula = "y ~ f * log(x) + I(x > 1) + bs(z, df=4) + cr(x, df=3) + poly(t, 2) + h"
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        old = as_format_1(formula, data)
    np.testing.assert_allclose(
        old.columns.designs[0].values, problem(formula, data).columns.designs[0].values, 0, 1e-12
    )


@pytest.mark.parametrize(
    ("always", "free"),
    [("(z)^2", [0, 2]), ("z - -x", [2]), ("z + t + -t", [0, 2]), ("[x + t]", [1])],
)
def test_saved_terms_that_are_always_kept_are_read_as_they_were(always, free):
    assert as_format_1("y ~ x + z + t", table(), always=[always]).space.free == free


def test_a_saved_transform_used_twice_keeps_its_fitted_centre():
    data = table()
    old = as_format_1("y ~ I(center(x) * center(x))", data)
    expected = least_squares(data["y"], (data["x"] - data["x"].mean()) ** 2)
    np.testing.assert_allclose(predicted(old, data[:3], model=1), expected[:3])


def test_a_new_result_keeps_the_present_rules(tmp_path):
    data = table()
    x, z, h = data["x"], data["z"], data["h"]
    dp.save(fixed("y ~ x", data, candidates={"m": "I(h * x) + h:z"}), tmp_path / "new.nc")
    found = dp.predict(dp.load(tmp_path / "new.nc"), data)["mean"]
    np.testing.assert_allclose(found, least_squares(data["y"], h * x, h * z, ~h * z))
