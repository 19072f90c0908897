"""The gap, and the checks on the reference."""

import literal
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import eb, fixed, mixed, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.checks.gap import gap_curves
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat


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


def test_a_reference_that_fits_noise_says_so():
    data = simulate(lambda *x: sum(x), 80, 6)
    curved = data.assign(y=data["y"] + 8 * np.sin(6 * data["a"]))
    with pytest.warns(dp.DProbWarning, match="overstates the misfit"):
        fixed("y ~ .", curved, bandwidth=0.7, scale=100)  # which all but interpolates
    with pytest.warns(dp.DProbWarning, match="predicts clearly worse"):
        fixed("y ~ .", data, bandwidth=0.7, scale=30, mean="linear")
    assert not any("overstates" in text for text in settings(eb("y ~ .", curved))["warnings"])


def test_a_pareto_k_that_cannot_be_estimated_is_not_a_pass(sampled, monkeypatch):
    equal = np.full(3000, 1 / 3000)
    monkeypatch.setattr(compat, "smooth_weights", lambda *_: (equal, np.nan))
    with pytest.warns(dp.DProbWarning, match="Pareto k cannot be estimated"):
        dp.prior_sensitivity(sampled)


def test_prior_sensitivity_needs_draws(ozone):
    with pytest.raises(dp.InputError, match="needs draws"):
        dp.prior_sensitivity(ozone)
