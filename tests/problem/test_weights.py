"""Precision weights, and intervals for the mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed, mixed, settings
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result


def weighted(rows=90, seed=0):
    rng, data = np.random.default_rng(seed + 1), mixed(rows, seed)
    data["w"] = 40 * np.exp(3 * data["a"] + rng.normal(size=rows) / 2)
    return data.assign(
        y=50 + 3 * data["a"] + np.sin(4 * data["b"]) + 6 * rng.normal(size=rows) / data["w"] ** 0.5
    )


DATA, NEW = weighted(), weighted(6, seed=3)


@pytest.mark.parametrize("label", ["a + f", "0 + a + b"])
def test_a_weighted_fit_is_weighted_least_squares(label):
    idata = fixed("y ~ .", DATA, weights="w", candidates={"m": label, "other": "b"})
    assert Result.of(idata).problem.predictors == ["a", "b", "f"]
    ours, (wls, other) = (
        dp.coefficients(idata, "m"),
        (smf.wls(f"y ~ {own}", DATA, weights=DATA["w"]).fit() for own in (label, "b")),
    )
    np.testing.assert_allclose(ours[["lower", "upper"]], wls.conf_int(0.1).loc[ours.index])
    frame = wls.get_prediction(NEW, weights=NEW["w"]).summary_frame(alpha=0.1)
    for interval, kind in (("observation", "obs"), ("mean", "mean")):
        expected = frame[["mean", f"{kind}_ci_lower", f"{kind}_ci_upper"]]
        np.testing.assert_allclose(dp.predict(idata, NEW, "m", interval=interval), expected)
    bic = np.log(dp.classical_weights(idata, "bic"))
    assert bic["m"] - bic["other"] == pytest.approx((other.bic - wls.bic) / 2)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize("mean", ["constant", "linear"])
def test_the_weighted_reference_and_divergence_are_the_literal_ones(approximation, mean):
    idata = fixed("y ~ a + b", DATA, weights="w", approximation=approximation, mean=mean)
    x, y, rows = DATA[["a", "b"]].to_numpy(), DATA["y"].to_numpy(), len(DATA)
    x, noise = (x - x.min(axis=0)) / np.ptp(x, axis=0), np.diag(DATA["w"].mean() / DATA["w"])
    trend = np.column_stack([np.ones(rows), x])[:, : 3 if mean == "linear" else 1]
    inverse = np.linalg.inv(4 * np.exp(-((x[:, None] - x) ** 2).sum(axis=2) / (2 * 0.7**2)) + noise)
    precision = inverse - inverse @ trend @ np.linalg.solve(
        trend.T @ inverse @ trend, trend.T @ inverse
    )
    fitted, rss, leverage = (
        y - noise @ precision @ y,
        y @ precision @ y,
        1 - np.diag(noise @ precision),
    )
    tolerance = 1e-7 if approximation == "exact" else 0.05  # the error that the rank allows
    half = stats.t(rows - trend.shape[1]).ppf(0.95) * np.sqrt(
        leverage * np.diag(noise) * rss / (rows - trend.shape[1])
    )
    found = dp.predict(idata, DATA, "reference", interval="mean")
    np.testing.assert_allclose(
        found, np.column_stack([fitted, fitted - half, fitted + half]), atol=tolerance
    )
    wls = smf.wls("y ~ a", DATA, weights=1 / np.diag(noise)).fit()
    squares = ((fitted - wls.fittedvalues) ** 2 / np.diag(noise)).sum() + rss * (
        rows + leverage.sum()
    ) / (rows - 2)
    expected = rows / 2 * (squares / wls.ssr + np.log(wls.ssr / rss) - 1) + 1
    found = -dp.summary(idata).loc["a", "log_dprob"]
    assert found == pytest.approx(expected, rel=tolerance / 5)
    left_out = (precision @ y / np.diag(precision)), np.diag(precision) ** -0.5
    freedom = rows - trend.shape[1] - 1
    scales = left_out[1] * np.sqrt((rss - (left_out[0] / left_out[1]) ** 2) / freedom)
    np.testing.assert_allclose(
        idata["log_likelihood"]["y"][0, 0],
        stats.t(freedom, 0, scales).logpdf(left_out[0]),
        atol=tolerance,
    )


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_weighted_likelihood_has_its_gradient(approximation):
    solver = Result.of(
        fixed("y ~ a + b", DATA, weights="w", approximation=approximation)
    ).reference.solver()
    point = np.log([0.6, 0.9, 1.7])
    differences = [
        solver.log_likelihood(point + h) - solver.log_likelihood(point - h)
        for h in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(
        solver.value_and_gradient(point)[1], np.array(differences) / 2e-5, rtol=1e-5
    )


def test_equal_weights_change_nothing_and_a_prior_covariance_is_for_a_weight_of_one():
    options = {"candidates": {"m": "a"}, "prior_covariance": {"m": np.eye(2) * 1e4}}
    plain = eb("y ~ a + b", DATA, **options)
    options["prior_covariance"]["m"] /= 7
    found = eb("y ~ a + b", DATA.assign(w=7), weights="w", **options)
    pd.testing.assert_frame_equal(dp.summary(found), dp.summary(plain))
    pd.testing.assert_frame_equal(dp.misfit(found), dp.misfit(plain))


def test_the_right_weights_mend_the_spread_and_the_misfit_is_still_found(tmp_path):
    options = {"noise": "flexible", "draws": 60, "tune": 40, "chains": 1, "random_seed": 0} | QUIET
    idata = dp.fit("y ~ a + b", weighted(150), weights="w", **options)
    assert dp.decompose(idata).loc["spread", "kl"] < 0.05  # without them it is 0.2
    found = dp.calibrate(idata, random_seed=0, **QUIET).p_values
    assert found["mean"] < 0.01 < found["spread"] and dp.misfit(idata).index[0] == "b"
    truth = 50 + 3 * NEW["a"] + np.sin(4 * NEW["b"])
    reference = dp.predict(idata, NEW, "reference")
    np.testing.assert_allclose(reference["mean"], truth, atol=0.4)
    np.testing.assert_allclose(
        reference["upper"] - reference["lower"], 3.29 * 6 / NEW["w"] ** 0.5, rtol=0.35
    )
    curve = dp.plot_misfit(idata, top=1).axes[1].lines[-1].get_ydata()
    assert 0.6 < np.ptp(curve) < 1.6  # the sine less its line spans 1.1
    dp.save(idata, tmp_path / "r.nc")
    again = dp.evaluate(dp.load(tmp_path / "r.nc"), "y ~ a + b", weighted(150), **QUIET)
    assert settings(again)["specification"]["weights"] == "w"
    with pytest.warns(dp.DProbWarning, match="for the mean weight"):
        dp.predict(again, NEW.drop(columns="w"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": 0.0}, {}, "is 0 in row 0, and must be above zero"),
        ({"w": np.geomspace(1e-9, 1, 90)}, {}, "times the smallest"),
        ({}, {"weights": "v"}, "no column 'v'"),
        ({}, {"weights": np.ones(90)}, "name of a column"),
        ({"y": 1 + np.arange(90) % 3}, {"family": "poisson"}, "for the Gaussian family alone"),
        ({}, {"candidates": {"m": "log(y) ~ a"}}, "every candidate models log"),
    ],
)
def test_bad_weights_are_refused(change, options, message):
    with pytest.raises(dp.InputError, match=message):
        fixed("y ~ a", DATA.assign(**change), **({"weights": "w"} | options))
