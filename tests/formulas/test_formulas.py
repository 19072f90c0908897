"""Formulas, model spaces and awkward data: the right value, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import eb, fixed, mixed, settings, simulate

import dprob_mcmc as dp
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.sampling.rounds import Run

DATA = mixed()


def labels(formula, data=DATA, **options):
    return set(dp.summary(fixed(formula, data, **options)).index)


def scores(formula, data=DATA, **options):
    return dp.summary(fixed(formula, data, **options))["log_dprob"].to_numpy()


def test_an_interaction_needs_its_main_effects_and_a_factor_is_one_term():
    assert labels("y ~ a * f") == {"1", "a", "f", "a + f", "a + f + a:f"}
    assert dp.summary(fixed("y ~ f", DATA)).loc["f", "rank"] == 3
    assert "poly(a, 2) + b + a:b" in labels("y ~ poly(a, 2) + b + a:b")


def test_always_keeps_a_term_and_what_it_needs():
    assert labels("y ~ a + b + f", always=["f", "a"]) == {"a + f", "a + b + f"}
    assert labels("y ~ a * f + b", always="f:a") == {"a + f + a:f", "a + f + b + a:f"}
    assert labels("y ~ a", always=["a"]) == {"a"}


def test_the_dot_and_subtraction():
    assert labels("y ~ . - b - f") == {"1", "a"}


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("log(a)", np.log(DATA["a"])),
        ("np.sqrt(a)", np.sqrt(DATA["a"])),
        ("I(a^2)", DATA["a"] ** 2),
        ("{(a + 1) * (a + 2)}", (DATA["a"] + 1) * (DATA["a"] + 2)),
        ("{log(a) + exp(a)}", np.log(DATA["a"]) + np.exp(DATA["a"])),
        ("I((a > 0.3) + (a > 0.6))", 1.0 * (DATA["a"] > 0.3) + (DATA["a"] > 0.6)),
        ("maximum(a - 0.5, 0)", np.maximum(DATA["a"] - 0.5, 0)),
        ("sin(2 * pi * a)", np.sin(2 * np.pi * DATA["a"])),
        ("scale(a)", (DATA["a"] - DATA["a"].mean()) / DATA["a"].std()),
    ],
)
def test_transformations(term, values):
    found = dp.coefficients(fixed("y ~ a", DATA, candidates={"m": term}))["mean"]
    np.testing.assert_allclose(found, np.polyfit(values, DATA["y"], 1)[::-1])


@pytest.mark.parametrize(
    "name",
    [
        "dose (mg)",
        "Solar.R",
        "größe",
        "log",
        "C",
        "class",
        "2nd",
        "a+b",
        "x:y",
        "it's `x`",
        "1",
        "Intercept",
        "e^x",
        "日本",
    ],
)
def test_any_column_name_works(name):
    data = DATA.rename(columns={"a": name})
    np.testing.assert_allclose(scores("y ~ .", data), scores("y ~ ."))
    np.testing.assert_allclose(
        scores(f"y ~ log({quote(name)}) * b", data), scores("y ~ log(a) * b")
    )
    idata = fixed("y ~ .", data)
    for label in dp.summary(idata).index:
        assert len(dp.coefficients(idata, label)) == dp.summary(idata).loc[label, "rank"]


def test_numbers_declared_as_a_factor():
    coded = DATA.assign(f=DATA["f"].map({"low": 1, "mid": 2, "high": 30}))
    np.testing.assert_allclose(scores("y ~ a + C(f)", coded), scores("y ~ a + f"))
    np.testing.assert_allclose(
        scores("y ~ a + C(f)", coded.replace({"f": {30: "3+"}})), scores("y ~ a + f")
    )


def test_names_never_come_from_the_callers_scope():
    weight = DATA["a"]  # noqa: F841
    with pytest.raises(dp.InputError, match="no column 'weight'"):
        dp.fit("y ~ weight", DATA)


def test_missing_rows_are_dropped_jointly_and_counted():
    data = DATA.assign(unused=np.nan)
    data.loc[[1, 2], "a"], data.loc[[2, 3], "f"], data.loc[4, "y"] = np.nan, None, np.nan
    with pytest.warns(dp.DProbWarning, match="4 of 60 rows were dropped"):
        idata = fixed("y ~ a + f", data)
    np.testing.assert_allclose(
        dp.summary(idata)["log_dprob"], scores("y ~ a + f", DATA.drop([1, 2, 3, 4]))
    )
    assert "56 rows (4 dropped for missing values)" in dp.describe(idata)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("k", [7.0] * 59 + [np.nan], "constant"),
        ("k", np.nan, "empty"),
        ("name", [f"P{i}" for i in range(60)], "60 different labels"),
        ("patient_id", np.arange(60), "identifier"),
        ("when", pd.date_range("2024-01-01", periods=60), "dates"),
        ("when", ["01/02/2024", "02/02/2024"] * 30, "dates"),
    ],
)
def test_columns_that_the_dot_leaves_out(name, values, message):
    with pytest.warns(dp.DProbWarning, match=f"'{name}' was left out.*{message}"):
        found = scores("y ~ .", DATA.assign(**{name: values}))
    np.testing.assert_allclose(found, scores("y ~ ."))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(y=DATA["y"] > 4), "binary, and the models are Gaussian"),
        (DATA.assign(a=DATA["a"].mask(DATA.index == 3, -999)), "holds -999"),
        (DATA.assign(Plot=np.arange(1, 61)), "'Plot' just counts the rows"),
        (DATA.assign(y=DATA["y"].mask(DATA.index == 59, DATA["y"][:59].sum())), "holds totals"),
        (DATA.assign(f=DATA["f"].mask(DATA.index == 3, "Low")), "differ only in case"),
    ],
)
def test_suspicious_data_get_a_warning(data, message):
    with pytest.warns(dp.DProbWarning, match=message):
        idata = fixed("y ~ .", data)
    assert any(message in note for note in settings(idata)["warnings"])


WIDE = (
    pd.DataFrame(np.random.default_rng(0).normal(size=(200, 42)))
    .add_prefix("x")
    .assign(y=np.arange(200.0))
)
WIDEST = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 253))).add_prefix("x")
WIDEST = WIDEST.rename(columns={"x0": "y"})


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("y ~ a + a^2", DATA, {}, r"write I\(x\^2\)"),
        ("y ~ log((a + 1) / 2)**2", DATA, {}, r"write I\(x\^2\)"),
        ("y ~ I(0.2 < a < 0.6)", DATA, {}, "multiply single comparisons"),
        (
            "y ~ .",
            DATA.assign(a=DATA["a"].mask(DATA.index == 5, np.inf)),
            {},
            "'a' has an infinite value in row 5",
        ),
        (
            "y ~ .",
            DATA.assign(a=DATA["a"].astype(object).mask(DATA.index == 5, "oops")),
            {},
            "'a'.*row 5 holds 'oops'",
        ),
        ("y ~ .", DATA.assign(y=3.0), {}, "response y is constant"),
        ("y ~ .", DATA.assign(y=2 * DATA["a"] + 1e6), {}, "fits the response exactly"),
        ("y ~ a", DATA.assign(y=np.sin(3 * DATA["a"])), {}, "reference fits the response exactly"),
        ("y ~ a * f", DATA[:8], {}, "too few rows.*6 coefficients"),
        ("y ~ a", DATA[:0], {}, "0 rows"),
        ("y ~ a", DATA.assign(a=1), {}, "at least one predictor that varies"),
        ("y ~ humdity", DATA.rename(columns={"a": "humidity"}), {}, "Did you mean 'humidity'"),
        ("y ~ dose mg", DATA.rename(columns={"a": "dose mg"}), {}, "in backticks"),
        ("y ~ a", DATA.rename(columns={"b": "a"}), {}, "More than one column is named 'a'"),
        ("y ~ a", DATA.to_numpy(), {}, "pandas DataFrame"),
        ("f ~ a", DATA, {}, "must be numeric"),
        ("y ~ y + a", DATA, {}, "cannot be a predictor too"),
        ("a + b", DATA, {}, "no response"),
        ("y ~ a +* b", DATA, {}, "Cannot read the formula"),
        ("y ~ a | b", DATA, {}, "several parts"),
        ("y ~ a - 1", DATA, {}, "Every subset has an intercept"),
        ("y ~ a + a:f", DATA, {}, "a:f needs the term f"),
        ("y ~ log(f)", DATA, {}, "categorical"),
        ("y ~ log(a - 0.5)", DATA, {}, r"log\(a - 0.5\) is infinite or undefined in row 1"),
        ("y ~ bs(a, df=2)", DATA, {}, "Cannot compute bs"),
        ("y ~ poly(a, 999999)", DATA, {}, "from 1 to 50"),
        ("y ~ I(a * 9**9**9)", DATA, {}, "Cannot compute"),
        ("y ~ eval(a)", DATA, {}, "the only functions are"),
        ("y ~ log(a, b)", DATA, {}, "the form is log"),
        ("y ~ I(a[0])", DATA, {}, "only columns, numbers"),
        ("y ~ I((a).real)", DATA, {}, "only columns, numbers"),
        ("y ~ I('text')", DATA, {}, "quoted text"),
        ("y ~ name", DATA.assign(name=[f"P{i}" for i in range(60)]), {}, "cannot be a predictor"),
        ("y ~ .", DATA, {"candidates": {"m": "y - b ~ a"}}, "different responses"),
        ("y ~ .", DATA, {"candidates": {"best": "a"}}, "label must be text other than"),
        ("y ~ .", DATA, {"candidates": {"m": "a"}, "prior_covariance": {"m": np.eye(3)}}, "2 by 2"),
        (
            "y ~ .",
            DATA,
            {"candidates": {"m": "a"}, "prior_covariance": {"m": -np.eye(2)}},
            "positive definite",
        ),
        ("y ~ a", DATA, {"always": ["log(a)"]}, "no term 'log"),
        ("y ~ a", DATA, {"bandwidth_prior": (2, -1)}, "rate of bandwidth_prior"),
        ("y ~ a", DATA, {"scale_prior": 2}, r"\(shape, rate\)"),
        ("y ~ a", DATA, {"scale_prior": (np.nan, 1)}, "shape of scale_prior"),
        ("y ~ a", DATA, {"g": 0}, "g must be"),
        ("y ~ a", DATA, {"method": "ml"}, "method must be one of"),
        ("y ~ a", DATA, {"draws": 0}, "draws must be"),
        ("y ~ a", DATA, {"bandwidth": 1}, 'apply to method="fixed"'),
        (
            "y ~ a",
            DATA,
            {"method": "fixed", "bandwidth": [1, 2], "scale": 1},
            "one for each of 'a'",
        ),
        (
            "y ~ a",
            DATA,
            {"method": "fixed", "bandwidth": 1, "scale": 1e9},
            "too large for double precision",
        ),
        ("y ~ .", WIDEST, {}, "252 predictors, and the limit is 250"),
        ("y ~ .", WIDE.iloc[:, 10:], {"search": "exact"}, "32 terms.*always="),
        ("y ~ (.)**2", WIDE.iloc[:, 20:], {}, "253 terms.*limit is 250"),
        ("y ~ (.)**6", WIDE, {}, "expands to far more"),
        ("y ~ (.)**2", WIDE.iloc[:, 12:], {}, "limit is 400"),
        ("y ~ a", simulate(lambda a: a, 3001), {"approximation": "exact"}, "at most 3,000 rows"),
        ("y ~ a", simulate(lambda a: a, 200_001), {}, "random sample"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_sampling(monkeypatch, formula, data, options, message):
    monkeypatch.setattr(Run, "extended", lambda *_: pytest.fail("sampling began"))
    with pytest.raises(dp.InputError, match=message):
        dp.fit(formula, data, **options)


def test_the_users_frame_is_left_alone_and_row_order_does_not_matter():
    data = DATA.sample(frac=1, random_state=0)
    before = data.copy()
    shuffled, ordered = (dp.summary(eb("y ~ .", d))["log_dprob"] for d in (data, DATA))
    pd.testing.assert_frame_equal(data, before)
    np.testing.assert_allclose(shuffled, ordered, atol=1e-3)
