"""The test of dependence, its verdict, and the test of the mean under it."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import QUIET, eb, fixed, simulate
from related import panel, series

import dprob_mcmc as dp
from dprob_mcmc.dependence.space import SpaceField
from dprob_mcmc.results.record import Result


def verdict(formula, data, model=None, **options):
    idata = eb(formula, data, **options)
    test = dp.calibrate(idata, model, random_seed=0, **QUIET)
    return test.p_values, " ".join(dp.describe(idata).split())


def test_the_verdict_leads_with_a_correlation_in_time_and_the_advice_mends_it():
    data = series(150, 0.8)
    p_values, text = verdict("y ~ x", data)
    assert text.startswith("Verdict The rows are not independent (p = 0.001): the residuals are ")
    assert 'Give time="day"' in text
    assert "misses a pattern" not in text
    worth = float(text.partition("rows are worth about ")[2].partition(",")[0])
    # The truth is 150 (1 - 0.8) / (1 + 0.8), and the correlation has a standard error of 0.05.
    assert 8 < worth < 30
    p_values, text = verdict("y ~ x", data, time="day")
    assert min(p_values.values()) > 0.05
    assert "No misfit was found in its mean or dependence" in text


def test_a_fit_that_would_refuse_a_time_sends_it_to_one_that_takes_it():
    data = series(150, 0.8).eval("size = exp(y / 4)")[["day", "x", "size"]]
    text = verdict("size ~ x", data, family="gamma")[1]
    assert 'Give time="day" (--time). A fit of this kind cannot take that' in text
    with pytest.raises(dp.InputError, match="time= and space= are for formulas"):
        eb("size ~ x", data, family="gamma", time="day")
    assert "cannot take that" not in verdict("log(size) ~ x", data)[1]
    assert verdict("log(size) ~ x", data, time="day")[0]["dependence"] > 0.05


def test_the_rows_order_stands_in_for_a_time_that_is_not_given():
    text = verdict("y ~ x", series().drop(columns="day"))[1]
    assert "the residuals are correlated along the rows' order" in text


@pytest.mark.parametrize(
    ("response", "family"), [("y", None), ("count", "poisson"), ("event", "bernoulli")]
)
def test_a_grouping_that_is_left_out_is_named(response, family):
    data = panel(20, 10, sd=1.5).sample(frac=1, random_state=0)[["g", "x", response]]
    text = verdict(f"{response} ~ x", data, family=family)[1]
    assert "rows with the same g are alike" in text
    assert "Add (1 | g) to the formula" in text
    assert verdict(f"{response} ~ x + (1 | g)", data, family=family)[0]["dependence"] > 0.01


def test_the_understated_error_is_the_ratio_of_the_two_fits_errors():
    data = panel(20, 10)[["g", "x", "z", "y"]]
    text = verdict("y ~ x + z", data, always=["x", "z"])[1]
    errors = [
        dp.coefficients(eb(f"y ~ x + z{e}", data), "x + z")["sd"]["z"] for e in ("", " + (1 | g)")
    ]
    said = float(text.partition("the standard error of z is ")[2].partition(" ")[0])
    assert said == pytest.approx(errors[1] / errors[0], abs=0.08)  # it has two digits


def test_slopes_that_differ_between_groups_are_named():
    data = panel(20, 10)[["g", "x", "y"]]
    data["y"] += np.random.default_rng(0).normal(0, 0.5, 20)[pd.factorize(data["g"])[0]] * (
        data["x"] - 3
    )
    assert "Add (x | g) to the formula" in verdict("y ~ x", data)[1]
    assert "Widen its group effects to take in (x | g)" in verdict("y ~ x + (1 | g)", data)[1]
    assert verdict("y ~ x + (x | g)", data)[0]["dependence"] > 0.01


def test_places_are_found_by_their_names():
    data = simulate(lambda a, b, c: c + 3 * np.sin(7 * a) * np.cos(6 * b), 150, 3)
    text = verdict("y ~ c", data.rename(columns={"a": "lon", "b": "lat"}))[1]
    assert 'Give space=("lon", "lat")' in text


def test_a_listed_candidate_that_ignores_the_structure_is_sent_to_the_one_that_has_it():
    listed = {"own": "x", "none": dp.GLM("x", independent=True)}
    p_values, text = verdict("y ~ x", series(), "none", time="day", candidates=listed)
    assert p_values["dependence"] <= 0.01
    assert "Use the candidate own, which passes" in text


@pytest.mark.parametrize("options", [{}, {"time": "day"}])
def test_a_wrong_mean_is_still_found_among_related_rows(options):
    data = series(150)
    p_values, text = verdict("y ~ x", data.assign(y=data["y"] + 0.5 * data["x"] ** 2), **options)
    assert p_values["mean"] == 0.005
    assert "Add poly(x, 2) in place of x" in text


@pytest.mark.parametrize("by", ["a", "y", ["f", "y"], ["f", "a"]])
def test_sorted_rows_under_a_wrong_mean_are_not_called_related(by):
    data = simulate(lambda a, b: 8 * (a > 0.5) + np.sin(40 * a), 120, 2)
    data["f"] = np.resize(["u", "v", "w"], 120)
    idata = fixed("y ~ a + b + f", data.sort_values(by))
    assert "dependence" not in dp.calibrate(idata, random_seed=0, **QUIET).p_values


def test_columns_that_are_not_groupings_are_no_clues():
    data = simulate(lambda a: 5 * a, 120)
    rng = np.random.default_rng(0)
    data["grade"], data["colour"] = (3 * data["y"]).round(), rng.choice(list("uvwxyz"), 120)
    data["notes"], data["key"] = [[1]] * 120, [f"r{i}" for i in range(120)]
    data["school"] = rng.integers(6, size=120)
    assert [clue.names for clue in Result.of(fixed("y ~ a", data)).clues] == [["school"]]


def test_a_number_that_was_left_out_is_not_taken_for_a_grouping():
    data = simulate(lambda a: a, 300)
    data["age"] = np.random.default_rng(0).integers(20, 60, 300)
    assert verdict("y ~ a", data.assign(y=data["y"] + 0.1 * data["age"]))[0]["dependence"] > 0.01


def test_p_values_are_about_uniform_under_the_declared_structure():
    def p_value(seed):
        idata = fixed("y ~ x + z + (1 | g)", panel(10, 6, seed), always=["x", "z"])
        return dp.calibrate(idata, None, 39, seed, **QUIET).p_values["mean"]

    p_values = np.array([p_value(seed) for seed in range(30)])
    assert p_values.mean() == pytest.approx(0.5, abs=3 / np.sqrt(12 * 30))
    assert (p_values <= 0.05).sum() <= 5


@pytest.mark.parametrize("effects", [" + (1 | g)", ""])
def test_uneven_noise_is_told_from_the_groups(effects):
    data = panel(30, 10, sd=2.0)[["g", "x", "y"]]
    spread = np.where(data["x"] > 3, np.sqrt(8), 0.0)
    data["y"] += spread * np.random.default_rng(0).normal(size=len(data))
    idata = eb(f"y ~ x{effects}", data, noise="flexible", always="x")
    p_values = dp.calibrate(idata, None, 59, 0, **QUIET).p_values
    assert p_values["spread"] < 0.02 < min(p_values["mean"], p_values["shape"])
    if effects:  # the variances are 1 and 9, and whitening mixes the rows of a group a little
        truth = (np.log(5) - np.log(9) / 2) / 2
        assert dp.decompose(idata)["kl"]["spread"] == pytest.approx(truth, abs=0.02 + 0.3 * truth)


def test_the_plot_shows_the_residuals_autocorrelations():
    data = series(200)
    ax = dp.plot_dependence(eb("y ~ x", data), "x")
    lags, shown = ax.get_lines()[-1].get_data()
    residuals = sm.OLS(data["y"], sm.add_constant(data["x"])).fit().resid
    np.testing.assert_allclose(
        shown, sm.tsa.acf(residuals, adjusted=True, nlags=20)[lags.astype(int)]
    )


def test_a_slope_is_advised_on_the_term_as_it_is_written():
    data, rng = panel(20, 10)[["g", "x", "y"]], np.random.default_rng(0)
    data["y"] += rng.normal(size=20)[pd.factorize(data["g"])[0]] * (data["x"] - 3)
    assert "Add (log(u) | g) to" in verdict("y ~ log(u)", data.assign(u=np.exp(data.pop("x"))))[1]


def test_dependence_that_the_reference_lacks_too_is_given_no_size():
    data = series(160, 0.9).assign(g=np.arange(160) // 20)
    text = verdict("y ~ x + (1 | g)", data)[1]
    assert "correlated along day within each g" in text
    assert re.search(r"\d mean 0\.00\d+ dependence", text)
    assert "wider than they need be" not in text


def test_places_on_a_grid_have_one_point_for_each_distance():
    grid = pd.DataFrame(np.indices((12, 12)).reshape(2, -1).T / 10, columns=["east", "north"])
    along = SpaceField(grid, list(grid), True).profile(np.ones((144, 1))).along
    assert along[0] == pytest.approx(0.1)
    assert np.diff(along).min() > 0.01
