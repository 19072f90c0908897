"""A Bambi model reaches the reference as Bambi reads it, and predicts as Bambi does."""

import bambi
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, fixed, settings
from scipy import special, stats
from traces import around, exact_line, trace_of

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.step import uncompiled
from dprob_mcmc.support import compat

pytestmark = pytest.mark.filterwarnings("ignore:::bambi")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 2, 60), "k": np.arange(60) % 3 * 10})
DATA = DATA.assign(u=RNG.normal(0, 0.3, 60), v=RNG.normal(0, 0.3, 60))
DATA["y"] = 5 + 2 * DATA["x"] + RNG.normal(size=60)
X, LINE = DATA["x"].to_numpy(), exact_line(DATA, ("Intercept", "x", "sigma"))
MEANS = LINE["Intercept"][:, None] + np.outer(LINE["x"], X)
COUNTS, NEW = counted(60), pd.DataFrame({"x": [0.3, 2.4], "a": [0.5, 1.5], "time": [1.0, 3.0]})


def fit(model, trace, data=DATA, formula="y ~ x", **options):
    trace = trace_of(trace) if isinstance(trace, dict) else trace
    others = options.pop("others", {})
    return fixed(formula, data, candidates={"m": dp.Sampled(model, trace)} | others, **options)


def assert_density(idata, expected):
    """Its posterior mean at the responses. The table's cubics are good to about 0.01."""
    problem = Result.of(idata).problem
    found = problem.candidates.at_rows(0).log_density(problem.data.y[:, None])
    np.testing.assert_allclose(found[:, 0], expected.mean(axis=0), atol=0.02)


@pytest.mark.parametrize(
    ("response", "message"),
    [("weighted(y, w)", "to a power"), ("censored(y, status)", "is censored")],
)
def test_a_likelihood_that_is_no_density_is_refused(response, message):
    data = DATA.assign(w=2.0, status=np.resize(["none", "right"], 60))
    with pytest.raises(dp.InputError, match=message):
        fit(bambi.Model(f"{response} ~ x", data), LINE, data)


@pytest.mark.parametrize("terms", ["offset(u) + offset(v) + x", "x + offset(u) + offset(v)"])
def test_two_offsets_are_their_sum_and_never_predict_wrongly(terms):
    idata = fit(bambi.Model(f"y ~ {terms}", DATA), LINE)
    means = MEANS + (DATA["u"] + DATA["v"]).to_numpy()
    assert_density(idata, stats.norm.logpdf(DATA["y"], means, LINE["sigma"][:, None]))
    with pytest.raises(dp.InputError, match=r"offset\(u \+ v\)"):
        dp.predict(idata, NEW.assign(u=0.0, v=1.0))


def test_a_parameter_may_have_an_intercept_alone():
    logged = {"Intercept": LINE["Intercept"], "x": LINE["x"]}
    logged["sigma_Intercept"] = np.log(LINE["sigma"])
    idata = fit(bambi.Model(bambi.Formula("y ~ x", "sigma ~ 1"), DATA), logged)
    assert_density(idata, stats.norm.logpdf(DATA["y"], MEANS, LINE["sigma"][:, None]))
    expected = LINE["Intercept"].mean() + LINE["x"].mean() * NEW["x"]
    np.testing.assert_allclose(dp.predict(idata, NEW)["mean"], expected, atol=0.07)
    draws = around(Intercept=(7, 0.2), sigma=(1.5, 0.1))
    idata = fit(bambi.Model("y ~ 1", DATA), draws)
    assert_density(idata, stats.norm.logpdf(DATA["y"], *(v[:, None] for v in draws.values())))
    np.testing.assert_allclose(dp.predict(idata, NEW)["mean"], 7, atol=0.1)


def test_columns_in_single_precision_are_the_models_own():
    data = DATA.astype({"x": "float32", "y": "float32"})
    idata = fit(bambi.Model("y ~ x", data), LINE, data)
    assert_density(idata, stats.norm.logpdf(DATA["y"], MEANS, LINE["sigma"][:, None]))


def test_a_variational_trace_has_its_intercept_moved_back():
    draws = LINE | {"Intercept": LINE["Intercept"] + LINE["x"] * X.mean(), "mu": MEANS}
    model, dims = bambi.Model("y ~ x", DATA), {"mu": ["__obs__"]}
    centred, usual = fit(model, trace_of(draws, dims)), fit(model, LINE)
    for table in (dp.coefficients, lambda idata: dp.predict(idata, NEW)):
        pd.testing.assert_frame_equal(table(centred), table(usual))
    with pytest.raises(dp.InputError, match="the 'mu' that it holds"):
        fit(model, trace_of(draws | {"mu": MEANS + 0.1}, dims))


@pytest.fixture(scope="module")
def grouped():
    data = DATA.assign(f=np.resize(["p", "q", "r", "s"], 60))
    model = bambi.Model("y ~ x + f + (f | k)", data)
    run = {"tune": 20, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
    run |= {"inference_method": "pymc", "compile_kwargs": uncompiled()}
    return model, model.fit(15, nuts={"max_treedepth": 3}, **run), data


def test_a_trace_is_known_by_its_density_whatever_has_been_done_to_it(grouped):
    model, trace, data = grouped
    expected = compat.to_groups(model.compute_log_likelihood(trace, inplace=False))
    expected = expected["log_likelihood"]["y"].to_numpy().reshape(30, -1)
    groups = compat.to_groups(model.predict(trace, data=data[::-1], inplace=False))
    groups["posterior"] = groups["posterior"].assign(twice=2 * groups["posterior"]["x"])
    groups["sample_stats"] = groups["sample_stats"].rename(lp="logp")
    assert_density(fit(model, compat.to_container(groups), data), expected)


def test_a_trace_under_another_prior_is_refused(grouped):
    model, trace, data = grouped
    other = bambi.Model(model.formula, data, priors={"x": bambi.Prior("Normal", mu=0, sigma=0.1)})
    with pytest.raises(dp.InputError, match="the log density that it records"):
        fit(other, trace, data)


@pytest.mark.parametrize(
    ("term", "options", "is_factor"),
    [("C(k)", {}, True), ("k", {"categorical": "k"}, True), ("C(k > 5)", {}, False)],
)
def test_a_factor_of_whole_numbers_is_one_to_the_reference(term, options, is_factor):
    effects = around(effects=([1.0, 3.0][: 1 + is_factor], 0.01))["effects"]
    idata = fit(bambi.Model(f"y ~ x + {term}", DATA, **options), LINE | {term: effects})
    problem = Result.of(idata).problem
    assert problem.predictors == ["x", "k"] and problem.data.is_factor[1] == is_factor
    found = dp.predict(idata, pd.DataFrame({"x": 0.0, "k": [0, 10, 20]}))["mean"]
    expected = LINE["Intercept"].mean() + np.array([0, 1, 3 if is_factor else 1])
    np.testing.assert_allclose(found, expected, atol=0.07)


@pytest.mark.parametrize("family", ["cumulative", "sratio"])
def test_an_ordered_response_has_the_chances_of_its_levels(family):
    data = pd.DataFrame({"x": X, "y": np.digitize(DATA["y"], [6, 8]), "n": 2})
    ordered = data.assign(y=pd.Categorical(data["y"], ordered=True))
    draws = around(x=(1.5, 0.1), threshold=([0.5, 2.5], 0.1))

    def chances(x):
        first, second = special.expit(draws["threshold"].T[..., None] - np.outer(draws["x"], x))
        second = second if family == "cumulative" else first + (1 - first) * second
        return np.array([first, second - first, 1 - second])

    trace = trace_of(draws)
    trace["posterior"].coords["threshold_dim"] = [0, 1]
    model = bambi.Model("y ~ x", ordered, family=family)
    idata = fit(model, trace, data, family="binomial", trials="n")
    assert_density(idata, np.log(chances(X)[data["y"], :, np.arange(60)]).T)
    expected = np.arange(3) / 2 @ chances(NEW["x"]).mean(axis=1)
    np.testing.assert_allclose(dp.predict(idata, NEW)["mean"], expected, rtol=1e-6)
    as_levels = dp.check(dp.Sampled(model, trace), random_seed=0, cores=1)
    assert "odds" in as_levels["calibration"].attrs["p_values"]
    np.testing.assert_allclose(dp.predict(as_levels, NEW)["mean"], 2 * expected, rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.3, 1.5])
def test_a_negative_binomial_predicts_its_own_mean(alpha):
    draws = around(Intercept=(1.5, 0.1), a=(1, 0.1), alpha=(alpha, 0.03))
    model = bambi.Model("wide ~ a", COUNTS, family="negativebinomial")
    found = dp.predict(fit(model, draws, COUNTS, "wide ~ a"), NEW)["mean"]
    expected = np.exp(draws["Intercept"][:, None] + np.outer(draws["a"], NEW["a"])).mean(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.003)


RATE = around(Intercept=(0.3, 0.05), a=(0.8, 0.05))


def test_an_offset_is_the_exposure_unless_that_would_change_another_candidate():
    model = bambi.Model("count ~ a + offset(np.log(time))", COUNTS, family="poisson")
    alone, told = (fit(model, RATE, COUNTS, "count ~ a", **k) for k in ({}, {"exposure": "time"}))
    assert settings(alone)["specification"] == settings(told)["specification"]
    assert Result.of(alone).problem.predictors == ["a"]
    again = dp.evaluate(alone, "count ~ a", COUNTS, candidates={"ours": "a"}, **QUIET)
    assert Result.of(again).problem.data.counts.offset.any()
    with pytest.warns(dp.DProbWarning, match="give exposure='time'"):
        beside = fit(model, RATE, COUNTS, "count ~ a", family="poisson", others={"ours": "a"})
    problem = Result.of(beside).problem
    assert problem.predictors == ["a", "time"] and not problem.data.counts.offset.any()
    pd.testing.assert_frame_equal(dp.predict(alone, NEW), dp.predict(beside, NEW, "m"))


def test_an_offset_of_events_goes_into_the_formula():
    model = bambi.Model("binary ~ a + offset(b)", COUNTS, family="bernoulli")
    problem = Result.of(fit(model, RATE, COUNTS, "binary ~ a")).problem
    assert problem.predictors == ["a"]
    np.testing.assert_array_equal(problem.data.counts.offset, COUNTS["b"])


def test_an_exposure_with_a_coefficient_of_its_own_is_a_predictor_too():
    model = bambi.Model("count ~ a + log(time)", COUNTS, family="poisson")
    draws = RATE | around(**{"log(time)": (1, 0.05)})
    idata = fit(model, draws, COUNTS, "count ~ a", exposure="time")
    assert Result.of(idata).problem.predictors == ["a", "time"]


def test_trials_are_those_of_the_response():
    model = bambi.Model("p(events, n) ~ a", COUNTS, family="binomial")
    idata = fit(model, RATE, COUNTS, "events ~ a")
    np.testing.assert_array_equal(Result.of(idata).problem.data.counts.trials, COUNTS["n"])
    expected = special.expit(RATE["Intercept"][:, None] + np.outer(RATE["a"], NEW["a"]))
    np.testing.assert_allclose(dp.predict(idata, NEW)["mean"], expected.mean(axis=0), rtol=1e-3)
    with pytest.raises(dp.InputError, match="trials in row 0, and the response has not"):
        fit(model, RATE, COUNTS.assign(m=COUNTS["n"] + 1), "events ~ a", trials="m")
