"""Every sampled model is verified: valid ones pass, and a refusal names the cause."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import fixed
from scipy import stats
from traces import around, exact_line, trace_of

import dprob_mcmc as dp
from dprob_mcmc.candidates.sampled.adapter import opened
from dprob_mcmc.candidates.sampled.verification import verify
from dprob_mcmc.candidates.scales import Opened
from dprob_mcmc.results.record import Result

ROWS = 40
X = np.random.default_rng(0).uniform(0, 2, ROWS)
DATA = pd.DataFrame({"x": X, "y": 5 + 2 * X + np.random.default_rng(1).normal(size=ROWS)})
LINE = exact_line(DATA, "abs")
TRIALS = np.arange(1, ROWS + 1) ** 2 * 5


def verified(make, top=None):
    """`make` gives a distribution and its arguments, from a positive number for each row."""
    kind, arguments = make(1 + X)
    observed = pm.draw(kind.dist(**arguments), random_seed=0, mode="FAST_COMPILE")
    with pm.Model() as model:
        kind, arguments = make(pm.Normal("a") * (1 + X))
        kind("y", **arguments, observed=observed)
    live = opened(dp.Sampled(model, trace_of(around(a=(1, 0.02)))))
    return verify(live, np.full(ROWS, np.inf) if live.is_discrete and top is None else top, str)


WHOLE, POSITIVE = Opened(), Opened(0.0)
VALID = {
    "cauchy": (lambda m: (pm.Cauchy, {"alpha": m, "beta": 1}), WHOLE),
    "t with half a degree": (lambda m: (pm.StudentT, {"nu": 0.5, "mu": m}), WHOLE),
    "laplace": (lambda m: (pm.AsymmetricLaplace, {"kappa": 5, "mu": m, "b": 1}), WHOLE),
    "skewed": (lambda m: (pm.SkewNormal, {"alpha": 50.0, "mu": m, "sigma": 1}), WHOLE),
    "tiny": (lambda m: (pm.Normal, {"mu": 1e-9 * m, "sigma": 1e-9}), WHOLE),
    "far from zero": (lambda m: (pm.Normal, {"mu": 1e9 + m, "sigma": 0.1}), WHOLE),
    "two modes": (
        lambda m: (
            pm.NormalMixture,
            {"w": [0.9, 0.1], "mu": m[:, None] + np.array([0, 60]), "sigma": [1, 0.3]},
        ),
        WHOLE,
    ),
    "gamma with a pole": (lambda m: (pm.Gamma, {"alpha": 0.1, "beta": m}), POSITIVE),
    "wide lognormal": (lambda m: (pm.LogNormal, {"mu": m, "sigma": 4}), POSITIVE),
    "weibull": (lambda m: (pm.Weibull, {"alpha": 8, "beta": m}), None),
    "beta with poles": (lambda m: (pm.Beta, {"alpha": 0.3 * m, "beta": 0.25}), Opened(0.0, 1.0)),
    "truncated": (lambda m: (pm.TruncatedNormal, {"mu": m, "sigma": 2, "lower": 0}), POSITIVE),
    "rare counts": (lambda m: (pm.Poisson, {"mu": 0.02 * m}), WHOLE),
    "large counts": (lambda m: (pm.Poisson, {"mu": 1e5 * m}), WHOLE),
    "wide counts": (lambda m: (pm.NegativeBinomial, {"mu": 500 * m, "alpha": 0.1}), WHOLE),
    "extra zeros": (lambda m: (pm.ZeroInflatedPoisson, {"psi": 0.97, "mu": 900 * m}), WHOLE),
    "hurdle": (lambda m: (pm.HurdlePoisson, {"psi": 0.5, "mu": m}), WHOLE),
}


@pytest.mark.parametrize("name", VALID)
def test_an_awkward_but_valid_distribution_passes_with_its_support(name):
    make, support = VALID[name]
    assert verified(make) == (support or POSITIVE)


def test_events_pass_with_any_trials_and_with_mass_past_them():
    clustered = lambda m: (pm.BetaBinomial, {"n": TRIALS, "alpha": 0.2 * m, "beta": 0.2})  # noqa: E731
    assert verified(clustered, TRIALS.astype(float)) == WHOLE
    assert verified(lambda m: (pm.Poisson, {"mu": m}), np.full(ROWS, 8.0)) == WHOLE


def custom(**functions):
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * pm.Data("x", X)
        pm.CustomDist("y", mean, pm.HalfNormal("s", 10), observed=DATA["y"], **functions)
    return model


def fit(model, draws=LINE, data=DATA, formula="y ~ x", **options):
    return fixed(formula, data, candidates={"m": dp.Sampled(model, trace_of(draws))}, **options)


def normal(y, mean, sd):
    return pm.logp(pm.Normal.dist(mean, sd), y)


def simulate(mean, sd, rng=None, size=None):
    return rng.normal(mean, sd, size)


def one_pair(y, mean, sd):
    return normal(y, pt.inc_subtensor(mean[17], 0.1 * (y - mean)[33]), sd)


FAULTY = {
    "in row 1 changes with the responses of other rows": {
        "dist": lambda mean, sd, size: mean + pm.Normal.dist(0, sd, size=size).cumsum()
    },
    "in row 17 changes with": {"logp": one_pair, "random": simulate},
    r"integrates to 2\.507 ": {
        "logp": lambda y, mean, sd: -(((y - mean) / sd) ** 2) / 2 - pt.log(sd),
        "random": simulate,
    },
    r"integrates to 0\.99": {"logp": lambda *a: normal(*a) - 0.005, "random": simulate},
    "integrates to over 100 ": {
        "logp": lambda y, mean, sd: -y / mean - pt.log(mean),
        "random": lambda mean, sd, rng=None, size=None: rng.exponential(mean, size),
    },
    "simulates values that are not numbers": {
        "logp": normal,
        "random": lambda mean, sd, rng=None, size=None: np.full(size, np.nan),
    },
    "simulates does not follow its density": {
        "logp": normal,
        "random": lambda mean, sd, rng=None, size=None: rng.normal(mean, 1.4 * sd, size),
    },
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_custom_distribution_that_is_no_density_by_row_is_refused(message):
    with pytest.raises(dp.InputError, match=message):
        fit(custom(**FAULTY[message]))


def test_a_sound_custom_distribution_has_its_own_log_density():
    own = Result.of(fit(custom(logp=normal, random=simulate))).problem.candidates.at_rows(0)
    a, b, s = (LINE[name][:, None] for name in "abs")
    expected = stats.norm.logpdf(DATA["y"], a + b * X, s).mean(axis=0)
    np.testing.assert_allclose(own.log_density(DATA[["y"]].to_numpy())[:, 0], expected, atol=0.01)


def test_draws_that_rule_out_the_data_are_refused():
    with pytest.raises(dp.InputError, match="no finite density to its own response in row 0"):
        fit(line(), LINE | {"s": -LINE["s"]})


def test_probabilities_that_do_not_sum_to_one_are_refused():
    counts = DATA.assign(y=np.random.default_rng(0).poisson(2, ROWS))
    with pm.Model() as model:
        pm.CustomDist(
            "y",
            pm.HalfNormal("a") + 0 * X,
            logp=lambda y, mean: pm.logp(pm.Poisson.dist(mean), y) + np.log(0.8),
            random=lambda mean, rng=None, size=None: rng.poisson(mean, size),
            dtype="int64",
            observed=counts["y"],
        )
    with pytest.raises(dp.InputError, match=r"sums to 0\.8 "):
        fit(model, around(a=(2, 0.1)), counts)


def line(function=lambda x: x, x=X, keeps_mean=False):
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * function(pm.Data("x", x))
        mean = pm.Deterministic("mean", mean) if keeps_mean else mean
        pm.Normal("y", mean, pm.HalfNormal("s", 10), observed=DATA["y"])
    return model


@pytest.mark.parametrize(
    "function", [lambda x: x / x.max(), lambda x: x - x.min(), lambda x: x / x.std()]
)
def test_a_mean_that_uses_a_whole_column_predicts_only_its_own_rows(function):
    data = DATA.assign(x=np.round(X).clip(1) + 1)  # ties put the extremes in every resample
    idata = fit(line(function, data["x"].to_numpy()), data=data)
    with pytest.raises(dp.InputError, match="whole column's mean or maximum"):
        dp.predict(idata, pd.DataFrame({"x": [2.5]}))
    expected = LINE["a"].mean() + LINE["b"].mean() * function(data["x"].to_numpy())
    # The mean of 4,096 samples has an error of 0.016 sd, and the sd is under 1.5.
    np.testing.assert_allclose(dp.predict(idata, data[:5])["mean"], expected[:5], atol=0.1)


def test_a_column_of_two_values_does_not_say_how_it_was_transformed():
    data = DATA.assign(x=np.where(X > 1, 10.0, 1.0))
    new, draws = pd.DataFrame({"x": [5.0]}), around(a=(6, 0.01), b=(1, 0.01), s=(1, 0.01))
    with pytest.raises(dp.InputError, match="only two values"):
        dp.predict(fit(line(x=np.log(data["x"].to_numpy())), draws, data), new)
    found = dp.predict(fit(line(x=data["x"].to_numpy()), draws, data), new)
    assert found["mean"].item() == pytest.approx(11, abs=0.07)


def test_a_model_with_an_unrecognised_column_does_not_take_another_rows_prediction():
    with pytest.raises(dp.InputError, match="could not be recognised"):
        data = DATA.assign(x=X.round())
        dp.predict(fit(line(), data=data), data[:1])


def test_a_trace_with_no_record_of_its_density_must_reproduce_its_means():
    draws = LINE | {"mean": LINE["a"][:, None] + np.outer(LINE["b"], X)}
    own, plain = (dp.summary(fit(line(keeps_mean=True), d))["kl"].item() for d in (draws, LINE))
    assert own == plain
    with pytest.raises(dp.InputError, match="the 'mean' that it holds is not what this model"):
        fit(line(x=X + 0.05, keeps_mean=True), draws)


def test_the_trials_of_cbind_are_no_predictor():
    rng = np.random.default_rng(0)
    n = rng.integers(2, 400, ROWS)
    k = rng.binomial(n, stats.logistic.cdf(X - 1))
    data = pd.DataFrame({"x": X, "n": n, "k": k, "others": n - k})
    with pm.Model() as model:
        odds = pm.Normal("a") + pm.Normal("b") * pm.Data("x", X)
        pm.Binomial("k", pm.Data("n", n), logit_p=odds, observed=k)
    draws = around(a=(-1, 0.05), b=(1, 0.05))
    idata = fit(model, draws, data, "cbind(k, others) ~ x")
    assert Result.of(idata).problem.predictors == ["x"]
    expected = stats.logistic.cdf(draws["a"] + 2.5 * draws["b"]).mean()
    found = dp.predict(idata, pd.DataFrame({"x": [2.5]}))["mean"].item()
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_model_in_pymc_dims_is_refused_in_words():
    dims = pytest.importorskip("pymc.dims")
    with pm.Model(coords={"row": range(ROWS)}) as model:
        y = dims.Data("observed", DATA["y"].to_numpy(), dims="row")
        dims.Normal("y", dims.Normal("a"), 1, observed=y, dims="row")
    with pytest.raises(dp.InputError, match=r"written with pymc\.dims"):
        fit(model)
