"""A continuous response with exact zeros, or a proportion with exact zeros and ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed
from scipy import stats
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.cli.main import main

RNG, ROWS = np.random.default_rng(0), 160
DATA = pd.DataFrame({"x": RNG.normal(size=ROWS), "z": RNG.normal(size=ROWS)})
IS_ZERO = RNG.random(ROWS) < expit(1.5 * DATA["z"] - 1)
DATA["cost"] = RNG.gamma(4, np.exp(DATA["x"] / 2) / 4) * ~IS_ZERO
DATA["share"] = RNG.beta(*8 * expit([DATA["x"], -DATA["x"]]))
DATA["share"] = DATA["share"].mask(RNG.random(ROWS) < 0.15, 1) * ~IS_ZERO
LISTED = {
    "true": dp.GLM("x", family="gamma", hurdle="z"),
    "constant": dp.GLM("x", family="gamma", hurdle=True),
    "level": dp.GLM("log(cost) ~ 1", family="gaussian", hurdle="z"),
}


@pytest.fixture(scope="module")
def costs():
    idata = eb("cost ~ x", DATA, candidates=LISTED, random_seed=0)
    dp.calibrate(idata, random_seed=0, **QUIET)
    return idata


def test_the_divergence_is_the_sum_over_the_parts(costs):
    whole, parts = dp.summary(costs), dp.parts(costs)
    total = sum(dp.summary(part)["log_dprob"] for part in parts.values())[whole.index]
    np.testing.assert_allclose(whole["log_dprob"], total)
    np.testing.assert_allclose(whole["kl"], -total / ROWS)
    assert whole["weight"]["true"] > 0.99 and dp.classical_weights(costs, "aic")["true"] > 0.99
    by_part = dp.decompose(costs, "constant")["kl"]
    assert by_part["zeros"] > 2 * by_part["rest"]
    assert by_part["total"] == pytest.approx(by_part["zeros"] + by_part["rest"])
    assert dp.residuals(costs)["kl"].sum() == pytest.approx(whole["kl"]["true"])


def test_the_estimates_predictions_and_residuals_are_those_of_the_two_models(costs):
    gate, table = (
        smf.logit("zero ~ z", DATA.assign(zero=1 * IS_ZERO)).fit(disp=0),
        dp.coefficients(costs, "best"),
    )
    np.testing.assert_allclose(
        table["mean"][["zeros: Intercept", "zeros: z"]], gate.params, atol=1e-4
    )
    zero, shape = gate.predict(), table["mean"]["noise shape"]
    mean = np.exp(table["mean"]["Intercept"] + table["mean"]["x"] * DATA["x"])
    rest, predicted = stats.gamma(shape, scale=mean / shape), dp.predict(costs, DATA)
    # The posterior's spread adds a few percent to a quantile at its estimates.
    np.testing.assert_allclose(predicted["mean"], (1 - zero) * mean, rtol=0.03)
    upper = np.nan_to_num(rest.isf(0.05 / (1 - zero)))
    np.testing.assert_allclose(predicted["upper"], upper, rtol=0.08, atol=0.02)
    assert ((predicted["lower"] == 0) == (zero >= 0.05)).all()
    found = dp.residuals(costs)
    expected = stats.norm.ppf(zero + (1 - zero) * rest.cdf(DATA["cost"]))
    np.testing.assert_allclose(found["residual"][~IS_ZERO], expected[~IS_ZERO], atol=0.15)
    assert (found["residual"] < stats.norm.ppf(zero))[IS_ZERO].all()
    assert "zeros: z" in dp.effects(costs).index


def test_the_verdict_names_the_wrong_part_and_survives_a_file(costs, tmp_path, capsys):
    dp.save(costs, path := tmp_path / "costs.nc")
    loaded = dp.load(path)
    assert dp.describe(loaded) == dp.describe(costs)
    test = dp.calibrate(loaded, "constant", random_seed=0, **QUIET)
    assert test.p_value == 2 * test.p_values["zeros: mean"] <= 0.01
    assert "constant has a misfit in which rows are zero" in " ".join(dp.describe(loaded).split())
    assert (dp.effects(loaded, "constant").filter(like="model").loc["zeros: z"] == 0).all()
    assert main(["summary", str(path), "--effects"]) == 0 and "zeros: z" in capsys.readouterr().out
    assert dp.plot_check(costs).axes
    with pytest.raises(dp.InputError, match=r"one of parts\(idata\)"):
        dp.check_reference(costs)


def test_a_proportion_has_a_chance_for_each_end(tmp_path):
    idata = dp.check(dp.GLM("share ~ x", family="beta", hurdle="z"), DATA, random_seed=0, cores=1)
    assert list(dp.parts(idata)) == ["zeros", "ones", "rest"] and "Part 'ones'" in repr(idata)
    predicted, rows, y = dp.predict(idata, DATA[:6]), dp.residuals(idata), DATA["share"]
    gates = DATA.assign(end=1 * (y == 0)), DATA.assign(end=1 * (y == 1))[y > 0]
    zero, one = (smf.logit("end ~ z", gate).fit(disp=0).predict(DATA[:6]) for gate in gates)
    wanted = np.column_stack([rows["fitted"][:6], zero, (1 - zero) * one])
    np.testing.assert_allclose(predicted[["mean", "P(0)", "P(1)"]], wanted, atol=0.02)
    assert rows["fitted"].mean() == pytest.approx(y.mean(), abs=0.02)
    assert stats.kstest(rows["residual"], "norm").pvalue > 0.01
    dp.report(idata, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("<h1>Part") == 3


@pytest.mark.parametrize(
    ("formula", "listed", "message"),
    [
        ("cost ~ x", {"a": LISTED["true"], "b": "x"}, "'b' has no hurdle"),
        ("cost ~ x", {"a": dp.GLM("x", family="gamma")}, r"every candidate GLM\(..., hurdle=True"),
        ("z ~ x", {"a": dp.GLM("x", hurdle=True)}, "a hurdle is for values of zero or more"),
        ("sqrt(cost) ~ x", {"a": LISTED["true"]}, "must be a plain column"),
        ("cost ~ x + (1 | z)", {"a": LISTED["true"]}, "takes no group effects"),
    ],
)
def test_bad_input_is_refused_with_its_cause(formula, listed, message):
    with pytest.raises(dp.InputError, match=message):
        fixed(formula, DATA, candidates=listed)
