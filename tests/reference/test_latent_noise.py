"""The latent reference can be each candidate: in its link, its dispersion and its zeros."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import QUIET, counted, eb, fixed, settings
from scipy import optimize, stats
from scipy.special import expit, logit
from statsmodels.distributions.discrete import genpoisson_p
from statsmodels.tools.numdiff import approx_hess

import dprob_mcmc as dp
from dprob_mcmc.families.discrete import EXTRA_ZEROS, GENERALISED_DISPERSION, OVERDISPERSION
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.families.widening import widened
from dprob_mcmc.reference.driver import learn
from dprob_mcmc.reference.latent.draw import LatentDraw
from dprob_mcmc.responses.counts import Counts
from dprob_mcmc.responses.discrete import discrete
from dprob_mcmc.results.record import Result
from dprob_mcmc.seams.moments import POOLED_NODES, Needs
from dprob_mcmc.support import compat

LINKS = {link: dp.GLM("x", link=link) for link in ("logit", "cloglog")}
INVERSES = {"logit": expit, "cloglog": stats.gumbel_l.cdf}
PLAIN = {
    "poisson": "x",
    "wide": dp.GLM("x", family="negative_binomial"),
    "inflated": dp.GLM("x", zero_inflated=True),
}


def rows(count=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=count), "f": np.resize(["u", "v"], count)})
    return data.assign(days=rng.uniform(1, 30, count)), rng


def constants(idata):
    return settings(idata)["constants"]


def moved(idata):
    return {(own["extra"], own["predictor"]) for own in constants(idata)["slopes"]}


def truncated(rng, mean):
    return stats.poisson.ppf(rng.uniform(np.exp(-mean), 1), mean)


@pytest.fixture
def as_if_sampled(monkeypatch):
    """The reference that a sampled candidate would get, without the time to compile one."""

    def as_if(kind, data, *others):
        return learn(kind, replace(data, has_free_noise=True), *others)

    monkeypatch.setattr("dprob_mcmc.analysis.fitting.learn", as_if)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("trials", [1, 6])
def test_the_true_link_wins_beside_an_offset(link, trials):
    data, rng = rows(1200 // trials)
    data["x"] *= 0.5
    chance = np.asarray(INVERSES[link](np.log(data["days"]) - 2 + data["x"]))
    data["y"], data["n"] = rng.binomial(trials, chance), trials
    formula = "y ~ x + offset(log(days))"
    idata = eb(formula, data, family="binomial", trials="n", candidates=LINKS)
    assert dp.classical_weights(idata, "aic")[link] > 0.9
    assert dp.summary(idata).loc[link, "weight"] > 0.9
    # Both on the scale of log odds, and at new rows, the truth lies within 4 standard errors.
    check = idata["reference_check"]
    assert (np.abs(check["linear"] - logit(chance)) ** 2 < 16 * check["linear_variance"]).all()
    found = dp.predict(idata, data, "reference", level=0.9999)
    assert ((found["lower"] < chance) & (chance < found["upper"])).all()


def test_a_trace_keeps_its_link_and_says_which_it_did_not_try():
    (data, rng), formula = rows(150), "y ~ x + offset(log(days))"
    data["y"] = rng.random(150) < stats.gumbel_l.cdf(np.log(data["days"]) - 2.5)
    idata = eb(formula, data, family="bernoulli", link="cloglog")
    same = dp.evaluate(idata, formula, data, **QUIET)
    other = dp.evaluate(idata, formula, data, link="logit", **QUIET)
    for found, is_told in ((same, False), (other, True)):
        np.testing.assert_allclose(*(own["reference_check"]["fitted"] for own in (found, idata)))
        notes = " ".join(settings(found)["warnings"])
        assert ("without trying the logit link" in notes) == is_told


@pytest.mark.parametrize("is_exact", [True, False])
def test_the_gradient_allows_for_a_link_and_for_slopes(is_exact):
    data, rng = rows(120)
    data["y"] = rng.poisson(6, 120) * (rng.random(120) < expit(2 * data["x"]))
    data["event"] = rng.binomial(8, rng.beta(2, 2 * 30 / data["days"]))
    options = {"approximation": "exact" if is_exact else "low_rank"}
    zeros = eb("y ~ x", data, family="poisson", **options)
    link = eb(
        "event ~ x + offset(log(days))",
        data.assign(n=8),
        family="binomial",
        trials="n",
        link="probit",
        **options,
    )
    assert moved(zeros) == {(EXTRA_ZEROS, "x")}
    assert (constants(link)["extras"], constants(link)["link"]) == ([OVERDISPERSION], "probit")
    for idata in (zeros, link):
        reference = Result.of(idata).reference
        value, point = reference.laplace.log_likelihood, reference.points[0] + 0.5
        slopes = [(value(point + h) - value(point - h)) / 0.02 for h in 0.01 * np.eye(len(point))]
        # Where a row curves the wrong way, the mode's own movement is only roughly allowed for.
        np.testing.assert_allclose(reference.laplace.value_and_gradient(point)[1], slopes, atol=0.1)


@pytest.mark.parametrize("moving", [(), (EXTRA_ZEROS,), (EXTRA_ZEROS, OVERDISPERSION)])
def test_a_hurdles_moments_and_shortfalls_are_the_literal_sums(moving):
    rng, y = np.random.default_rng(0), np.arange(400.0)
    eta, variance = rng.uniform(-1, 2, 60), rng.uniform(0.01, 0.1, 60)
    logs = {OVERDISPERSION: -1.0, "missing_zeros": 0.5, EXTRA_ZEROS: -1.0}
    logs = {k: v + rng.uniform(-0.5, 0.5, 60 if k in moving else 1) for k, v in logs.items()}
    family = widened(Poisson(), logs).changed(lambda name, _: logs[name])
    draw = LatentDraw(
        Uncertain.of(family, variance),
        eta,
        Counts(np.full(60, 9.0), np.ones(60), 0 * eta),
    )
    (nodes, weights), size = draw.uncertain.nodes(eta), np.exp(-2 * logs[OVERDISPERSION])

    def modified(masses):
        """By count, node and row."""
        masses[0] *= np.exp(-np.exp(logs["missing_zeros"]))
        masses *= expit(-logs[EXTRA_ZEROS]) / masses.sum(axis=0)
        masses[0] += expit(logs[EXTRA_ZEROS])
        return masses

    def total(values):
        return float((weights @ (masses * values).sum(axis=0)).sum())

    counts = y[:, None, None]
    masses = modified(stats.nbinom.pmf(counts, size, size / (size + np.exp(nodes))))
    own, means = np.log(masses.clip(1e-300)), (masses * counts).sum(axis=0)
    found, excess = draw.moments(Needs(True, True)), discrete("negative_binomial", "log").log_excess
    np.testing.assert_allclose(found.means[0], weights @ means, rtol=1e-9)
    np.testing.assert_allclose(found.zeros[0], weights @ masses[0], rtol=1e-9)
    assert found.base[0] == pytest.approx(total(own - family.log_base(counts, 1)), rel=1e-7)
    assert found.pooled[0] @ excess(POOLED_NODES) == pytest.approx(total(excess(counts)), rel=1e-7)
    assert draw.entropy.sum() == pytest.approx(-total(own), rel=1e-7)

    def at_means(rates):
        return modified(stats.poisson.pmf(counts, np.exp(rates)))

    rates = optimize.newton(lambda at: (at_means(at) * counts).sum(axis=0) - means, nodes)
    dispersion, zeros = draw.shortfalls(Poisson())
    assert dispersion == pytest.approx(total(own - np.log(at_means(rates).clip(1e-300))), rel=1e-5)
    whole = total(own - stats.poisson.logpmf(counts, means))
    assert dispersion + zeros == pytest.approx(whole, rel=1e-6)


def test_too_little_variance_is_measured():
    data, rng = rows()
    data["y"], y = rng.binomial(12, 0.7, 400), np.arange(13)
    idata = eb("y ~ x", data, family="poisson", candidates=PLAIN)
    own = stats.binom.pmf(y, 12, 0.7)
    truth = own @ (np.log(own) - stats.poisson.logpmf(y, 8.4))
    for label in PLAIN:
        table = dp.decompose(idata, label)["kl"]
        # The log variance has a standard error of 0.07, and the divergence 0.35 of that.
        assert table["dispersion"] == pytest.approx(truth, abs=0.075)
        assert table["dispersion"] > 0.9 * table["total"]


def test_events_that_vary_too_little_are_measured():
    data, rng = rows()
    data["y"], y = rng.hypergeometric(15, 15, 20, 400), np.arange(5, 16)
    idata = eb("y ~ x", data.assign(n=20), family="binomial", trials="n")
    own = stats.hypergeom.pmf(y, 30, 15, 20)
    truth = own @ (np.log(own) - stats.binom.logpmf(y, 20, 0.5))
    assert dp.decompose(idata).loc["dispersion", "kl"] == pytest.approx(truth, abs=0.07)  # as above


def test_too_few_zeros_are_measured():
    data, rng = rows()
    data["y"], mean = truncated(rng, np.full(400, 2.0)), 2 / -np.expm1(-2)
    idata, y = eb("y ~ x", data, family="poisson"), np.arange(1, 30)
    own = stats.poisson.pmf(y, 2) * mean / 2
    truth = own @ (np.log(own) - stats.poisson.logpmf(y, mean))
    # The mean has a standard error of 0.06, and the divergence 0.15 of that.
    assert dp.decompose(idata).loc["zeros", "kl"] == pytest.approx(truth, abs=0.03)


def test_a_term_that_acts_only_through_the_zeros_is_kept():
    data, rng = rows()
    is_kept = rng.random(400) < np.where(data["f"] == "u", 0.9, 0.45)
    data["y"] = rng.negative_binomial(4, 0.4, 400) * is_kept
    idata = eb("y ~ x + f", data, family="negative_binomial")
    assert (EXTRA_ZEROS, "f") in moved(idata)
    assert dp.inclusion(idata).loc["f", "probability"] > 0.99
    means = dp.predict(idata, data, "reference")["mean"].groupby(data["f"]).mean()
    groups = data.groupby("f")["y"]
    assert ((means - groups.mean()).abs() < groups.sem()).all()


def test_only_the_default_reference_looks_beyond_the_plain_extras():
    data, rng = rows(200)
    data["y"] = rng.binomial(6, 0.6, 200)
    assert "underdispersion" in constants(eb("y ~ x", data, family="poisson"))["extras"]
    for idata in (
        fixed("y ~ x", data, family="poisson"),
        eb("y ~ x", data, family="poisson", mean="constant"),
    ):
        assert constants(idata)["extras"] == []


def test_the_slopes_are_saved_and_follow_their_names(tmp_path):
    data, rng = rows(200)
    chance = expit(1.5 * data["x"] + 2 * (data["f"] == "u"))
    data["y"] = rng.poisson(5, 200) * (rng.random(200) < chance)
    idata = eb("y ~ x + f", data, family="poisson")
    assert moved(idata) == {(EXTRA_ZEROS, "x"), (EXTRA_ZEROS, "f")}
    dp.save(idata, tmp_path / "saved.nc")
    turned = data[::-1].assign(f=pd.Categorical(data["f"][::-1], ["v", "u"]))
    expected = dp.predict(idata, data, "reference")
    for other in (dp.load(tmp_path / "saved.nc"), dp.evaluate(idata, "y ~ f + x", turned, **QUIET)):
        np.testing.assert_allclose(dp.predict(other, data, "reference"), expected, rtol=1e-3)


@pytest.mark.parametrize("response", ["count", "wide", "events"])
def test_ordinary_counts_get_no_further_extra(response):
    options = (
        {"family": "binomial", "trials": "n"}
        if response == "events"
        else {"family": "poisson", "exposure": "time"}
    )
    found = [
        constants(eb(f"{response} ~ a + f", counted(150, seed), **options)) for seed in range(12)
    ]
    # BIC's price lets each in about once in 80 times.
    assert sum(bool({"underdispersion", "missing_zeros"} & {*own["extras"]}) for own in found) <= 1


def test_the_pymc_model_has_the_further_extras():
    data, rng = rows(100)
    data["y"] = rng.binomial(12, 0.7, 100)
    with dp.reference_model("y ~ x", data, family="poisson"):
        options = {"mode": "FAST_COMPILE"}
        step = pm.NUTS(compile_kwargs=options)
        trace = pm.sample(
            20, tune=20, chains=1, step=step, random_seed=0, compile_kwargs=options, **QUIET
        )
    found = dp.evaluate(trace, "y ~ x", data, **QUIET)["posterior"]["underdispersion"]
    # The log of a variance from 100 rows has a standard error of 0.14.
    assert np.log1p(found.to_numpy() ** 2).mean() == pytest.approx(-np.log(0.3), abs=0.42)


@pytest.mark.usefixtures("as_if_sampled")
def test_a_dispersion_that_moves_is_estimated():
    data, rng = rows()
    size = np.exp(1 + 1.2 * data["x"])
    data["y"] = rng.negative_binomial(size, size / (size + 8))
    (draw,) = Result.of(eb("y ~ x", data, family="poisson")).reference.draws([0])
    slope, level = np.polyfit(data["x"], np.log(draw.family.core.size), 1)
    np.testing.assert_allclose([level, slope], [1, 1.2], atol=0.4)  # 3 standard errors


@pytest.mark.usefixtures("as_if_sampled")
def test_events_may_have_extra_zeros():
    data, rng = rows()
    data["y"] = rng.binomial(10, 0.6, 400) * (rng.random(400) < 0.7)
    idata = eb("y ~ x", data.assign(n=10), family="binomial", trials="n")
    odds = idata["posterior"][EXTRA_ZEROS].item()
    assert odds / (1 + odds) == pytest.approx(0.3, abs=0.07)  # 3 standard errors


@pytest.mark.parametrize("ratio", [0.7, 2.5])
def test_a_true_generalised_poisson_is_not_charged_for_its_tails(ratio):
    """The counts are even quantiles, so that chance favours no other family."""
    data, y = pd.DataFrame({"x": np.repeat([-1.0, 0, 1], 150)}), np.arange(200)
    chances = np.nan_to_num(genpoisson_p.pmf(y, np.exp(1.5 + 0.3 * data[["x"]]), ratio - 1, 1))
    even = np.tile(np.arange(0.5, 150) / 150, 3)
    data["y"] = (chances.cumsum(axis=1) < even[:, None]).sum(axis=1)
    idata = eb("y ~ x", data, family="generalised_poisson", candidates={"true": "x"})
    assert constants(idata)["extras"] == [GENERALISED_DISPERSION]
    # The log of a standard deviation from 450 rows has a standard error of 0.033 or more.
    assert idata["posterior"][GENERALISED_DISPERSION].item() == pytest.approx(ratio, rel=0.033)
    # Half a nat for each of its three parameters, and for each of the reference's four at most.
    assert -dp.summary(idata)["log_dprob"].item() < 3.5


def hurdle(data):
    """With draws from the normal approximation to its posterior."""
    x, y = data["x"].to_numpy(), data["y"].to_numpy()

    def depth(b):
        mean, chance = np.exp(b[0] + b[1] * x), expit(b[2] + b[3] * x)
        positive = np.log(chance) + stats.poisson.logpmf(y, mean) - np.log(-np.expm1(-mean))
        return -np.where(y, positive, np.log1p(-chance)).sum()

    mode = optimize.minimize(depth, np.zeros(4)).x
    draws = np.random.default_rng(0).multivariate_normal(
        mode, np.linalg.inv(approx_hess(mode, depth)), (2, 100)
    )
    with pm.Model() as model:
        b, at = pm.Normal("b", 0, 10, shape=4), pm.Data("x", x)
        chance, mean = pm.math.sigmoid(b[2] + b[3] * at), pm.math.exp(b[0] + b[1] * at)
        pm.HurdlePoisson("y", psi=chance, mu=mean, observed=y)
    posterior = xr.Dataset({"b": (("chain", "draw", "k"), draws)})
    return dp.Sampled(model, compat.to_container({"posterior": posterior}))


@pytest.mark.parametrize("truth", ["hurdle", "wide"])
def test_a_hurdle_model_wins_if_and_only_if_it_is_true(truth):
    """Its two parts nearly cancel in the mean."""
    data, rng = rows(250)
    mean = np.exp(0.3 + 0.5 * data["x"])
    data["y"] = {
        "hurdle": truncated(rng, mean) * (rng.random(250) < expit(1 - 0.8 * data["x"])),
        "wide": rng.negative_binomial(1.5, 1.5 / (1.5 + 3 * mean)),
    }[truth].astype(int)
    idata = eb("y ~ x", data, family="poisson", candidates=PLAIN | {"hurdle": hurdle(data)})
    table = dp.summary(idata)
    assert table.loc[truth, "weight"] > 0.99
    assert -table.loc[truth, "log_dprob"] < 10  # about one for each parameter of either side
