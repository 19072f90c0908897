"""The two tests of adequacy. The long study of their size and power is in studies/."""

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, fixed, mixed, simulate
from scipy import special, stats

import dprob_mcmc as dp
from dprob_mcmc.checks import evidence
from dprob_mcmc.checks.departures import Emphasis, departures
from dprob_mcmc.checks.simulation import LeastSquares, Simulator
from dprob_mcmc.reference.gp.grid import default_grid
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.priors import pilot_scale_prior


def simulator(idata, model, kind, seed):
    result = Result.of(idata)
    return Simulator(LeastSquares.of(result.problem, result.model(model)), kind, seed)


def words(idata):
    return " ".join(dp.describe(idata).split())


@pytest.mark.parametrize("mean", ["constant", "linear", "zero"])
def test_the_gaussian_statistic_is_the_average_over_the_grid(mean):
    data = simulate(lambda a: 1 + np.sin(5 * a), 25)
    idata, y = eb("y ~ a", data, mean=mean), data["y"].to_numpy()
    x, grid = literal.unit(data[["a"]].to_numpy()), default_grid(Result.of(idata).problem.data)
    trend, log_weights, values = literal.trend(x, mean), [], []
    candidate = literal.candidate_hat(np.ones((25, 1)))
    for bandwidth in np.exp(grid.log_bandwidths):
        for log_scale in grid.log_scales[grid.log_scales < 10]:
            k = literal.kernel(x, x, bandwidth, np.exp(log_scale))
            hat = literal.reference_hat(k, trend)
            if np.trace(hat) - trend.shape[1] <= (25 - (mean == "linear")) / 2:
                prior = pilot_scale_prior(log_scale)[0]
                log_weights.append(literal.log_likelihood(k, y, trend) + prior)
                values.append(literal.n_kl(hat, candidate, y))
    expected = -np.average(values, axis=0, weights=special.softmax(log_weights))
    found = [
        dp.calibrate(idata, "1", 19, 0, simulation="gaussian", estimator=e, **QUIET).observed
        for e in (1, 2)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-3)  # the largest scales are left out above


@pytest.mark.parametrize("kind", ["wild", "gaussian"])
@pytest.mark.parametrize(
    "options", [{}, {"approximation": "low_rank", "mean": "linear"}, {"g": 4, "mean": "zero"}]
)
def test_fixed_hyperparameters_score_a_replicate_as_a_fresh_fit_would(options, kind):
    data = mixed()
    idata = fixed("y ~ .", data, **options)
    found = dp.calibrate(idata, replicates=19, random_seed=3, simulation=kind, **QUIET)
    expected = [
        dp.summary(fixed("y ~ .", data.assign(y=y), **options))["log_dprob"].max()
        for y in simulator(idata, None, kind, 3).responses(slice(0, 3)).T
    ]
    np.testing.assert_allclose(
        [found.observed, *found.simulated[:2]],
        expected,
        atol=0.15 if "approximation" in options else 1e-7,
    )


@pytest.mark.parametrize("rows", [40, 450])
def test_the_wild_statistic_is_a_bayes_factor(rows, monkeypatch):
    monkeypatch.setattr(evidence, "_ROWS_AT_ONCE", 100)
    data = mixed(rows)
    idata = eb("y ~ .", data, starts=1)
    made = simulator(idata, "a + f", "wild", 5)
    design = np.column_stack([np.ones(rows), data["a"], data["f"] == "mid", data["f"] == "low"])
    outside = np.linalg.svd(design)[0][:, 4:]
    beyond_lines = np.linalg.svd(np.column_stack([design, data["b"]]))[0][:, 5:]
    residuals = outside.T @ made.responses(slice(0, 3))
    terms, weights = [], []
    for departure in departures(
        Result.of(idata).problem.data, made.source.fitted, False, Emphasis()
    ):
        x = np.column_stack(departure.inputs)
        keep = outside if departure.is_slope else beyond_lines @ beyond_lines.T @ outside
        k = keep.T @ literal.kernel(x, x, departure.bandwidth, 1, departure.is_factor) @ keep
        if np.linalg.norm(k) < 1e-9:  # the main effects that the model has
            continue
        for strength, weight in zip(evidence.STRENGTHS, evidence.STRENGTH_WEIGHTS, strict=True):
            covariance = np.eye(rows - 4) + strength * k / np.linalg.norm(k)
            ratio = (residuals * np.linalg.solve(covariance, residuals)).sum(0) / (
                residuals**2
            ).sum(0)
            terms.append(-(np.linalg.slogdet(covariance)[1] + (rows - 4) * np.log(ratio)) / 2)
            weights.append(departure.weight * weight)
    expected = -np.log(np.average(np.exp(terms), axis=0, weights=weights))
    found = dp.calibrate(idata, "a + f", 19, 5, **QUIET)
    # The kernels are cut off at 1e-9, of which the smoothest keep about 1e-4 outside the span.
    np.testing.assert_allclose([found.observed, *found.simulated[:2]], expected, atol=2e-3)
    assert found.p_values["mean"] == (1 + sum(found.simulated <= found.observed)) / 20


def rejection_rate(idata, responses, simulation):
    """The test of `y ~ a`, on other responses at the same predictor."""
    result, count = Result.of(idata), 0
    for seed, y in enumerate(responses):
        data = result.groups["constant_data"].copy(deep=True)
        data["table"].loc[{"column": "y"}] = y
        other = Result(result.groups | {"constant_data": data})
        count += dp.calibrate(other, "a", 19, seed, simulation=simulation, **QUIET).p_value <= 0.05
    return count / len(responses)


def test_the_size_is_five_percent_where_each_test_says_so():
    # A size of 5% misses these bounds 1 time in 500, and one of 15% meets them as rarely.
    rng = np.random.default_rng(0)
    data = simulate(lambda a: a, 50).assign(a=rng.lognormal(0, 0.6, 50))
    x, noise = data["a"].to_numpy(), rng.normal(size=(300, 50))
    exact = fixed("y ~ a", data, bandwidth=0.3)
    assert 0.015 < rejection_rate(exact, 2 * x + noise, "gaussian") < 0.092
    assert 0.015 < rejection_rate(eb("y ~ a", data), 2 * x + x * noise, "wild") < 0.092
    assert rejection_rate(exact, 2 * x + x * noise[:60], "gaussian") > 0.2


@pytest.mark.parametrize("simulation", ["wild", "gaussian"])
def test_ozone_is_rejected_and_the_printout_leads_with_it(tmp_path, simulation):
    shuffled = dp.load_ozone().sample(frac=1, random_state=0)  # successive days are correlated
    idata = eb("O3 ~ temp + humidity + ibh", shuffled)
    assert "use calibrate()" in words(idata)
    found = dp.calibrate(idata, random_seed=0, simulation=simulation)
    assert (found.p_value, len(found.simulated)) == (1 / 200, 199)
    assert found.mcse == pytest.approx(0.005, abs=1e-4)
    dp.save(idata, tmp_path / "result.nc")
    text = words(dp.load(tmp_path / "result.nc"))
    assert text.startswith("Verdict The best of 8 models is temp + humidity + ibh, with")
    assert (
        "It is not adequate (p = 0.005, the least that the test can give): "
        "it misses a pattern in the mean." in text
    )
    assert ("allows unequal variance" in text) == (simulation == "wild")
    again = dp.calibrate(idata, random_seed=0, simulation=simulation, cores=1)
    np.testing.assert_array_equal(again.simulated, found.simulated)


def test_a_named_model_and_bad_arguments(sampled):
    idata = sampled.copy()
    dp.calibrate(idata, "1", 19, random_seed=0, **QUIET)
    assert "this verdict is on 1. It is not adequate" in words(idata)
    with pytest.raises(dp.InputError, match="at least 19"):
        dp.calibrate(idata, replicates=10)
    with pytest.raises(dp.InputError, match="simulation must be one of 'wild', 'gaussian'"):
        dp.calibrate(idata, simulation="normal")


@pytest.mark.parametrize("simulation", ["wild", "gaussian"])
def test_many_rows_and_replicates(simulation, monkeypatch):
    monkeypatch.setattr(evidence, "_CELLS_AT_ONCE", 250 * 1500)
    idata = eb("y ~ a", simulate(lambda a: 0.5 * np.sin(30 * np.pi * a), 1500))
    found = dp.calibrate(idata, replicates=299, random_seed=0, simulation=simulation, **QUIET)
    assert found.p_value == 1 / 300
    assert len(np.unique(found.simulated)) == 299


def test_a_best_model_that_omits_a_real_effect_is_rejected():
    # A reference that holds no terms pools so many levels, and their 39 coefficients do not pay.
    rng, levels = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    y = rng.normal(0, 0.7, 40)[levels] + rng.normal(size=160)
    idata = eb("y ~ C(g)", pd.DataFrame({"g": levels.astype(str), "y": y}), mean="constant")
    assert stats.f_oneway(*y.reshape(40, 4)).pvalue < 1e-4
    found = dp.calibrate(idata, random_seed=0, **QUIET)
    assert (found.model, found.p_value) == ("1", 1 / 200)


def test_factors_alone_and_levels_seen_once():
    data = mixed(60).assign(g=np.resize(["u", "v"], 60), h=["once", *["often"] * 59])
    data["y"] += 8 * ((data["f"] == "low") & (data["g"] == "u"))
    idata = eb("y ~ f * g + h", data)
    assert dp.calibrate(idata, "f + g + h", random_seed=0, **QUIET).p_value == 1 / 200
    assert dp.calibrate(idata, "f * g + h", **QUIET).p_value == 1  # nothing is left to test


@pytest.mark.parametrize("simulation", ["wild", "gaussian"])
def test_a_prior_that_holds_the_fit_away_is_rejected(simulation):
    data = simulate(lambda a, b: 1 + 6 * a, 60, 2)
    priors = {"wrong": [100, 1e-8, 100], "right": [100, 100, 1e-8]}
    idata = eb(
        "y ~ a + b",
        data,
        candidates=dict.fromkeys([*priors, "flat"], "a + b"),
        prior_covariance={label: np.diag(variances) for label, variances in priors.items()},
    )
    flat, right, wrong = (
        dp.calibrate(idata, label, 39, 0, simulation=simulation, **QUIET)
        for label in ("flat", "right", "wrong")
    )
    assert list(flat.p_values) == ["mean", "dependence"]
    assert right.p_value == right.p_values["mean"]
    # The pull is the slope's whole sum of squares, which a t test weighs against the noise too.
    t = stats.linregress(data["a"], data["y"]).rvalue
    assert stats.f.sf(58 * t**2 / (1 - t**2), 1, 58) < wrong.p_values["prior"] < 1e-6
    assert wrong.p_value < 1e-5
    assert "): its prior holds its fit far from the data" in words(idata)
