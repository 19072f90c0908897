"""Linear models of related rows, against dense formulas and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed
from related import STRUCTURES, panel, series, written_out
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import gammaln
from statsmodels.tsa.arima.model import ARIMA

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result

DATA = panel()


def design_of(data):
    return np.column_stack([np.ones(len(data)), data["x"]])


def projected(covariance, columns):
    """The precision of the rows, less what flat coefficients take from it."""
    inverse = np.linalg.inv(covariance)
    dual = inverse @ columns
    return inverse - dual @ np.linalg.solve(columns.T @ dual, dual.T)


def reference_of(result, data):
    """A fit's one point, with its dense kernel and noise."""
    structure, point = result.problem.data.structure, result.reference.points[0]
    x = (data["x"].to_numpy() - DATA["x"].min()) / np.ptp(DATA["x"])
    kernel = np.exp(2 * point[-1] - np.subtract.outer(x, x) ** 2 / 2 / np.exp(2 * point[-2]))
    return point, kernel, written_out(data, structure.estimates(point[:-2]))


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize("name", ["slopes", "everything"])
def test_the_divergence_is_that_of_the_joint_densities(name, approximation):
    effects, options = STRUCTURES[name]
    listed = {"same": f"x{effects}", "none": dp.GLM("x", independent=True), "less": "1 + (1 | g)"}
    idata = fixed(
        f"y ~ x{effects}", DATA, candidates=listed, approximation=approximation, **options
    )
    result, y, n = Result.of(idata), DATA["y"].to_numpy(), len(DATA)
    _, kernel, noise = reference_of(result, DATA)
    precision = projected(kernel + noise, np.ones((n, 1)))
    mean, rss = y - noise @ precision @ y, y @ precision @ y
    spread = (2 * noise - noise @ precision @ noise) * rss / (n - 2)
    for label in listed:
        model = result.problem.candidates.at_rows(result.model(label))
        own = written_out(
            DATA, model.structure.estimates(model.scored_logs) or {"sd(independent noise)": 1}
        )
        theirs = projected(own, design_of(DATA)[:, : model.rank])
        gap, squares = mean - (y - own @ theirs @ y), y @ theirs @ y
        error = (
            (gap @ np.linalg.solve(own, gap) + np.trace(np.linalg.solve(own, spread))) * n / squares
        )
        logs = np.linalg.slogdet(own * squares)[1] - np.linalg.slogdet(noise * rss)[1]
        expected = (error + logs - n + model.rank + len(model.scored_logs)) / 2
        # A low rank leaves out at most 0.05 noise variances.
        tolerance = 1e-6 if approximation == "exact" else 0.05
        assert -dp.summary(idata).loc[label, "log_dprob"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_references_likelihood_gradient_and_folds(approximation):
    idata = fixed("y ~ x + (x | g)", DATA, time="day", approximation=approximation)
    result, y = Result.of(idata), DATA["y"].to_numpy()
    point, kernel, noise = reference_of(result, DATA)
    solver = result.reference.builder.build(point[None])

    def evidence(rows):
        total, ones, count = (
            (kernel + noise)[np.ix_(rows, rows)],
            np.ones((len(rows), 1)),
            len(rows) - 1,
        )
        log_det = np.linalg.slogdet(total)[1] + np.log(ones.T @ np.linalg.solve(total, ones)).item()
        rss = y[rows] @ projected(total, ones) @ y[rows]
        return gammaln(count / 2) - (count * np.log(np.pi * rss) + log_det) / 2

    value, gradient = solver.value_and_gradient(point)
    assert value == pytest.approx(evidence(np.arange(len(y))), abs=0.03)
    np.testing.assert_allclose(
        gradient, approx_fprime(point, solver.log_likelihood, 1e-6), atol=2e-3
    )
    is_first = (DATA["g"] == "g00").to_numpy()
    expected = evidence(np.arange(len(y))) - evidence(np.flatnonzero(~is_first))
    assert result.by_row("log_density")[is_first].sum() == pytest.approx(expected, abs=0.03)


def test_a_candidate_leaves_out_whole_groups():
    result = Result.of(fixed("y ~ x + (1 | g)", DATA))
    model, y = result.problem.candidates.at_rows(result.model("x")), DATA["y"].to_numpy()
    own = written_out(DATA, model.structure.estimates(model.regression.logs))
    precision, out = projected(own, design_of(DATA)), (DATA["g"] == "g03").to_numpy()
    block, freedom = np.linalg.inv(precision[np.ix_(out, out)]), (~out).sum() - 2
    error = block @ (precision @ y)[out]
    variance = (y @ precision @ y - error @ np.linalg.solve(block, error)) / freedom
    expected = stats.multivariate_t(shape=variance * block, df=freedom).logpdf(error)
    assert model.left_out_log_density(y)[out].sum() == pytest.approx(expected - out.mean())


def test_estimates_agree_with_statsmodels_mixed_model():
    data = panel(30, 8, seed=2)
    data["y"] += np.random.default_rng(0).normal(0, 0.4, 30)[pd.factorize(data["g"])[0]] * data["x"]
    theirs = smf.mixedlm("y ~ x + z", data, groups="g", re_formula="~x").fit(method="lbfgs")
    assert theirs.converged
    ours = dp.coefficients(eb("y ~ x + z + (x | g)", data), "x + z")
    # The priors move a standard deviation by about 1% with 30 groups, and the two packages find a
    # standard error in slightly different ways.
    np.testing.assert_allclose(ours["mean"][:3], theirs.fe_params, atol=0.02 * theirs.bse_fe.min())
    np.testing.assert_allclose(ours["sd"][:3], theirs.bse_fe, rtol=0.03)
    sds = np.sqrt([*np.diag(theirs.cov_re), theirs.scale])
    np.testing.assert_allclose(ours["mean"].filter(like="sd("), sds, rtol=0.03)


def test_a_balanced_design_has_the_textbooks_degrees_of_freedom():
    rng, g = np.random.default_rng(0), np.arange(64) // 8
    data = pd.DataFrame({"g": g, "z": rng.normal(size=8)[g], "y": 2 * rng.normal(size=8)[g]})
    data["y"] += rng.normal(size=64)
    ours = dp.coefficients(eb("y ~ z + (1 | g)", data), "z").loc["z"]
    theirs = smf.ols("y ~ z", data.groupby("g").mean()).fit()
    assert ours["mean"] == pytest.approx(theirs.params["z"])
    width = np.ptp(theirs.conf_int(0.1).loc["z"])
    assert ours["upper"] - ours["lower"] == pytest.approx(width, rel=0.03)  # the prior's effect


def test_a_series_agrees_with_statsmodels_autoregression_and_forecasts_from_its_end():
    data = series(400)
    theirs, idata = (
        ARIMA(data["y"], data[["x"]], order=(1, 0, 0)).fit(),
        eb("y ~ x", data, time="day"),
    )
    ours, new = dp.coefficients(idata, "x"), pd.DataFrame({"day": [400, 401, 402], "x": 1.0})
    # Ours has a share of independent noise besides, and uses REML.
    assert ours["mean"]["x"] == pytest.approx(theirs.params["x"], abs=0.2 * theirs.bse["x"])
    assert ours["mean"]["cor(along day, 1 apart)"] == pytest.approx(
        theirs.params["ar.L1"], abs=0.02
    )
    forecast = theirs.get_forecast(3, exog=new[["x"]]).summary_frame(alpha=0.1)
    expected = forecast[["mean", "mean_ci_lower", "mean_ci_upper"]]
    np.testing.assert_allclose(dp.predict(idata, new, "x"), expected, atol=0.15)


@pytest.mark.parametrize("name", STRUCTURES)
def test_predictions_are_the_best_linear_ones(name):
    effects, options = STRUCTURES[name]
    new = panel(seed=5).head(8).assign(g=["g00", "g01", "g02", "g03", "new", "g05", "g06", "g07"])
    new["x"], new["day"] = new["x"].clip(0, 5), [-3.0, 0.0, 2.0, 99.0, 5.0, 8.0, 10.5, 30.0]
    new[["east", "north"]] = [*DATA[["east", "north"]].to_numpy()[:7], [0.5, 0.5]]
    idata, both = fixed(f"y ~ x{effects}", DATA, **options), pd.concat([DATA, new])
    n, y, estimates = len(DATA), DATA["y"].to_numpy(), dp.coefficients(idata, "x")["mean"]

    def kriged(covariance, columns):
        precision = projected(covariance, columns)
        variances = np.linalg.inv(precision[n:, n:])
        rss = y @ projected(covariance[:n, :n], columns[:n]) @ y
        return -variances @ precision[n:, :n] @ y, np.sqrt(
            variances.diagonal() * rss / (n - columns.shape[1])
        )

    mean, sd = kriged(written_out(both, estimates), design_of(both))
    ours = dp.predict(idata, new, "x")
    np.testing.assert_allclose(ours["mean"], mean, atol=1e-6)
    reach = (
        ours["upper"] - mean
    ) / sd  # a t quantile, whose degrees of freedom are Satterthwaite's
    assert reach.between(stats.t.ppf(0.95, n), stats.t.ppf(0.95, 4)).all()
    _, kernel, noise = reference_of(Result.of(idata), both)
    mean, sd = kriged(kernel + noise, design_of(both)[:, :1])
    ours = dp.predict(idata, new, "reference")
    np.testing.assert_allclose(ours["upper"], mean + stats.t.ppf(0.95, n - 1) * sd, atol=1e-5)


def test_the_population_has_the_fixed_effects_and_a_new_group_a_wider_interval():
    idata, row = eb("y ~ x + (1 | g)", DATA), pd.DataFrame({"x": [0.0]})
    level = dp.coefficients(idata, "x").loc["Intercept"]
    population = dp.predict(idata, row, "x", interval="mean").iloc[0]
    np.testing.assert_allclose(population, level[["mean", "lower", "upper"]])
    with pytest.warns(dp.DProbWarning, match="'other'. They are predicted as new groups"):
        other = dp.predict(idata, row.assign(g="other"), "x", interval="mean").iloc[0]
    assert other["mean"] == pytest.approx(population["mean"])
    assert other["upper"] > population["upper"] + 0.5
    pd.testing.assert_frame_equal(
        dp.predict(idata, row, "x"), dp.predict(idata, row.assign(g="other"), "x")
    )


def test_a_predictor_of_the_groups_is_judged_by_the_groups():
    data = panel(10, 30, sd=2.0)
    # Give z a t statistic of 1 among the groups' means.
    means = smf.ols("y ~ z", data.groupby("g")[["y", "z"]].mean()).fit()
    data["y"] += (means.bse["z"] - means.params["z"]) * data["z"]
    with_groups, without = (eb(f"y ~ x + z{effects}", data) for effects in (" + (1 | g)", ""))
    assert dp.inclusion(without)["probability"]["z"] > 0.99
    ours, aic = (dp.inclusion(with_groups, weights=w)["probability"]["z"] for w in (None, "aic"))
    assert ours < 0.9
    assert ours == pytest.approx(aic, abs=0.15)  # an idle term keeps 0.38 to 0.5, and 0.27 by AIC


def test_listed_structures_have_statsmodels_aic():
    listed = {"groups": "x + (1 | g)", "none": "x"}
    weights = dp.classical_weights(eb("y ~ x", DATA, candidates=listed), "aic")
    mixed, plain = (
        smf.mixedlm("y ~ x", DATA, groups="g").fit(reml=False),
        smf.ols("y ~ x", DATA).fit(),
    )
    assert np.log(weights["groups"] / weights["none"]) == pytest.approx(
        mixed.llf - 1 - plain.llf, abs=1e-3
    )


def test_ignoring_a_correlation_costs_what_theory_says():
    listed = {"own": "x", "none": dp.GLM("x", independent=True)}
    idata = eb("y ~ x", series(1500), time="day", candidates=listed)
    # The estimate's standard error is 0.7 / sqrt(1500 (1 - 0.49)) = 0.025.
    assert dp.decompose(idata, "none")["kl"]["dependence"] == pytest.approx(
        -np.log(0.51) / 2, abs=0.07
    )
    assert dp.decompose(idata, "own")["kl"]["dependence"] < 0.003


@pytest.mark.parametrize("name", ["slopes", "everything"])
def test_rows_in_another_order_give_the_same_answer(name):
    effects, options = STRUCTURES[name]
    fits = [
        eb(f"y ~ x + z{effects}", rows, **options)
        for rows in (DATA, DATA.sample(frac=1, random_state=0))
    ]
    for table in (dp.summary, dp.check_reference, lambda idata: dp.coefficients(idata, "best")):
        pd.testing.assert_frame_equal(
            *map(table, fits), atol=2e-3, rtol=2e-3
        )  # each is a search's end
    first, second = (dp.calibrate(idata, random_seed=0, **QUIET) for idata in fits)
    assert first.observed == pytest.approx(second.observed, abs=2e-3)
