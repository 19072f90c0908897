"""The default priors and the search, on the data that defeat simpler ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, fixed, mixed, settings, simulate

import dprob_mcmc as dp
from dprob_mcmc.support import limits

METHODS = [{"method": "eb"}, {"draws": 150, "chains": 2, "random_seed": 0}]


def line_kl(data, options):
    return dp.summary(dp.fit("y ~ a", data, **options, **QUIET)).loc["a", "kl"]


@pytest.mark.parametrize("options", METHODS)
def test_units_do_not_matter(options):
    data = mixed()
    moved = data.assign(y=1e7 - 250 * data["y"], a=3e-4 * data["a"] - 2)
    before, after = (dp.summary(dp.fit("y ~ .", d, **options, **QUIET)) for d in (data, moved))
    # Chains can part company over a rounding error, and then agree only as two runs do.
    tolerance = 5 * before["log_dprob_mcse"] if "log_dprob_mcse" in before else 1e-3
    assert ((after["log_dprob"] - before["log_dprob"]).abs() < tolerance).all()


@pytest.mark.parametrize("options", METHODS)
def test_a_precise_line_is_not_condemned(options):
    assert 100 * line_kl(simulate(lambda a: 3000 * a, 100), options) < 10


@pytest.mark.parametrize("options", METHODS)
def test_the_scale_prior_adapts_to_a_precise_curve(options):
    def curve(a):
        return 3000 * np.sin(6 * a)

    data = simulate(curve, 100)
    # The estimate of log(noise sd) from 100 rows has a standard error of 0.07.
    assert line_kl(data, options) == pytest.approx(
        dp.true_divergence(curve, [0], inputs=data["a"]), abs=0.25
    )


@pytest.mark.parametrize("options", [METHODS[0], METHODS[1] | {"draws": 30, "tune": 20}])
def test_the_search_finds_a_fast_oscillation(options):
    # One data set's estimate has a standard deviation of 0.025, so average a few.
    sets = [simulate(lambda a: 10 + np.sin(30 * np.pi * a), 500, seed=seed) for seed in range(2)]
    assert 0.16 < np.mean([line_kl(data, options) for data in sets]) < 0.26


def test_the_papers_single_start_misses_it():
    data = simulate(lambda a: 10 + np.sin(30 * np.pi * a), 500)
    assert line_kl(data, {"method": "eb", "mean": "zero", "starts": 1}) < 0.02


def test_the_search_does_not_fit_noise():
    sets = [simulate(lambda a: 10, 100, seed=seed) for seed in range(50)]
    assert 100 * np.mean([line_kl(data, {"method": "eb"}) for data in sets]) < 3.6


def test_empirical_bayes_does_not_climb_into_interpolation():
    # Few rows and many useless predictors: the bare likelihood often prefers to interpolate.
    fits = [eb("y ~ .", simulate(lambda *x: 0, 25, 6, seed)) for seed in range(12)]
    assert any("posterior mode was used" in " ".join(settings(f)["warnings"]) for f in fits)
    assert max(dp.summary(f).loc["1", "kl"] for f in fits) < 0.6  # halving the noise costs 0.7


def test_a_faint_ripple_is_found_among_many_rows():
    def ripple(a):
        return 0.2 * np.sin(30 * np.pi * a)

    found = line_kl(simulate(ripple, 12_000), {"method": "eb"})
    assert found == pytest.approx(
        dp.true_divergence(ripple, [0]), abs=0.004
    )  # three standard errors


def test_copied_rows_do_not_make_the_reference_interpolate():
    data = simulate(lambda a, b, c, d: 3 * a, 60, 4)
    with pytest.warns(dp.DProbWarning, match="60 rows are exact copies"):
        twice = eb("y ~ .", pd.concat([data, data]))
    np.testing.assert_allclose(twice["posterior"]["scale"], eb("y ~ .", data)["posterior"]["scale"])
    assert dp.summary(twice).loc["a", "kl"] < 0.1


def test_tied_inputs_with_rounded_responses_raise_no_alarm():
    data = simulate(lambda a: 0, 200).assign(a=np.arange(200) % 5)
    data["y"] = (2 * data["y"] + data["a"]).round()
    idata = eb("y ~ a", data)
    assert not settings(idata)["warnings"]
    assert 200 * dp.summary(idata).loc["a", "kl"] < 10


def test_the_low_rank_reference_agrees_with_the_exact_one():
    data = simulate(lambda a, b: np.sin(6 * a) + 2 * a * b, 1100, 2)
    data["f"] = np.resize(["p", "q"], 1100)
    low, exact = (eb("y ~ .", data, starts=1, approximation=kind) for kind in ("auto", "exact"))
    assert "low-rank (rank" in dp.describe(low)
    difference = (dp.summary(low) - dp.summary(exact)).abs()
    assert difference["log_dprob"].max() < 0.5
    assert difference["weight"].max() < 0.02
    new = data[:20].assign(a=np.linspace(0, 1.1, 20))
    np.testing.assert_allclose(
        dp.predict(low, new, "reference"), dp.predict(exact, new, "reference"), atol=0.03
    )


def test_a_rank_that_is_too_low_gets_a_warning(monkeypatch):
    monkeypatch.setattr(limits, "RANK", 8)
    with pytest.warns(dp.DProbWarning, match="rank of the low-rank reference is too low"):
        fixed("y ~ a + b", mixed(), bandwidth=0.1, approximation="low_rank")
