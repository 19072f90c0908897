"""Residuals, effects, and whether a misfit matters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from fitted import QUIETLY, fit_of, quick, table
from helpers import QUIET, eb
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor

import dprob_mcmc as dp
from dprob_mcmc.checks.effects.averaging import Averager
from dprob_mcmc.checks.effects.changes import ChangedRows, settings
from dprob_mcmc.display.check_plot import simultaneous_band
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.results.record import Result


def judged(idata):
    return verdict_on(Result.of(idata), 1).judgement


def words(idata, **options):
    return " ".join(dp.describe(idata, **options).split())


@pytest.mark.parametrize("name", ["OLS", "OLS with gaps"])
def test_a_linear_models_rows_are_the_textbooks(name):
    fit, idata = fit_of(name), quick(fit_of(name))
    rows, influence = dp.residuals(idata), fit.get_influence()
    scores = stats.norm.ppf(stats.t.cdf(influence.resid_studentized_external, fit.df_resid - 1))
    assert list(rows.index) == list(fit.resid.index)
    np.testing.assert_allclose(rows["residual"], scores, atol=1e-8)
    np.testing.assert_allclose(rows["p_outlier"], fit.outlier_test()["bonf(p)"], atol=1e-8)
    np.testing.assert_allclose(rows["influence"], influence.cooks_distance[0], atol=1e-10)
    assert rows["kl"].sum() == pytest.approx(dp.summary(idata)["kl"].item())


@pytest.mark.parametrize("size", [1, 1000])
def test_a_counts_tails_are_the_distributions(size):
    data = table().assign(t=lambda d: size * d["t"])
    data["count"] = np.random.default_rng(1).poisson(data["t"] * np.exp(0.5 * data["a"]))
    data.iloc[0, data.columns.get_loc("count")] += int(25 * np.sqrt(size))
    rows = judged(quick("count ~ a", data, family="poisson", exposure="t")).rows
    poisson = stats.poisson(rows.fitted)
    # The trapezoid rule's steps grow by a fifth, which leaves a few percent of a far tail.
    np.testing.assert_allclose(rows.tails.above, poisson.sf(data["count"]), rtol=0.06)
    np.testing.assert_allclose(rows.tails.below, poisson.cdf(data["count"] - 1), rtol=0.06)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 7, *range(118)], name="case"),
        pd.date_range("2020-01-01", periods=120, tz="UTC"),
        pd.period_range("2020-01", periods=120, freq="M"),
        pd.MultiIndex.from_product([["é", "=\0"], range(60)], names=["site", None]),
    ],
)
def test_the_rows_keep_their_labels_when_saved(index, tmp_path):
    dp.save(quick("y ~ a", table().set_axis(index)), tmp_path / "check.nc")
    labels = dp.residuals(dp.load(tmp_path / "check.nc")).index
    assert labels.equals(index) and labels.names == index.names


def test_a_far_row_is_named_with_what_changes_without_it():
    data = table(60)
    data.loc["id7", ["a", "y"]] = 3.0, -12.0
    text = words(dp.check("y ~ a", data, random_seed=0, cores=1))
    slopes = [smf.ols("y ~ a", rows).fit().params["a"] for rows in (data, data.drop("id7"))]
    assert "Row id7 is an outlier" in text and "due to that row alone" in text
    assert f"the coefficient of a goes from {slopes[0]:.3g} to {slopes[1]:.3g}" in text
    assert "Finding: a misfit that matters" in text


def test_a_weighted_fit_shows_the_responses_as_they_are():
    data = table()
    data.loc["id7", "y"] = 25.0
    idata = quick("y ~ a", data, weights="t")
    assert "y is 25 where" in words(idata)
    drawn = dp.plot_check(idata, figure=Figure()).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, data["y"])
    drawn = dp.plot_effects(idata, figure=Figure()).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, data["y"], atol=0.02)  # the curve is drawn through 25 points


def test_leaving_out_a_count_is_a_refit():
    data = table()
    data.loc["id7", "count"] = 300
    notable = judged(quick("count ~ a + b", data, family="poisson", exposure="t")).notable
    shift, rest = notable.shift, data.drop(data.index[notable.places])
    assert list(notable.places) == [7]  # it pulls the fit away from others, which are not blamed
    refit = smf.poisson("count ~ a + b", rest, exposure=rest["t"]).fit(**QUIETLY)
    assert shift.after == pytest.approx(refit.params[shift.name], rel=0.01)


def test_collinear_predictors_are_named_but_not_a_predictor_and_its_square():
    data = table().eval("near = a + b / 20").eval("far = t + 100")
    found = judged(quick("y ~ a + near + far", data)).slopes.collinear()
    design = np.column_stack([np.ones(120), data[["a", "near", "far"]]])
    assert {(each.name, each.partner) for each in found} == {("a", "near"), ("near", "a")}
    factors = {each.name: each.factor**2 for each in found}
    assert factors["a"] == pytest.approx(variance_inflation_factor(design, 1))
    assert not judged(quick("y ~ a + far + I(far^2) + a:far", data)).slopes.collinear()


def test_uneven_noise_shows_in_the_errors_and_the_coverage():
    data = table(400)
    data["y"] = data["a"] + np.exp(data["a"]) * np.random.default_rng(1).normal(size=400)
    idata, fit = quick("y ~ a", data), smf.ols("y ~ a", data).fit()
    assert judged(idata).error.ratio == pytest.approx(fit.HC2_se["a"] / fit.bse["a"])
    inside = np.abs(fit.get_influence().resid_studentized_external) < stats.t.ppf(0.95, 397)
    whole, worst = judged(idata).coverage
    assert whole.value == inside.mean()
    assert worst.value == inside[data["a"] >= data["a"].quantile(0.75, "nearest")].mean()
    assert "standard errors do not hold" in words(idata)


def test_a_linear_models_effects_are_its_coefficients():
    fit = smf.wls("y ~ a + g", table(), weights=table()["t"]).fit()
    effects = dp.effects(quick(fit))
    np.testing.assert_allclose(effects["model"], fit.params[effects.index])
    ends = effects[["model_lower", "model_upper"]]
    np.testing.assert_allclose(ends, fit.conf_int(0.1).loc[effects.index])


def test_a_logistic_models_effects_are_its_marginal_effects():
    data = table().assign(q=lambda d: 1.0 * (d["g"] == "q"))
    fit = smf.logit("event ~ a + b + q", data).fit(**QUIETLY)
    margins = fit.get_margeff(dummy=True)
    effects = dp.effects(quick(fit)).iloc[:, :3]
    # A secant is not quite the derivative, and we have a weak prior.
    np.testing.assert_allclose(effects, np.c_[margins.margeff, margins.conf_int(0.1)], atol=0.003)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a", {}),
        ("y ~ a", {"approximation": "low_rank"}),
        ("y ~ a", {"noise": "flexible"}),
        ("grouped ~ a + (1 | s)", {}),
        ("wide ~ a", {"family": "poisson"}),
    ],
)
def test_the_references_surface_is_what_it_predicts(formula, options, monkeypatch):
    monkeypatch.setattr("dprob_mcmc.checks.effects.averaging._WIDE", 1e-9)
    result, values = Result.of(eb(formula, table(), **options)), np.array([-1.0, 0.0, 1.5])
    changed = ChangedRows.of(result.problem, settings("a", values, np.arange(120)))
    ours = Averager(result, result.model(None)).under_reference(changed)[0]
    theirs = dp.predict(result, pd.DataFrame({"a": values}), "reference", interval="mean")
    width = (theirs["upper"] - theirs["lower"]).to_numpy()
    # Ours are normal, and theirs are Student's t, skewed, or from 100 draws.
    assert (np.abs(ours.interval(0.9) - theirs[["lower", "upper"]].T) < 0.15 * width).all(axis=None)


def test_a_missed_curve_in_a_confounder_changes_the_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=200)})
    data["x"] = data["z"] ** 2 + rng.normal(size=200)
    data["y"] = 0.5 * data["x"] + data["z"] ** 2 + rng.normal(size=200)
    idata = dp.check("y ~ x + z", data, noise="gaussian", cores=1)
    effect = dp.effects(idata).loc["x"]
    right = smf.ols("y ~ x + z + I(z**2)", data).fit()
    assert effect["reference"] == pytest.approx(right.params["x"], abs=right.bse["x"])
    assert "effect of x changes materially" in words(idata)


def test_a_curve_that_the_reference_shrinks_away_is_not_credited_to_a_confounded_predictor():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=400), "idle": rng.normal(size=400)})
    data["x"] = data["z"] ** 2 + rng.normal(size=400)
    data["y"] = 0.5 * data["x"] + 0.5 * data["z"] ** 2 + rng.normal(size=400)
    stiff = {"method": "fixed", "bandwidth": 100, "scale": 0.1}
    idata = dp.fit("y ~ x + z + idle", data, candidates={"m": "y ~ x + z"}, **stiff, **QUIET)
    effect, right = dp.effects(idata).loc["x"], smf.ols("y ~ x + z + I(z**2)", data).fit()
    assert effect["model"] > right.params["x"] + 4 * right.bse["x"]
    assert effect["reference"] == pytest.approx(right.params["x"], abs=right.bse["x"])


def test_the_four_findings():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 4000), "noise": rng.normal(size=4000)})
    data = data.eval("line = x + noise").eval("bent = line + 0.5 * x**2")
    options = {"noise": "gaussian", "cores": 1, "random_seed": 0}
    assert "Finding: adequate" in words(dp.check("line ~ x", data, **options))
    assert "Finding: too few rows to tell" in words(dp.check("line ~ x", data.head(25), **options))
    bent = dp.check("bent ~ x", data, **options)  # the true divergence is 0.011
    assert "Finding: a real misfit, too small to matter" in words(bent)
    assert "not adequate" not in words(bent)
    assert "Finding: a misfit that matters" in words(bent, tolerance=0.002)
    with pytest.raises(dp.InputError, match="tolerance"):
        dp.describe(bent, tolerance=0)


def test_the_band_holds_95_percent_of_whole_samples():
    ranks, (low, high) = simultaneous_band(300)
    samples = np.sort(np.random.default_rng(1).normal(size=(2000, 300)))[:, ranks - 1]
    held = ((low < samples) & (samples < high)).all(axis=1).mean()
    assert held == pytest.approx(0.95, abs=0.02)  # three errors of two simulations of 2,000


@pytest.mark.parametrize("name", ["WLS", "labels", "trials", "gamma"])
def test_every_family_is_drawn(name):
    idata = quick(fit_of(name))
    count = len(Result.of(idata).problem.predictors)
    assert len(dp.plot_check(idata, figure=Figure()).axes) == 4 + count
    assert len(dp.plot_effects(idata, figure=Figure()).axes) == count
    assert len(dp.plot_fit(idata, figure=Figure()).axes) == 1 + count


def test_no_count_is_drawn_below_zero():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    data["y"] = rng.poisson(np.exp(data["a"] + data["b"]))
    idata = eb("y ~ a + b", data, family="poisson")
    for ax in dp.plot_effects(idata, figure=Figure()).axes:
        (drawn,) = [line.get_ydata() for line in ax.lines if len(line.get_ydata()) == 80]
        assert (drawn == 0).sum() == (data["y"] == 0).sum() and drawn.min() == 0


def test_the_curve_that_is_drawn_is_the_prediction():
    curve, data = dp.Nonlinear("u * exp(v * a)"), table()
    idata = eb("y ~ a", data, candidates={"curve": curve})
    x, y = dp.plot_effects(idata, figure=Figure()).axes[0].lines[-1].get_data()
    predicted = dp.predict(idata, pd.DataFrame({"a": x}), interval="mean")
    np.testing.assert_allclose(y, predicted["mean"], rtol=1e-6)
    wide = dp.predict(idata, pd.DataFrame({"a": x}))
    assert ((wide["lower"] < predicted["lower"]) & (predicted["upper"] < wide["upper"])).all()


def test_a_new_count_has_the_quantiles_of_simulated_ones():
    fit, new, rng = fit_of("NegativeBinomial"), table().head(6), np.random.default_rng(0)
    interval = dp.predict(quick(fit), new, interval="count")
    slopes = rng.multivariate_normal(fit.params[:3], fit.cov_params().iloc[:3, :3], 100_000)
    means, alpha = np.exp(slopes @ fit.model.exog[:6].T), fit.params["alpha"]
    counts = rng.poisson(rng.gamma(1 / alpha, means * alpha))
    for end, chance in (("lower", 0.05), ("upper", 0.95)):
        ends = interval[end].to_numpy()
        assert ((counts <= ends).mean(axis=0) > chance - 0.005).all()
        assert ((counts < ends).mean(axis=0) < chance + 0.005).all()
    events = quick(fit_of("trials"))
    assert (dp.predict(events, new, interval="count")["upper"] <= new["t"]).all()
    with pytest.raises(dp.InputError, match="needs its trials"):
        dp.predict(events, new[["a", "g"]], interval="count")


def test_ratios_are_the_exponentials():
    fit = fit_of("exposure")
    ratios = dp.coefficients(quick(fit), ratios=True)
    np.testing.assert_allclose(ratios["ratio"], np.exp(fit.params[ratios.index]), rtol=0.005)
    with pytest.raises(dp.InputError, match="Ratios are for"):
        dp.coefficients(quick(fit_of("Probit")), ratios=True)


def test_the_report_opens_with_the_data_and_does_not_average_across_an_interaction(tmp_path):
    dp.report(dp.fit("y ~ a * b", table(), method="eb", **QUIET), path := tmp_path / "r.html")
    page = path.read_text(encoding="utf-8")
    assert page.index("Finding:") < page.index("The data and the model") < page.index("Leading")
    assert "with its interaction" in page and "Model-averaged" not in page
    dp.report(quick("y ~ a", table()), path)
    assert "Inclusion probabilities" not in path.read_text(encoding="utf-8")
