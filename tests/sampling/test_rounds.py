"""Chains that go on until they have converged."""

import numpy as np
import pytest
import xarray as xr
from helpers import QUIET, settings, simulate

import dprob_mcmc as dp
from dprob_mcmc.reference import driver
from dprob_mcmc.reference.gaussian import GaussianReference
from dprob_mcmc.sampling import convergence
from dprob_mcmc.sampling.chains import every_nth
from dprob_mcmc.support import runner


@pytest.fixture
def short(monkeypatch):
    monkeypatch.setattr(GaussianReference, "first_draws", 20)


def test_chains_go_on_until_they_pass_and_are_then_the_same_as_one_long_run(curve, short):
    idata = dp.fit("y ~ a", curve, random_seed=0, **QUIET)
    found = settings(idata)
    assert found["shape"][1] > 80 and found["draws"] == found["shape"][1]
    assert found["diagnostics"]["r_hat"] <= 1.01 and found["diagnostics"]["ess_bulk"] >= 400
    whole = dp.fit("y ~ a", curve, draws=found["draws"], random_seed=0, **QUIET)
    xr.testing.assert_equal(idata["posterior"]["log_dprob"], whole["posterior"]["log_dprob"])


def test_they_go_on_if_only_the_scores_fall_short(curve, monkeypatch):
    monkeypatch.setattr(GaussianReference, "first_draws", 400)
    measure, widths = convergence.measure, []

    def poor_at_first(traces, diverging):
        widths.append(traces.shape[1:])
        return measure(traces, diverging) | ({"r_hat": 1.5} if len(widths) == 2 else {})

    monkeypatch.setattr(convergence, "measure", poor_at_first)
    dp.fit("y ~ a", curve, random_seed=0, **QUIET)
    assert widths == [(400, 2), (400, 4), (800, 2), (800, 4)]


def test_a_long_chain_is_thinned_and_one_at_the_cap_says_so(curve, short, monkeypatch):
    monkeypatch.setattr(driver, "MOST_DRAWS", 80)
    monkeypatch.setattr(GaussianReference, "most_kept", 20)
    options = {"chains": 2, "random_seed": 0, **QUIET}
    with pytest.warns(dp.DProbWarning, match="reached their longest") as caught:
        idata = dp.fit("y ~ a", curve, **options)
    assert len(caught) == 1
    assert "2 chains of 40 draws, kept from 2 times as many" in " ".join(dp.describe(idata).split())
    with pytest.warns(dp.DProbWarning, match="raise draws"):
        whole = dp.fit("y ~ a", curve, draws=80, **options)
    np.testing.assert_array_equal(idata["posterior"]["scale"], whole["posterior"]["scale"][:, 1::2])


@pytest.mark.parametrize("options", [{"search": "stochastic"}, {"noise": "flexible"}])
def test_rounds_are_the_same_on_any_number_of_cores(short, monkeypatch, options):
    monkeypatch.setattr(driver, "MOST_DRAWS", 40)
    monkeypatch.setattr("dprob_mcmc.reference.flexible.reference.FlexibleReference.first_draws", 20)
    data = simulate(lambda a, b: 2 * np.sin(4 * a), 40, 2)
    options = options | {"tune": 30, "chains": 2, "random_seed": 0}
    one, two = (dp.fit("y ~ .", data, cores=cores, **options) for cores in (1, 2))
    assert settings(one)["shape"] == [2, 40]
    for group in ("posterior", "dprob", "scores"):
        xr.testing.assert_equal(one[group], two[group])


@pytest.mark.parametrize("count", [6, 7])
def test_thinning_keeps_the_last_draw_and_every_divergence(count):
    draws = np.arange(count)[None]
    found = every_nth({"lp": draws, "diverging": np.isin(draws, [0, count - 2])}, 2)
    assert found["lp"].tolist() == [[count - 5, count - 3, count - 1]]
    assert found["diverging"].tolist() == [[True, False, True]]


def test_workers_start_only_if_they_pay_or_are_asked_for(monkeypatch):
    import joblib

    monkeypatch.setattr(runner, "_last_use", [-np.inf])
    assert [runner.worth(None, 1), runner.worth(None, 60), runner.worth(2, 1)] == [1, None, 2]
    with joblib.parallel_config(n_jobs=2):
        assert runner.worth(None, 1) is None
