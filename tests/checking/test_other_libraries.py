"""scikit-learn's estimators and simulated responses as candidates, and `check` itself."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from fitted import QUIETLY, F, L, quick, table
from helpers import eb
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC

import dprob_mcmc as dp
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.cli.main import main
from dprob_mcmc.results.record import Result

DRAWS = 1000, 120


def _normal(data, rng):
    fit = smf.ols("y ~ a + b", data).fit()
    simulated = rng.normal(fit.predict(), np.sqrt(fit.scale), DRAWS)
    return "y ~ a + b", {}, fit, simulated, LinearRegression()


def _events(data, rng):
    fit = smf.logit("event ~ a + b", data).fit(**QUIETLY)
    simulated = rng.binomial(1, fit.predict(), DRAWS)
    return "event ~ a + b", {"family": "bernoulli"}, fit, simulated, LogisticRegression()


def _counts(data, rng):
    fit = smf.poisson("wide ~ a + b", data).fit(**QUIETLY)
    simulated = rng.poisson(fit.predict(), DRAWS)
    return "wide ~ a + b", {"family": "poisson"}, fit, simulated, PoissonRegressor(alpha=0)


@pytest.mark.parametrize("make", [_normal, _events, _counts])
def test_one_model_by_every_route_has_one_divergence_and_one_verdict(make):
    data = table()
    formula, options, fit, simulated, estimator = make(data, np.random.default_rng(1))
    estimator.fit(data[["a", "b"]], data[formula.split()[0]])
    routes = {
        "formula": formula,
        "fit": fit,
        "draws": dp.Simulated(simulated),
        "sklearn": estimator,
    }
    idata = eb(formula, data, candidates=routes, **options)
    scores, findings = dp.summary(idata)["log_dprob"], set()
    # Half a nat is what one parameter costs. A bad fit's divergence is as rough as its simulations.
    np.testing.assert_allclose(scores, scores["formula"], atol=0.5, rtol=0.01)
    for label in routes:
        test = dp.calibrate(idata, label, random_seed=0, cores=1, progressbar=False)
        findings.add((test.p_value <= 0.05, dp.describe(idata).split("Finding: ")[1].split(".")[0]))
        ours, theirs = dp.effects(idata, label), dp.effects(idata, "formula")
        widths = (theirs["model_upper"] - theirs["model_lower"]).to_numpy()[:, None]
        assert (np.abs(ours - theirs).iloc[:, :3] < 0.1 * widths).all(axis=None)
    assert len(findings) == 1


def test_an_overfitted_forest_loses_to_the_true_logistic_model():
    data = table()
    forest = RandomForestClassifier(10, random_state=0).fit(data[["a", "b"]], data["event"])
    assert forest.score(data[["a", "b"]], data["event"]) > 0.95
    idata = eb(
        "event ~ a + b + g",
        data,
        candidates={"forest": forest, "true": "a + b + g"},
        family="bernoulli",
    )
    assert dp.summary(idata)["weight"]["true"] > 0.999


def test_a_flexible_estimator_beats_a_line_on_a_curve_and_its_residuals_are_out_of_fold():
    data = table().eval("y = y + 3 * sin(2 * a)")
    near = KNeighborsRegressor(8, weights="distance").fit(data[["a"]], data["y"])
    idata = eb("y ~ a", data, candidates={"near": near, "line": "a"})
    assert dp.summary(idata)["weight"]["near"] > 0.999
    rows = dp.residuals(idata)
    assert np.std(rows["fitted"] - data["y"]) > 0.9  # in its own rows it would make no error
    assert rows["residual"].std() == pytest.approx(1, abs=0.05)


def test_a_pipeline_takes_labels_and_a_rare_level_and_predicts():
    data = table()[["a", "g", "label"]]
    data.iloc[0, 1] = "rare"
    coder = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    pipeline = make_pipeline(coder, LogisticRegression()).fit(data[["a", "g"]], data["label"])
    predicted = dp.predict(quick(pipeline, data), data.iloc[5:9])["mean"]
    expected = pipeline.predict_proba(data.iloc[5:9, :2])[:, 1]
    np.testing.assert_allclose(predicted, expected, atol=0.02)  # the draws spread the log odds


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda d: LinearRegression(), "has not been fitted"),
        (lambda d: KMeans(2).fit(d[["a"]]), "neither a regressor nor a classifier"),
        (lambda d: SVC().fit(d[["a"]], d["event"]), "no probabilities"),
        (lambda d: LogisticRegression().fit(d[["a"]], d["g"]), "3 classes"),
        (lambda d: LinearRegression().fit(d[["a"]], 10 + d["y"]), "not those that it was fitted"),
        (lambda d: LinearRegression().fit(d[["a"]].add_prefix("x"), d["y"]), "they lack 'xa'"),
        (lambda d: LinearRegression().fit(d[["a", "b"]].to_numpy(), d["y"]), "array of 2 columns"),
        (lambda d: dp.Simulated(np.random.default_rng(0).normal(size=(120, 300))), "Transpose"),
        (lambda d: dp.Simulated(np.random.default_rng(0).normal(size=(30, 120))), "too few"),
        (lambda d: dp.Simulated(np.full((200, 120), np.nan)), "missing or infinite"),
        (lambda d: dp.Simulated(np.tile(d["y"], (200, 1))), "all the same"),
        (lambda d: dp.Simulated(d["y"]), "draws by rows"),
        (lambda d: dp.Simulated("y"), "array of numbers"),
        (
            lambda d: dp.Simulated(np.random.default_rng(0).normal(size=(500, 12))[:, d["s"]]),
            "correlated",
        ),
    ],
)
def test_what_cannot_be_checked_is_refused_with_the_cause(make, words):
    with pytest.raises(dp.InputError, match=words):
        dp.check(make(table()), table(), formula="y ~ a")


def _density(name, simulated, data, **options):
    idata = quick(dp.Simulated(simulated), data, formula=f"{name} ~ a", **options)
    problem = Result.of(idata).problem
    logs = problem.candidates.at_rows(0).log_density(problem.data.y[:, None])[:, 0]
    return logs + problem.log_jacobian


def test_simulations_give_a_skewed_density():
    data = table()
    fit = smf.glm("positive ~ a", data, family=F.Gamma(L.Log())).fit()
    truth = stats.gamma(1 / fit.scale, scale=fit.predict() * fit.scale)
    logs = _density("positive", truth.rvs(DRAWS, np.random.default_rng(0)), data)
    # Three parameters cost half a nat each. The knots' errors add about 0.03 in a row.
    assert (logs - truth.logpdf(data["positive"])).sum() == pytest.approx(-1.5, abs=1)


def test_simulations_give_counts_of_a_family_that_we_lack():
    data, rng = table(), np.random.default_rng(0)
    truth = stats.poisson(np.exp(0.5 * data["a"].to_numpy()))
    data["even"] = 2 * truth.rvs(random_state=rng)
    logs = _density("even", 2 * truth.rvs(DRAWS, rng), data)
    # A frequency among 1,000 is off by about 7%, and the rarer ones by more.
    assert np.abs(logs - truth.logpmf(data["even"] / 2)).mean() < 0.12


def test_check_is_fit_and_calibrate_and_prints_as_its_verdict():
    data = table().rename(columns={"a": "<b>"})
    idata = dp.check("count ~ `<b>`", data, family="poisson", random_seed=1, cores=1)
    same = eb("count ~ `<b>`", data, candidates={"m": "`<b>`"}, family="poisson")
    test = dp.calibrate(same, "m", random_seed=1, cores=1, progressbar=False)
    assert idata.calibration.attrs["p_value"] == test.p_value
    assert dp.summary(idata)["kl"].item() == pytest.approx(dp.summary(same)["kl"].item())
    assert repr(idata) == dp.describe(idata) == repr(pickle.loads(pickle.dumps(idata)))
    assert "&lt;b&gt;" in idata._repr_html_() and idata._repr_html_().count("<b>") == 1


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["y ~ a"], {}, "does not keep its data"),
        (["a", table()], {}, "Name the response"),
        (["y ~ a", table()], {"familly": "poisson"}, "Did you mean 'family'"),
        (["y ~ a", table()], {"candidates": {"m": "a"}}, "one model"),
    ],
)
def test_check_says_what_it_lacks(arguments, options, words):
    with pytest.raises(dp.InputError, match=words):
        dp.check(*arguments, **options)


def test_the_command_checks_a_formula_or_simulations_and_prints_the_tables(tmp_path, capsys):
    data, out = table(), str(tmp_path / "check.nc")
    data.to_csv(tmp_path / "data.csv", index=False)
    simulated = _counts(data, np.random.default_rng(0))[3][:200]
    data[[]].reset_index(drop=True).join(type(data)(simulated.T).add_prefix("sim_")).to_csv(
        tmp_path / "sims.csv"
    )
    command = ["check", str(tmp_path / "data.csv"), "--formula", "wide ~ a + b", "--cores", "1"]
    with warnings.catch_warnings(action="ignore"):
        assert main([*command, "--simulated", str(tmp_path / "sims.csv")]) == 0
        assert main([*command, "--family", "poisson", "--out", out, "--plot", f"{out}.png"]) == 0
    assert capsys.readouterr().out.count("Finding: a misfit that matters") == 2
    assert (tmp_path / "check.nc.png").stat().st_size > 10_000
    for flag, words in (
        ("--residuals", "p_outlier"),
        ("--effects", "reference_upper"),
        ("--ratios", "ratio"),
    ):
        assert main(["summary", out, flag]) == 0
        assert words in capsys.readouterr().out
    assert main(["summary", out, "--tolerance", "100"]) == 0
    assert "too small to matter" in capsys.readouterr().out


def test_a_missed_curve_is_not_blamed_on_the_prior_of_a_model_that_fits_its_own_level():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 2)), columns=["a", "b"])
    chances = 1 / (1 + np.exp(1 - 1.5 * data["a"] - 2.5 * (data["a"] < -1.2) * data["a"] ** 2))
    data["y"] = rng.binomial(1, chances)
    idata = dp.check(LogisticRegression().fit(data[["a", "b"]], data["y"]), data, random_seed=0)
    found = json.loads(idata.calibration.attrs["p_values"])
    assert found["mean"] == 1 / 200 and found["prior"] > 0.05
    assert Retests(Result.of(idata), 0)._replicates.pivot.span.shape[1] == 3
