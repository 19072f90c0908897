"""The latent reference's merged rows, its sparse basis, and the correction of Laplace's method."""

from dataclasses import replace
from functools import partial

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, eb, fixed, settings
from scipy import stats
from scipy.special import expit, log_expit, logsumexp, rel_entr

import dprob_mcmc as dp
from dprob_mcmc.reference.latent import correction, laplace
from dprob_mcmc.reference.latent.laplace import Laplace, rough_predictor
from dprob_mcmc.reference.merging import Merging
from dprob_mcmc.reference.process import Process
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.exploration import learn_target
from dprob_mcmc.sampling.modes import Search, maximise
from dprob_mcmc.sampling.modes import laplace as around
from dprob_mcmc.sampling.priors import Gamma, Priors


def likelihood_of(process, family=None):
    family = family or process.data.counts.plain_family
    return Laplace(process, family, rough_predictor(process.data, family))


def events(x, y):
    table = pd.DataFrame({"x": x, "y": y})
    return Result.of(fixed("y ~ x", table, family="bernoulli")).problem.data


@pytest.mark.parametrize("mean", [None, "linear"])
def test_merged_rows_give_what_the_rows_themselves_do(mean):
    table = counted(60).assign(b=lambda rows: rows["b"].round())
    data = Result.of(eb("both ~ b * f", table, family="poisson", exposure="time", mean=mean))
    data, merging = data.problem.data, Merging.of(data.problem.data)
    assert len(merging.firsts) == len(table.groupby(["b", "f"])) < 30
    point, found = np.log([0.4, 0.3, 0.6, 1.3, 1.2]), []
    for process in (Process.exact(data, merging), Process.build(data, None)):
        likelihood = likelihood_of(process, data.counts.widest_family)
        latent = likelihood.posterior(point)
        new = likelihood.extend(point, latent, data.places[:5] * 0.9)
        found.append(np.hstack([*likelihood.value_and_gradient(point), latent.variance, *new]))
    np.testing.assert_allclose(*found, atol=1e-3)  # Newton's method stops within 3e-4


def test_many_rows_at_few_places_are_exact_and_open_again(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.integers(5, size=9000)})
    table["y"] = rng.random(9000) < np.array([0.2, 0.6, 0.3, 0.7, 0.5])[table["x"]]
    dp.save(eb("y ~ x", table, family="bernoulli"), tmp_path / "r.nc")
    idata = dp.load(tmp_path / "r.nc")
    assert settings(idata)["rank"] is None
    found = dp.predict(idata, pd.DataFrame({"x": range(5)}), "reference")["mean"]
    np.testing.assert_allclose(found, table.groupby("x")["y"].mean(), atol=0.01)  # under 1 se


@pytest.mark.parametrize("is_merged", [True, False])
def test_the_corrected_likelihood_is_the_integral(is_merged):
    x, y = np.repeat([0.0, 1.0], 6), np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0])
    data, point = events(x, y), np.log([0.5, 1.5])
    likelihood = likelihood_of(Process.exact(data, Merging.of(data) if is_merged else None))
    covariance = literal.kernel(np.eye(2)[:, :1], np.eye(2)[:, :1], [0.5], 1.5) + 100
    grid = np.stack(np.meshgrid(*[np.linspace(-15, 15, 301)] * 2), axis=-1)
    logs = stats.multivariate_normal.logpdf(grid, [likelihood.level] * 2, covariance)
    logs += log_expit((2 * y - 1) * grid[..., x.astype(int)]).sum(axis=-1)
    error = logsumexp(logs) + 2 * np.log(0.1) - likelihood.log_likelihood(point)
    ratios = np.exp(correction.log_corrections(likelihood, 2000, point, np.random.default_rng(0)))
    assert error > 8 * stats.sem(ratios)
    assert ratios.mean() == pytest.approx(np.exp(error), abs=4 * stats.sem(ratios))


def test_the_printout_gives_the_error_or_says_that_it_was_corrected(monkeypatch):
    def printout():
        options = {"family": "bernoulli", "draws": 10, "tune": 5, "chains": 1, "random_seed": 0}
        return " ".join(dp.describe(dp.fit("binary ~ b", counted(40), **options, **QUIET)).split())

    monkeypatch.setattr(correction, "_NEGLIGIBLE", 0.0)
    assert "Laplace's method is corrected by importance sampling" in printout()
    monkeypatch.setattr(correction, "_MOST_COORDINATES", 0)
    assert "Laplace's method may shift a posterior mean by 0." in printout()


def test_the_whole_latent_sampler_passes_simulation_based_calibration(monkeypatch):
    monkeypatch.setattr(laplace, "_LEVEL_SD", 1.0)
    monkeypatch.setattr(Laplace, "level", 0.0)
    monkeypatch.setattr(Laplace, "_link_variance", 1.0)  # which needs both outcomes
    rng, x = np.random.default_rng(0), np.repeat(np.linspace(0, 1, 6), 5)
    data, priors, ranks = events(x, np.arange(30) % 2), Priors(Gamma(3.0, 8.0), Gamma(3.0, 1.5)), []
    for index in range(60):
        truth = rng.gamma(3, [1 / 8, 1 / 1.5])
        covariance = literal.kernel(x[:, None], x[:, None], truth[:1], truth[1]) + 1
        y = rng.multivariate_normal(0 * x, covariance) > rng.logistic(size=30)
        own = data.with_y(y * 1.0)
        likelihood = Laplace(Process.exact(own, Merging.of(own)), own.counts.plain_family, 0 * x)
        mode = around(likelihood, priors, maximise(likelihood, priors, np.array([-1.0, 0.5]))[0])
        target = learn_target(likelihood, Search(priors, [mode]), index, 1, False)
        target = replace(target, correction=partial(correction._log_correction, likelihood))
        chain, scores = target.start(0, rng), []
        for _ in range(42):
            chain.advance(target, None)
            scores.append(np.hstack(list(chain.values(target).values())))
        ranks.append((np.array(scores[4::2]) < target.scores(np.log(truth))).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 5, minlength=4)).pvalue > 0.001


def test_many_curves_in_the_log_odds_get_a_sparse_basis_and_the_true_divergence():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    x = rng.beta(2, 3, (5000, 6))
    chances = expit(np.sin(7 * x).sum(axis=1) - 1 + 16 * (x[:, 1] - 0.4) * (x[:, 4] - 0.4))
    table = pd.DataFrame(x).add_prefix("x").assign(y=rng.random(5000) < chances)
    idata = eb(
        "y ~ .", table, family="bernoulli", candidates={"lines": " + ".join(table[:0].columns[:6])}
    )
    supports = {tuple(np.flatnonzero(own)) for own in Result.of(idata).problem.data.basis}
    assert {own for own in supports if len(own) > 1} == {(1, 4)}
    best = sm.GLM(chances, sm.add_constant(x), sm.families.Binomial()).fit().mu
    truth = np.mean(rel_entr(chances, best) + rel_entr(1 - chances, 1 - best))
    # Four standard errors, sqrt(2 truth / n), and the rank over n.
    assert dp.summary(idata)["kl"].iloc[0] == pytest.approx(truth, abs=0.035)
