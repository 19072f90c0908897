"""The sparse basis for many curved predictors."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, settings

import dprob_mcmc as dp
from dprob_mcmc.options import Options
from dprob_mcmc.problem import validation
from dprob_mcmc.reference.gp.shaping import sparse_basis
from dprob_mcmc.results.record import Result


def curved(extra=lambda x: 0, rows=4000, curves=6):
    rng = np.random.default_rng(0)
    x = rng.beta(2, 3, (rows, 6))
    mean = np.sin(7 * x[:, :curves]).sum(axis=1) + extra(x)
    return pd.DataFrame(x).add_prefix("x").assign(y=mean + rng.normal(size=rows)), mean


def basis(data):
    return sparse_basis(validation.check("y ~ .", data, Options()).problem.data)


def test_main_effects_and_one_pair_give_the_true_divergence_and_honest_intervals(tmp_path):
    data, mean = curved(lambda x: 12 * (x[:, 1] - 0.4) * (x[:, 4] - 0.4))
    idata, lines = eb("y ~ .", data), np.column_stack([np.ones(4000), data.drop(columns="y")])
    supports = {tuple(np.flatnonzero(own)) for own in Result.of(idata).problem.data.basis}
    assert {own for own in supports if len(own) > 1} == {(1, 4)} and not settings(idata)["warnings"]
    truth = np.log1p(np.var(mean - lines @ np.linalg.lstsq(lines, mean)[0])) / 2
    assert dp.summary(idata)["kl"].iloc[0] == pytest.approx(truth, abs=0.045)  # 4 sd, and rank / n
    dp.save(idata, tmp_path / "r.nc")
    again = dp.evaluate(
        dp.load(tmp_path / "r.nc"), "y ~ x5 + x4 + x3 + x2 + x1 + x0", data, **QUIET
    )
    assert dp.summary(again)["kl"].iloc[0] == pytest.approx(dp.summary(idata)["kl"].iloc[0])
    found = dp.predict(idata, data, "reference", interval="mean")
    assert 0.75 < ((found["lower"] < mean) & (mean < found["upper"])).mean() < 0.99
    np.testing.assert_allclose(found["mean"], idata["reference_check"]["fitted"])


def test_it_is_not_used_for_few_curves_or_for_an_interaction_of_many_predictors():
    assert basis(curved(curves=3)[0]) is None
    assert basis(curved(lambda x: 1.5 * np.sin(6 * x.sum(axis=1)))[0]) is None
