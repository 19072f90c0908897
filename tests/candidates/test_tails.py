"""Far tails: means that do not exist, and Jacobians that overflow."""

import numpy as np
import pandas as pd
import pytest
from helpers import eb, fixed
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.candidates.base import STRATA
from dprob_mcmc.candidates.tabulation.pareto import lacks_mean

X = np.random.default_rng(0).uniform(0.5, 5, 80)


def test_a_mean_is_missing_only_if_the_furthest_samples_would_set_it():
    with_mean = [stats.norm(), stats.t(3), stats.lognorm(1.5), stats.pareto(2)]
    samples = np.transpose([own.ppf(STRATA) for own in (*with_mean, stats.cauchy(), stats.levy())])
    assert lacks_mean(samples, 1.0).tolist() == [False] * 4 + [True] * 2
    assert not lacks_mean(samples[:, :5], 1e-3).any()


def test_the_exponential_of_a_t_has_an_interval_and_no_mean():
    noise = 0.5 * np.random.default_rng(1).standard_t(2, 80)
    data, new = pd.DataFrame({"x": X, "y": np.exp(1 + 0.3 * X + noise)}), pd.DataFrame({"x": [2.0]})
    candidates = {"normal": "log(y) ~ x", "t": dp.GLM("log(y) ~ x", family="student_t")}
    idata = fixed("y ~ x", data, candidates=candidates)
    with pytest.warns(dp.DProbWarning, match="'t' has so heavy a tail in 1 of 1") as caught:
        found = dp.predict(idata, new, "t").iloc[0]
    assert len(caught) == 1 and np.isnan(found["mean"])
    assert found["lower"] < np.exp(1.6) < found["upper"] < data["y"].max()
    assert np.isfinite(dp.predict(idata, new, "normal")["mean"].item())


def test_a_reciprocal_response_has_the_same_divergence_in_any_units():
    y = 10 * X / (1 + X) * np.exp(0.12 * np.random.default_rng(1).normal(size=80))
    candidates = {"line": "log(x)", "reciprocal": "1 / y ~ I(1 / x)"}
    usual, *others = (
        dp.summary(eb("y ~ x", pd.DataFrame({"x": X, "y": unit * y}), candidates=candidates))["kl"]
        for unit in (1, 1e-6, 1e6)
    )
    np.testing.assert_allclose(others, [usual, usual], rtol=1e-4)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("log(y) ~ log(x)", r'write "log\(y\) ~ x" as the formula'),
        ("x", r"have the responses 'log\(y\)', 'y'"),
        (dp.GLM("x", family="gamma"), "'other' is not one"),
    ],
)
def test_a_refusal_of_weights_names_its_cause(other, message):
    data = pd.DataFrame({"x": X, "y": X[::-1], "w": X})
    with pytest.raises(dp.InputError, match=message):
        fixed("y ~ x", data, candidates={"log": "log(y) ~ x", "other": other}, weights="w")
