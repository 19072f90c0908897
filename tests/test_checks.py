"""Calibration, the gap, and the checks on the reference. The long form is in models/."""

import literal
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed, mixed, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.checks import calibration
from dprob_mcmc.checks.gap import gap_curves
from dprob_mcmc.reference.grid import default_grid
from dprob_mcmc.reference.priors import pilot_scale_prior
from dprob_mcmc.results.record import Result


@pytest.mark.parametrize("mean", ["constant", "zero"])
def test_the_statistic_is_the_average_over_the_grid(mean):
    data, constant = simulate(lambda a: 1 + np.sin(5 * a), 25), mean == "constant"
    idata, y = eb("y ~ a", data, mean=mean), data["y"].to_numpy()
    x, grid = literal.unit(data[["a"]].to_numpy()), default_grid(Result.of(idata).problem.sample)
    line, log_weights, values = literal.candidate_hat(np.column_stack([np.ones(25), x])), [], []
    for bandwidth in np.exp(grid.log_bandwidths):
        for log_scale in grid.log_scales[grid.log_scales < 10]:
            k = literal.kernel(x, x, bandwidth, np.exp(log_scale))
            hat = literal.reference_hat(k, constant)
            if np.trace(hat) - constant <= 12.5:
                log_weights.append(
                    literal.log_likelihood(k, y, constant) + pilot_scale_prior(log_scale)[0]
                )
                values.append(literal.n_kl(hat, line, y))
    expected = -np.average(values, axis=0, weights=np.exp(np.array(log_weights) - max(log_weights)))
    found = [dp.calibrate(idata, "a", 19, 0, estimator=e, **QUIET).observed for e in (1, 2)]
    np.testing.assert_allclose(found, expected, atol=1e-3)  # the largest scales are left out above


@pytest.mark.parametrize("options", [{}, {"approximation": "low_rank"}, {"g": 4, "mean": "zero"}])
def test_a_replicate_is_scored_as_a_fresh_fit_would_be(options):
    data = mixed()
    idata = fixed("y ~ .", data, **options)
    found, result = dp.calibrate(idata, replicates=19, random_seed=3, **QUIET), Result.of(idata)
    responses = calibration._responses(result.problem, result.model(None), 3, slice(0, 4))
    expected = [
        dp.summary(fixed("y ~ .", data.assign(y=y), **options))["log_dprob"].max()
        for y in responses.T
    ]
    np.testing.assert_allclose(
        [found.observed, *found.simulated[:3]],
        expected,
        atol=0.15 if "approximation" in options else 1e-7,
    )


def test_p_values_are_uniform_under_a_true_model():
    sets = (simulate(lambda a: 1 + 2 * a, 30, seed=seed) for seed in range(60))
    p_values = [
        dp.calibrate(eb("y ~ a", d, starts=1), None, 99, seed, **QUIET).p_value
        for seed, d in enumerate(sets)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_ozone_is_rejected_and_the_printout_leads_with_it(tmp_path):
    idata = eb("O3 ~ temp + humidity + ibh", dp.load_ozone())
    assert "use calibrate()" in " ".join(dp.describe(idata).split())
    found = dp.calibrate(idata, random_seed=0)
    assert (found.p_value, len(found.simulated)) == (1 / 200, 199)
    assert found.mcse == pytest.approx(0.005, abs=1e-4)
    dp.save(idata, tmp_path / "result.nc")
    assert dp.describe(dp.load(tmp_path / "result.nc")).startswith(
        "Verdict: the best candidate (temp + humidity + ibh) is rejected"
    )
    np.testing.assert_array_equal(
        dp.calibrate(idata, random_seed=0, cores=1).simulated, found.simulated
    )
    dp.calibrate(idata, "temp", 19, random_seed=0, **QUIET)
    assert "misfit(idata, 'temp') shows" in " ".join(dp.describe(idata).split())
    with pytest.raises(dp.InputError, match="at least 19"):
        dp.calibrate(idata, replicates=10)


def test_calibration_with_many_rows_and_replicates():
    idata = eb("y ~ a", simulate(lambda a: 0.5 * np.sin(30 * np.pi * a), 1500))
    assert dp.calibrate(idata, replicates=299, random_seed=0, **QUIET).p_value == 1 / 300


@pytest.mark.parametrize(
    ("extra", "term", "add"),
    [(lambda x: 8 * x[2] ** 2, "c", "poly(c, 2)"), (lambda x: 8 * x[1] * x[3], "b:d", "b*d")],
)
def test_misfit_finds_a_planted_term(extra, term, add):
    first = dp.misfit(eb("y ~ .", simulate(lambda *x: sum(x) + extra(x), 200, 5))).iloc[0]
    assert (first.name, first["add"]) == (term, add)
    assert 0.6 < first["share"] <= 1


def test_the_gap_curve_follows_the_true_gap():
    data = simulate(lambda a: 3 * np.sin(7 * a), 300)
    result = Result.of(eb("y ~ a", data))
    curve = gap_curves(result, result.model("a"), ["a"])["a"]
    truth = 3 * np.sin(7 * curve.index) - np.polyval(
        np.polyfit(data["a"], 3 * np.sin(7 * data["a"]), 1), curve.index
    )
    sd = (curve["upper"] - curve["lower"]) / (2 * 1.645)
    assert ((curve["gap"] - truth).abs() < 4 * sd).all()
    assert 0.05 < sd.median() < 0.2  # about sqrt(5 / 300), for five effective coefficients


def test_leave_one_out_densities_equal_refits():
    data = mixed(25)
    idata = fixed("y ~ a + b", data)
    x, y, reference, candidate = (
        literal.unit(data[["a", "b"]].to_numpy()),
        data["y"].to_numpy(),
        0,
        0,
    )
    joint = literal.kernel(x, x, 0.7, 2.0) + 1e7 + np.eye(25)
    for i in range(25):
        rest = np.arange(25) != i
        inverse = np.linalg.inv(joint[rest][:, rest])
        variance = (
            (joint[i, i] - joint[i, rest] @ np.linalg.solve(joint[rest][:, rest], joint[i, rest]))
            * (y[rest] @ inverse @ y[rest])
            / 23
        )
        reference += stats.t.logpdf(
            y[i],
            23,
            y[rest] @ np.linalg.solve(joint[rest][:, rest], joint[i, rest]),
            np.sqrt(variance),
        )
        p = smf.ols("y ~ a", data[rest]).fit().get_prediction(data[~rest])
        candidate += stats.t.logpdf(y[i], p.df, p.predicted_mean[0], p.se_obs[0])
    table = dp.check_reference(idata)
    np.testing.assert_allclose(
        table.loc[["reference", "a"], "elpd"], [reference, candidate], atol=1e-4
    )
    assert table.loc["a", "difference"] == pytest.approx(candidate - reference, abs=1e-4)


def test_warnings_about_the_reference():
    rng, data = np.random.default_rng(1), simulate(lambda a: 5 * a, 300)
    assert settings(eb("y ~ a", data))["warnings"] == []
    with pytest.warns(dp.DProbWarning, match="predicts clearly worse"):
        fixed("y ~ a", data, bandwidth=0.002)
    with pytest.warns(dp.DProbWarning, match="heavy-tailed"):
        eb("y ~ a", data.assign(y=5 * data["a"] + rng.standard_t(2, 300)))
    with pytest.warns(dp.DProbWarning, match="unequal variance"):
        eb("y ~ a", data.assign(y=5 * data["a"] + (0.2 + data["a"]) * rng.normal(size=300)))


def test_prior_sensitivity_needs_draws(ozone):
    with pytest.raises(dp.InputError, match="needs draws"):
        dp.prior_sensitivity(ozone)
