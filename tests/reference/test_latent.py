from dataclasses import astuple, replace

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, eb, fixed, settings
from scipy import optimize, stats
from scipy.special import expit, logsumexp, softmax

import dprob_mcmc as dp
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.reference.latent.laplace import Laplace, rough_predictor
from dprob_mcmc.reference.process import Process
from dprob_mcmc.results.record import Result
from dprob_mcmc.seams.rows import n_kl
from dprob_mcmc.support import compat, limits

DATA = counted(60).assign(both=lambda data: data["both"] * (data.index % 4 > 0))
KINDS = {
    "binary": {"family": "bernoulli"},
    "clustered": {"family": "binomial", "trials": "n"},
    "both": {"family": "poisson", "exposure": "time"},
}


def dense(likelihood, point):
    """Laplace's approximation by a general optimiser, in whitened coordinates."""
    sample, (family, own) = likelihood.process.data, likelihood.split(point)
    y, trials, offset = astuple(sample.counts)
    k = literal.kernel(sample.unit, sample.unit, np.exp(own[:2]), np.exp(own[2]), sample.is_factor)
    values, vectors = np.linalg.eigh(k + 100)
    root = vectors * np.sqrt(values.clip(0))

    def depth(z):
        eta = offset + likelihood.level + root @ z
        slope = family.derivatives(y, eta, trials)[0]
        return z @ z / 2 - family.log_kernel(y, eta, trials).sum(), z - slope @ root

    found = optimize.minimize(depth, 0 * y, jac=True, options={"gtol": 1e-8})
    curvature = family.derivatives(y, offset + likelihood.level + root @ found.x, trials)[1].clip(0)
    return -found.fun - np.linalg.slogdet(np.eye(len(y)) + root.T * curvature @ root)[1] / 2


@pytest.mark.parametrize("response", KINDS)
@pytest.mark.parametrize("is_exact", [True, False])
def test_the_likelihood_and_its_gradient_are_the_dense_ones(response, is_exact):
    sample = Result.of(fixed(f"{response} ~ b + f", DATA, **KINDS[response])).problem.data
    family = sample.counts.widest_family
    point = np.append([-0.8] * len(family.auxiliary), np.log([0.6, 1.3, 1.2]))
    degrees = None if is_exact else choose_degrees(sample, point[None, -3:], 1e-9, 40)
    likelihood = Laplace(Process.build(sample, degrees), family, rough_predictor(sample, family))
    value, gradient = likelihood.value_and_gradient(point)
    # Newton's method stops within 3e-4 posterior standard deviations of the mode.
    assert value == pytest.approx(dense(likelihood, point), abs=1e-3)
    assert replace(likelihood, near=np.zeros(60)).value_and_mode(point)[0] == pytest.approx(
        value, abs=1e-3
    )
    steps = 0.01 * np.eye(len(point))
    slopes = [(dense(likelihood, point + h) - dense(likelihood, point - h)) / 0.02 for h in steps]
    # Where a zero curves the wrong way, the mode's own small movement is only roughly allowed for.
    np.testing.assert_allclose(gradient, slopes, atol=0.1 if response != "binary" else 2e-3)
    np.testing.assert_allclose(
        likelihood.value_and_gradient(point, rough=True)[1], gradient, atol=0.01
    )


def literal_n_kl(result, model):
    """Both posteriors on a grid, SciPy's distributions, and every count up to 600."""
    (draw,), own = result.reference.draws([0]), result.problem.candidates.at_rows(model)
    standard, y = np.linspace(-5, 5, 21), np.arange(600)
    weights, total = softmax(-(standard**2) / 2), len(own.kind.auxiliary) / 2

    def log_masses(family, eta, trials):
        auxiliary = {name: float(family.parameter(name)[0]) for name in family.auxiliary}
        size, mean = (
            np.exp(-2 * auxiliary.get("overdispersion", 0)),
            family.plain.mean(eta)[:, None],
        )
        if family.is_bounded:
            known = (
                stats.betabinom(trials, size * mean, size * (1 - mean))
                if auxiliary
                else stats.binom(trials, mean)
            )
            return known.logpmf(y[: int(trials) + 1])
        known = (
            stats.nbinom(size, size / (size + mean))
            if "overdispersion" in auxiliary
            else stats.poisson(mean)
        )
        odds = auxiliary.get("extra_zeros", -np.inf)
        return np.logaddexp(known.logpmf(y), np.where(y, -np.inf, odds)) - np.logaddexp(0, odds)

    spread = own.fits.spread
    for row, trials in enumerate(own.counts.trials):
        logs = log_masses(draw.family, draw.eta[row] + draw.uncertain.sd[row] * standard, trials)
        other = log_masses(own.family, spread.eta[0, row] + spread.sd[0, row] * standard, trials)
        total += weights @ (np.exp(logs) * (logs - weights @ other)).sum(axis=1)
    return total


@pytest.mark.parametrize("response", KINDS)
def test_the_divergence_is_the_literal_sum_over_the_support(response):
    listed = {link: dp.GLM("b", link=link) for link in ("logit", "probit", "cloglog")}
    if response == "both":
        listed = {
            f"{family} {zeros}": dp.GLM("b", family=family, zero_inflated=zeros)
            for family in ("poisson", "negative_binomial")
            for zeros in (False, True)
        }
    result = Result.of(fixed(f"{response} ~ b", DATA, candidates=listed, **KINDS[response]))
    assert ("extra_zeros" in result.groups["posterior"]) == (response == "both")
    (rows,), scores = result.reference.rows([0]), result.scores(1)
    for model, score in zip(
        scores["number"].to_numpy(), scores["log_dprob"].to_numpy(), strict=True
    ):
        assert -score == pytest.approx(literal_n_kl(result, model), rel=1e-4)  # the grid's error
        assert -score == pytest.approx(
            n_kl(rows, result.problem.candidates.at_rows(model)), rel=1e-6
        )


def test_the_sampler_and_the_posterior_agree_with_quadrature():
    """One predictor with two values, so the process itself can be summed over on a grid."""
    data = pd.DataFrame(
        {"x": np.repeat([0.0, 1], 60), "y": np.arange(120) % 60 < np.repeat([9, 33], 60)}
    )
    idata = dp.fit("y ~ x", data, family="bernoulli", draws=400, chains=2, random_seed=0, **QUIET)
    result, grid = Result.of(idata), np.linspace(-5, 3, 81)
    f = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
    logs = stats.binom.logpmf([9, 33], 60, expit(f)).sum(-1)
    centred, places = f - result.reference.laplace.level, np.linspace(-3.5, 3.5, 29)
    table, held = [], result.problem.data.held[[0, -1]]
    for width, scale in np.exp(np.stack(np.meshgrid(places, places), -1)).reshape(-1, 2):
        k = literal.kernel(np.eye(2)[:, 1:], np.eye(2)[:, 1:], np.array([width]), scale) + 100
        k += held @ held.T
        joint = (
            logs
            - (
                np.einsum("...i,ij,...j", centred, np.linalg.inv(k), centred)
                + np.linalg.slogdet(k)[1]
            )
            / 2
        )
        rates = np.array([0.5, settings(idata)["scale_prior"][1]])
        prior = 2 * np.log(width * scale) - rates @ [width, scale]
        table.append(
            [
                logsumexp(joint) + prior,
                np.log(width),
                np.log(scale),
                *np.tensordot(softmax(joint), expit(f)),
            ]
        )
    table = np.array(table)
    expected = softmax(table[:, 0]) @ table[:, 1:]
    draws = result.points.reshape(2, 400, 2)
    errors = compat.diagnose("mcse", draws, "mean")
    assert (np.abs(draws.mean(axis=(0, 1)) - expected[:2]) < 4 * errors).all()
    fitted = idata["reference_check"]["fitted"].to_numpy()[[0, -1]]
    np.testing.assert_allclose(fitted, expected[2:], atol=1e-3)  # the mode's would be off by 4e-3


def test_the_pymc_model_is_the_density_that_is_sampled():
    pm = compat.quiet_import("pymc")
    with dp.reference_model("both ~ b", DATA, **KINDS["both"]) as model:
        options = {"mode": "FAST_COMPILE"}
        step = pm.NUTS(compile_kwargs=options)
        trace = pm.sample(
            6,
            tune=5,
            chains=1,
            step=step,
            random_seed=0,
            idata_kwargs={"include_transformed": True},
            compile_kwargs=options,
            **QUIET,
        )
    result = Result.of(dp.evaluate(trace, "both ~ b", DATA, approximation="exact", **QUIET))
    reference, logp = result.reference, model.compile_logp(jacobian=False, **options)
    log_priors = result.groups["log_prior"]["hyperparameters"].to_numpy()[0]
    for draw, (point, log_prior) in enumerate(zip(reference.points, log_priors, strict=True)):
        found = logp({v.name: trace.posterior[v.name][0, draw].values for v in model.value_vars})
        assert found == pytest.approx(
            reference.laplace.value_and_mode(point)[0] + log_prior, abs=1e-3
        )


def test_the_low_rank_scores_are_the_exact_ones():
    data = counted(300, bend=4)
    low = eb("wide ~ b + f", data, family="negative_binomial", approximation="low_rank")
    exact = dp.evaluate(low, "wide ~ b + f", data, approximation="exact", **QUIET)
    assert settings(exact)["rank"] is None
    assert settings(low)["rank"] < 60
    # The variance that the rank leaves out moves the mean by as many of its standard errors, and
    # n KL by that times the candidate's distance.
    scores = [dp.summary(idata)["log_dprob"] for idata in (low, exact)]
    bound = settings(low)["rank_error"] * np.sqrt(-2 * scores[1].max())
    np.testing.assert_allclose(*scores, atol=bound)
    found = [dp.predict(idata, data[:9], "reference") for idata in (low, exact)]
    # Here the distance is at most two standard errors of a log mean, which are 0.15.
    np.testing.assert_allclose(*found, rtol=0.3 * settings(low)["rank_error"])
    np.testing.assert_allclose(found[1]["mean"], exact["reference_check"]["fitted"][:9], rtol=0.03)


@pytest.mark.parametrize("sd", [0.0, 0.1])
def test_counts_in_the_millions(sd):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=150)
    data = pd.DataFrame({"x": x, "y": rng.poisson(3e6 * np.exp(x + sd * rng.normal(size=150)))})
    listed = {"poisson": "x", "nb": dp.GLM("x", family="negative_binomial")}
    idata = eb("y ~ x", data, family="poisson", candidates=listed)
    table = dp.summary(idata)
    assert 1 < -table["log_dprob"].max() < 15  # about one for each parameter of either side
    if sd:  # half the variance ratio, whose estimate from 150 rows is good to 12%
        assert table.loc["poisson", "kl"] == pytest.approx(sd**2 * data["y"].mean() / 2, rel=0.4)
    else:
        assert table.loc["poisson", "log_dprob"] > -15
    found = dp.calibrate(idata, "poisson", random_seed=0, **QUIET).p_values
    assert (found["dispersion"] <= 0.01) == bool(sd)
    assert found["zeros"] == 1


def test_rare_events():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1000), "z": rng.normal(size=1000)})
    data["y"] = np.isin(
        np.arange(1000), np.argsort(1.5 * data["x"] + rng.logistic(size=1000))[-10:]
    )
    idata = eb("y ~ x + z", data, family="bernoulli")
    assert float(idata["reference_check"]["fitted"].sum()) == pytest.approx(10, rel=0.1)
    assert dp.inclusion(idata).loc["x", "probability"] > 0.9
    assert -10 < dp.summary(idata).loc["x", "log_dprob"] < -1


def test_a_wave_is_found_by_the_search():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1500)
    chance = expit(1.5 * np.sin(40 * x))
    idata = eb("y ~ x", pd.DataFrame({"x": x, "y": rng.random(1500) < chance}), family="bernoulli")
    truth = np.log(2) - stats.bernoulli.entropy(chance).mean()
    assert dp.summary(idata).loc["x", "kl"] == pytest.approx(truth, abs=0.04)  # 3 standard errors


def test_the_limits_are_enforced(monkeypatch):
    monkeypatch.setattr(limits, "LATENT_CELLS", 1000)
    with pytest.raises(dp.InputError, match=r"60 times 1,000\. Use fewer draws"):
        dp.fit("binary ~ a", DATA, family="bernoulli")
    monkeypatch.setattr(limits, "GENERALISED_CELLS", 400)
    with pytest.raises(dp.InputError, match="Each of 8 subsets needs a fit"):
        dp.fit("binary ~ a + b + f", DATA, family="bernoulli")
