"""Formulas for the spread and the zeros, and the families that are only ever tabulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import eb, fixed
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.distributions import genpoisson_p
from statsmodels.othermod.betareg import BetaModel

import dprob_mcmc as dp
from dprob_mcmc.families.generalised_poisson import GeneralisedPoisson
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.results.record import Result

RNG, ROWS = np.random.default_rng(0), 150
DATA = pd.DataFrame({"x": RNG.normal(size=ROWS), "z": RNG.normal(size=ROWS)})
MEAN, X, Z = np.exp(1 + 0.4 * DATA["x"]), sm.add_constant(DATA["x"]), sm.add_constant(DATA["z"])
DATA["y"] = RNG.normal(1 + DATA["x"], np.exp(0.5 * DATA["z"]))
DATA["count"] = RNG.poisson(MEAN) * (RNG.random(ROWS) > expit(DATA["z"] - 1))
DATA["positive"] = stats.poisson(MEAN / 2).isf(RNG.random(ROWS) * -np.expm1(-MEAN / 2))
DATA["narrow"] = RNG.binomial(np.ceil(10 * MEAN).astype(int), 0.4)
DATA["share"] = RNG.beta(*np.exp(3 + DATA["z"].to_numpy()) * expit([DATA["x"], -DATA["x"]]))
STILL = {"disp": 0, "maxiter": 500}


def alone(response, model, data=DATA, **options):
    return fixed(f"{response} ~ x", data, candidates={"m": model}, **options)


def peak(idata):
    return Result.of(idata).problem.candidates.listed[0].maximum()[0]


def test_a_modelled_spread_has_the_likelihoods_estimates_and_errors():
    def depth(p):
        return -stats.norm.logpdf(DATA["y"], X @ p[:2], np.exp(Z @ p[2:])).sum()

    best, idata = optimize.minimize(depth, np.zeros(4)), alone("y", dp.GLM("x", spread="z"))
    table, errors = dp.coefficients(idata, "m"), np.sqrt(best.hess_inv.diagonal())
    assert peak(idata) == pytest.approx(-best.fun, abs=1e-5)
    assert list(table.index) == ["Intercept", "x", "spread: Intercept", "spread: z"]
    # A posterior mean differs from the mode by a share of its error of order 1 / sqrt(rows).
    assert (np.abs(table["mean"] - best.x) < 0.35 * errors).all()
    np.testing.assert_allclose(table["sd"], errors, rtol=0.2)
    widths = dp.predict(idata, pd.DataFrame({"x": 0.0, "z": [-1.0, 1.0]})).eval("upper - lower")
    assert widths[1] / widths[0] == pytest.approx(np.exp(2 * best.x[3]), rel=0.05)


def hurdle_by_parts():
    is_zero = DATA["count"] == 0
    counts = TruncatedLFPoisson(DATA["count"][~is_zero], X[~is_zero]).fit(**STILL)
    return counts.llf + sm.Logit(is_zero * 1.0, Z).fit(**STILL).llf


@pytest.mark.parametrize(
    ("response", "model", "theirs"),
    [
        (
            "count",
            dp.GLM("x", family="poisson", zero_inflated="z"),
            lambda: sm.ZeroInflatedPoisson(DATA["count"], X, exog_infl=Z).fit(**STILL).llf,
        ),
        ("count", dp.GLM("x", family="poisson", hurdle="z"), hurdle_by_parts),
        (
            "positive",
            dp.GLM("x", family="poisson", truncated=True),
            lambda: TruncatedLFPoisson(DATA["positive"], X).fit(**STILL).llf,
        ),
        (
            "narrow",
            dp.GLM("x", family="generalised_poisson"),
            lambda: sm.GeneralizedPoisson(DATA["narrow"], X, p=1).fit(method="nm", **STILL).llf,
        ),
        ("share", dp.GLM("x", family="beta"), lambda: BetaModel(DATA["share"], X).fit(**STILL).llf),
        (
            "share",
            dp.GLM("x", family="beta", spread="z"),
            lambda: BetaModel(DATA["share"], X, exog_precision=Z).fit(**STILL).llf,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_largest_log_likelihood_is_statsmodels_own(response, model, theirs):
    assert peak(alone(response, model)) == pytest.approx(theirs(), abs=2e-3)


def test_the_true_model_of_the_zeros_wins_and_predicts_a_new_count():
    listed = {"constant": dp.GLM("x", zero_inflated=True), "true": dp.GLM("x", zero_inflated="z")}
    idata = eb("count ~ x", DATA, family="poisson", candidates=listed)
    assert dp.summary(idata)["weight"]["true"] > 0.95
    assert dp.classical_weights(idata, "aic")["true"] > 0.95
    new = dp.predict(idata, pd.DataFrame({"x": 1.0, "z": [-2.0, 1.0]}), "true", interval="count")
    fit = sm.ZeroInflatedPoisson(DATA["count"], X, exog_infl=Z).fit(**STILL).params.to_numpy()
    rate, kept = np.exp(fit[2] + fit[3]), expit(-fit[0] - fit[1] * np.array([-2, 1]))
    np.testing.assert_allclose(new["mean"], rate * kept, rtol=0.05)  # a mean against a mode
    np.testing.assert_allclose(new["upper"], stats.poisson(rate).isf(0.05 / kept), atol=1)
    assert new["lower"][1] == 0


@pytest.mark.parametrize("dispersion", [-0.9, -0.2, 0.4])
def test_the_generalised_poisson_has_its_own_moments_and_simulator(dispersion):
    family, y, ones = GeneralisedPoisson(np.array([dispersion])), np.arange(300.0), np.ones(20_000)
    for eta in np.log([[0.3], [2.5], [40.0]]):
        chances = np.exp(family.log_density(y, eta, ones[:1]))
        mean, variance = family.mean(eta)[0], family.variance(eta, ones[:1])[0]
        moments = [chances.sum(), chances @ y, chances @ (y - mean) ** 2]
        np.testing.assert_allclose(moments, [1, mean, variance], rtol=1e-6)
        drawn = family.simulate(eta * ones, ones, np.random.default_rng(0))
        gaps = np.searchsorted(np.sort(drawn), y, "right") / len(ones) - chances.cumsum()
        assert np.abs(gaps).max() < 1.95 / np.sqrt(len(ones))  # Kolmogorov's bound at 0.001
    theirs = genpoisson_p.pmf(y[25:55], 40.0, np.expm1(dispersion), 1)
    np.testing.assert_allclose(chances[25:55], theirs, rtol=1e-6)


def test_a_truncated_count_is_simulated_even_if_it_is_nearly_always_zero():
    family, ones = ZeroDeflated(NegativeBinomial(np.array([2.5])), np.array([6.0])), np.ones(20_000)
    drawn, y = family.simulate(-3 * ones, ones, np.random.default_rng(0)), np.arange(1.0, 200)
    known = stats.nbinom(np.exp(-5), 1 / (1 + np.exp(2)))
    gaps = np.searchsorted(np.sort(drawn), y, "right") / len(ones) - 1 + known.sf(y) / known.sf(0)
    assert drawn.min() == 1 and np.abs(gaps).max() < 1.95 / np.sqrt(len(ones))


def test_a_level_with_no_zeros_gets_a_finite_answer_and_a_warning():
    data = DATA.assign(f=np.where((DATA["count"] > 0) & (DATA.index % 5 == 0), "rare", "common"))
    with pytest.warns(dp.DProbWarning, match="no maximum in the terms of the zeros"):
        idata = alone("count", dp.GLM("x", family="poisson", hurdle="f"), data)
    assert -15 < dp.coefficients(idata, "m")["mean"]["zeros: f[T.rare]"] < -2


def test_a_j_shaped_betas_residuals_are_its_own_quantiles_and_its_dots_are_proportions():
    rng, x = np.random.default_rng(0), np.append(np.linspace(-1.5, 1.5, 199), -5.5)
    y = np.append(rng.beta(*8 * expit([x[:-1], -x[:-1]])), 0.01)
    idata = eb("y ~ x", pd.DataFrame({"x": x, "y": y}), family="beta", candidates={"m": "x"})
    intercept, slope, precision = dp.coefficients(idata, "m")["mean"]
    truth = stats.beta(*precision * expit([intercept + slope * x, -intercept - slope * x]))
    # Leaving a row out stretches its residual by half its leverage, which is a few percent.
    found = dp.residuals(idata)["residual"]
    np.testing.assert_allclose(found, stats.norm.ppf(truth.cdf(y)), atol=0.05, rtol=0.05)
    assert dp.summary(idata)["kl"]["m"] < 0.2 and dp.plot_effects(idata).axes[0].dataLim.ymax < 1.05


def test_the_subsets_of_a_beta_formula_are_weighed_as_by_aic():
    data = DATA[:80].assign(idle=RNG.normal(size=80))
    idata = eb("share ~ x + idle", data, family="beta", random_seed=0)
    assert set(dp.summary(idata).index) == {"1", "x", "idle", "x + idle"}
    aic = dp.classical_weights(idata, "aic")
    assert dp.summary(idata)["weight"]["x"] == pytest.approx(aic["x"], abs=0.25)
    assert dp.inclusion(idata)["probability"]["x"] > 0.999
    assert len(dp.coefficients(idata, "idle + x")) == 4


@pytest.mark.parametrize(
    ("response", "model", "message"),
    [
        ("count", dp.GLM("x", family="poisson", truncated=True), "the count is 0 in row"),
        ("positive", dp.GLM("x", family="poisson", hurdle=True), "no count is 0"),
        ("count", dp.GLM("x", family="poisson", spread="z"), "use the family 'negative_binomial'"),
        ("count", dp.GLM("x", family="poisson", hurdle="z", truncated=True), "Give one"),
        ("count", dp.GLM("x", family="poisson", zero_inflated=0.2), "True, False or a formula"),
        ("y", dp.GLM("x", zero_inflated="z"), "only counts"),
        ("y", dp.GLM("x", spread="y ~ z"), "the right side of a formula"),
        ("y", dp.GLM("x", spread="zz"), "no column 'zz'"),
        ("y", dp.GLM("x", spread="(1 | f)"), "takes no group effects"),
        ("y", dp.GLM("x + (1 | f)", spread="z"), "has group effects"),
        ("y", dp.GLM("x + first", spread="first"), "fit row 0 and its like exactly"),
        ("y", dp.GLM("x", family="beta"), "must lie between 0 and 1"),
        ("first", dp.GLM("x", family="beta"), "is 1 in row 0, where a beta density"),
    ],
)
def test_bad_input_is_refused_with_its_cause(response, model, message):
    data = DATA.assign(f=np.resize(list("abcde"), ROWS), first=1.0 * (DATA.index == 0))
    with pytest.raises(dp.InputError, match=message):
        alone(response, model, data)
