"""The beta-binomial, which has no coefficients and so is scored at each row's nodes."""

import numpy as np
import pytest
from helpers import QUIET, counted, eb, fixed
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess

import dprob_mcmc as dp
from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.results.record import Result
from dprob_mcmc.seams.moments import RowNodes
from dprob_mcmc.support import limits

DATA = counted(80)
OPTIONS = {"family": "beta_binomial", "trials": "n"}


def test_the_fit_is_scipys_maximum_likelihood():
    def loss(point):
        shapes = np.exp(point[2]) * expit(np.outer([1, -1], point[0] + point[1] * DATA["a"]))
        return -stats.betabinom(DATA["n"], *shapes).logpmf(DATA["clustered"]).sum()

    best = optimize.minimize(loss, [0.0, 0.0, 1.0])
    idata = eb("clustered ~ a", DATA, **OPTIONS)
    model, table = Result.of(idata).problem.candidates.at_rows(1), dp.coefficients(idata, "a")
    logs = model.family.log_density(model.counts.values, model.eta, model.counts.trials)
    assert logs.sum() == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(table["mean"], best.x[:2], atol=1e-3)
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal()[:2])
    np.testing.assert_allclose(table["sd"], errors, rtol=0.01)  # both are by finite differences
    dp.calibrate(idata, "a", random_seed=0, **QUIET)
    assert f"have the correlation {expit(-best.x[2]):.2g}." in dp.describe(idata)


@pytest.mark.parametrize("trials", [1, 2, 3, 30, 1000, 100_000])
@pytest.mark.parametrize("log_sd", [-6.0, -1.0, 1.5])
def test_the_nodes_give_the_mean_of_a_log_kernel(trials, log_sd):
    y, top = np.arange(trials + 1.0)[None], np.array([float(trials)])
    weights, rows = stats.betabinom(trials, 0.8, 3).pmf(y), RowNodes(top)

    def kernel(counts):
        return BetaBinomial(overdispersion=log_sd).log_kernel(counts, np.array([-0.4]), top)

    found = (rows.masses(y, weights) * kernel(rows.nodes)).sum()
    assert found == pytest.approx((weights * kernel(y)).sum(), abs=1e-4)


def test_an_overdispersed_binomial_is_told_to_use_it():
    idata = eb("clustered ~ a + f", DATA, family="binomial", trials="n")
    dp.calibrate(idata, random_seed=0, **QUIET)
    advice = 'not independent. Use family="beta_binomial". The test then finds no fault'
    assert advice in " ".join(dp.describe(idata).split())


def test_one_trial_a_row_and_too_many_draws_are_refused(monkeypatch):
    with pytest.raises(dp.InputError, match="one trial, which cannot show overdispersion"):
        fixed("binary ~ a", DATA, family="beta_binomial")
    monkeypatch.setattr(limits, "LATENT_CELLS", 10**6)
    with pytest.raises(dp.InputError, match=r"room for .* draws in all, and not for 3,000"):
        dp.fit("clustered ~ a", DATA, draws=750, **OPTIONS)
