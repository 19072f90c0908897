"""Formulas, dates and bad input; and a fit of related rows through the rest of the package."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUIET, eb, fixed
from related import panel, series

import dprob_mcmc as dp
from dprob_mcmc.cli.main import main
from dprob_mcmc.data.times import as_times
from dprob_mcmc.formulas.groups import covering, split_groups
from dprob_mcmc.results.record import Result

DATA, SERIES = panel(), series(40)
DAYS = pd.Series(pd.date_range("2023-12-20", periods=40))
COLUMNS = ["y", "x", "z", "a", "b", "odd | name"]


@pytest.mark.parametrize(
    ("text", "rest", "sources"),
    [
        ("y ~ x + (1 | a)", "y ~ x", ["(1 | a)"]),
        ("y ~ (x|a) + x - 1", "y ~ x - 1", ["(x | a)"]),
        ("(1 | a/b)", "1", ["(1 | a)", "(1 | a:b)"]),
        ("y ~ (1 | a) + x + (0 + log(z) | factor(b))", "y ~ x", ["(1 | a)", "(0 + log(z) | b)"]),
        ("y ~ (x + z || a)", "y ~ 1", ["(1 | a)", "(0 + x | a)", "(0 + z | a)"]),
        ("y ~ x + (1 | a) + (1 | a)", "y ~ x", ["(1 | a)"]),
        ("y ~ `odd | name`", "y ~ `odd | name`", []),
        ("y ~ x + (1 | `odd | name`)", "y ~ x", ["(1 | `odd | name`)"]),
    ],
)
def test_group_effects_are_read_as_in_lme4(text, rest, sources):
    left, terms = split_groups(text, COLUMNS)
    assert (left.split(), [term.source for term in terms]) == (rest.split(), sources)


def test_the_reference_has_every_candidates_effects():
    texts = ["(1 | a) + (1 | b)", "(x | a)", "(0 + z | a)"]
    covers = covering(split_groups(text, COLUMNS)[1] for text in texts)
    assert [term.source for term in covers] == ["(x + z | a)", "(1 | b)"]


def test_nested_labels_may_repeat_between_groups():
    data = DATA.assign(cell=DATA["g"] + DATA["h"].astype(str))
    fits = [eb(f"y ~ x + {effects}", data) for effects in ("(1 | g/h)", "(1 | g) + (1 | cell)")]
    np.testing.assert_allclose(*(dp.coefficients(idata, "x") for idata in fits), rtol=1e-4)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%m/%d/%y %H:%M",
    ],
)
def test_dates_as_text_are_days(spelling):
    np.testing.assert_array_equal(as_times(DAYS.dt.strftime(spelling))[0], 19711 + np.arange(40))


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1970-01", "1970-02", None], [0, 31, np.nan]),
        (["1970Q1", "1970 Q2", ""], [0, 90, np.nan]),
        (["Jan 1970", "Feb 1970", "NA"], [0, 31, np.nan]),
        (["1970-01-01T12:00+00:00", "1970-01-02T06:00+06:00"], [0.5, 1]),
        (pd.period_range("1970-01", periods=2, freq="M"), [0, 31]),
        (pd.to_timedelta([12, 36], unit="h"), [0.5, 1.5]),
        (pd.Categorical([3, 1]), [3, 1]),
        (["1875", "1876"], [1875, 1876]),
    ],
)
def test_other_kinds_of_time(column, expected):
    np.testing.assert_array_equal(as_times(pd.Series(column))[0], expected)


def test_dates_give_the_fit_of_their_numbers_and_new_ones_are_read_alike(tmp_path):
    dated = eb("y ~ x", SERIES.assign(day=DAYS.dt.strftime("%d/%m/%Y")), time="day")
    plain = eb("y ~ x", SERIES, time="day")
    dp.save(dated, tmp_path / "dated.nc")
    forecast = dp.predict(
        dp.load(tmp_path / "dated.nc"), pd.DataFrame({"x": [0.0], "day": "01/02/2024"})
    )
    np.testing.assert_allclose(
        forecast, dp.predict(plain, pd.DataFrame({"x": [0.0], "day": 43})), rtol=1e-5
    )
    with pytest.raises(dp.InputError, match="fitted as dates, and the new rows have numbers"):
        dp.predict(dated, SERIES)


@pytest.mark.parametrize(
    ("formula", "changes", "options", "cause"),
    [
        ("y ~ x + (1 | g)", {"g": "one"}, {}, "All the rows are in one group of 'g'"),
        ("y ~ x + (1 | g)", {"g": range(72)}, {}, "Every group of 'g' has one row"),
        ("event ~ x + (1 | g)", {"g": range(72)}, {"family": "bernoulli"}, "has one row"),
        ("y ~ x + (1 | gg)", {}, {}, "no column 'gg'. Did you mean 'g'"),
        ("y ~ x + 1 | g", {}, {}, "bar out of place"),
        ("y ~ x * (1 | g)", {}, {}, "bar out of place"),
        ("y ~ x + (1 | g + h)", {}, {}, "For crossed groups"),
        ("y ~ x + (0 | g)", {}, {}, "nothing before its bar"),
        ("y ~ x + (C(day) | g)", {}, {}, "the limit is 5"),
        ("y ~ x + (1 | y)", {"y": DATA["y"].round()}, {}, "'y' is the response"),
        ("y ~ x", {"day": 3}, {"time": "day"}, "The time 'day' is constant,"),
        ("y ~ x + (1 | g)", {}, {"time": "z"}, "constant within each group of 'g'"),
        ("y ~ x", {"day": np.nan}, {"time": "day"}, "Column 'day' has 72 missing values"),
        ("y ~ x", {}, {"time": "g"}, "holds 'g00' in row 0, which is no number"),
        ("y ~ x", {"day": ["01/02/2020", "03/02/2020"] * 36}, {"time": "day"}, "the month first"),
        ("y ~ x", {}, {"time": 3}, "time must be text"),
        ("y ~ x", {}, {"space": "east"}, "two or three columns"),
        ("y ~ x", {"east": 1, "north": 2}, {"space": ("east", "north")}, "give 1 different places"),
        (
            "y ~ x",
            {},
            {"time": "day", "candidates": {"m": dp.GLM("x", independent="no")}},
            "independent",
        ),
        (
            "y ~ x + (1 | g)",
            {},
            {"candidates": {"m": dp.Nonlinear("a * x")}, "time": "day"},
            "time= and space= are for formulas of one response",
        ),
    ],
)
def test_bad_input_names_its_cause(formula, changes, options, cause):
    with pytest.raises(dp.InputError, match=cause):
        eb(formula, DATA.assign(**changes), **options)


def test_rows_with_no_time_or_group_are_dropped_with_a_warning():
    data = DATA.assign(day=DATA["day"].mask(DATA.index == 3), g=DATA["g"].mask(DATA.index == 9))
    with pytest.warns(
        dp.DProbWarning, match="2 of 72 rows were dropped for missing values in 'day', 'g'"
    ):
        idata = fixed("y ~ x + (1 | g)", data, time="day")
    expected = fixed("y ~ x + (1 | g)", data.dropna(), time="day")
    pd.testing.assert_frame_equal(dp.summary(idata), dp.summary(expected))


def test_a_dot_leaves_out_the_groups_and_the_time_and_a_level_alone_is_seen_along_time():
    idata = fixed("y ~ . + (1 | g)", DATA[["y", "x", "g", "day"]], time="day")
    assert Result.of(idata).problem.predictors == ["x"]
    assert Result.of(fixed("y ~ 1", SERIES, time="day")).problem.predictors == ["day"]


def test_a_list_with_none_of_the_formulas_group_effects_is_warned_of():
    with pytest.warns(dp.DProbWarning, match=r"No listed candidate has the formula's \(1 \| g\)"):
        fixed("y ~ x + (1 | g)", DATA, candidates={"line": "x"})


@pytest.mark.parametrize(("response", "family"), [("y", None), ("count", "poisson")])
def test_the_parameters_are_sampled_saved_and_scored_again(response, family, tmp_path):
    formula, options = f"{response} ~ x + (1 | g)", {"family": family, "time": "day"}
    idata = dp.fit(formula, DATA, draws=10, tune=20, chains=2, random_seed=0, **options, **QUIET)
    names = {"g_sd", "time_range", "time_sd" if family else "time_ratio"}
    assert set(idata["posterior"]) >= {*names, "time_correlation"}
    assert idata["posterior"]["g_sd"].std() > 0
    again = dp.evaluate(idata, formula, DATA.iloc[::-1], **QUIET)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata), atol=1e-3)
    with pytest.raises(dp.InputError, match="fitted with the group effects"):
        dp.evaluate(idata, f"{response} ~ x", DATA, **QUIET)
    with pytest.raises(dp.InputError, match="other groups"):
        dp.evaluate(idata, formula, DATA.assign(g=np.roll(DATA["g"], 1)), **QUIET)
    dp.calibrate(idata, None, 59, 0, **QUIET)
    parts = dp.decompose(idata)["kl"]
    assert parts.iloc[:-1].sum() == pytest.approx(dp.summary(idata)["kl"].iloc[0])
    dp.save(idata, tmp_path / "result.nc")
    loaded = dp.load(tmp_path / "result.nc")
    assert dp.describe(loaded) == dp.describe(idata)
    dp.report(loaded, tmp_path / "report.html")
    assert "How the rows are related" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("response", "family"), [("y", None), ("count", "poisson")])
def test_slopes_and_places_reach_the_chains(response, family):
    data = DATA.assign(east=np.arange(len(DATA)) % 9, north=np.arange(len(DATA)) % 7)
    run = {"draws": 5, "tune": 5, "chains": 2, "random_seed": 0, "space": ("east", "north")}
    idata = dp.fit(f"{response} ~ x + (sin(x) | g)", data, family=family, **run, **QUIET)
    assert set(idata["posterior"]) >= {"g_sin_x_sd", "g_sin_x_correlation", "space_range"}
    assert np.isfinite(dp.predict(idata, data[:3], "reference")).all(axis=None)


def test_the_pymc_model_has_the_parameters_under_their_priors():
    with dp.reference_model("y ~ x + (1 | g)", DATA) as model:
        trace = pm.sample(
            20,
            tune=10,
            chains=1,
            step=model.step(),
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert [variable.name for variable in model.free_RVs] == ["g_sd", "bandwidth", "scale"]
    assert pm.logp(model["g_sd"], 0.6).eval() == pytest.approx(
        -np.log(0.6 * 1.5 * np.sqrt(2 * np.pi))
    )
    ours, theirs = dp.evaluate(trace, "y ~ x + (1 | g)", DATA, **QUIET), eb("y ~ x + (1 | g)", DATA)
    assert Result.of(ours).problem.held.record == Result.of(theirs).problem.held.record


def test_the_command_line_fits_and_forecasts(tmp_path, capsys):
    data, new, out = (str(tmp_path / name) for name in ("data.csv", "new.csv", "result.nc"))
    SERIES.assign(day=DAYS).to_csv(data, index=False)
    (rows := pd.DataFrame({"x": [0.0], "day": "2024-01-29"})).to_csv(new, index=False)
    listed = [
        "--candidate",
        "a",
        "x",
        "--candidate",
        "b",
        "x",
        "--candidate-family",
        "b",
        "independent",
    ]
    flags = ["--formula", "y ~ x", "--time", "day", "--method", "eb", "--quiet", "--out", out]
    assert main(["fit", data, *flags, *listed]) == 0
    assert "The best of 2 models is a" in capsys.readouterr().out
    assert main(["predict", out, new]) == 0
    printed = float(capsys.readouterr().out.splitlines()[1].split(",")[2])
    assert printed == pytest.approx(dp.predict(dp.load(out), rows)["mean"][0])
