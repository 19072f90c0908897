"""PyMC and Bambi models as candidates."""

import copy
import pickle
import warnings

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
import xarray as xr
from helpers import QUIET, counted, eb, fixed, settings, simulate
from scipy import signal, special, stats

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.step import uncompiled
from dprob_mcmc.support import compat

RUN = {"draws": 500, "tune": 150, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
RUN["nuts_sampler"] = "pymc"
DATA = simulate(lambda a: 9 + 3 * a + a**2, rows=80)
EVENTS = counted(150)


def line(data=DATA, noise=pm.Normal, response=lambda y: y, container=pm.Data):
    with pm.Model() as model:
        a = container("a", ((data["a"] - 0.5) * 2).to_numpy())
        mean = pm.Normal("level", 0, 100) + pm.Normal("slope", 0, 100) * a
        noise(
            "obs", mu=mean, sigma=pm.HalfNormal("sd", 10), observed=response(data["y"].to_numpy())
        )
    return model


def made_up(**draws):
    """A trace of independent normal draws, from each variable's mean and sd."""
    rng = np.random.default_rng(0)
    variables = {
        name: (
            ("chain", "draw", *"k" * np.ndim(mean)),
            rng.normal(mean, sd, (2, 200, *np.shape(mean))),
        )
        for name, (mean, sd) in draws.items()
    }
    return compat.to_container({"posterior": xr.Dataset(variables)})


def named(draws, *names):
    """A trace from an array by chain, draw and variable."""
    variables = {name: (("chain", "draw"), draws[..., i]) for i, name in enumerate(names)}
    return compat.to_container({"posterior": xr.Dataset(variables)})


NEAR = made_up(level=(10.8, 0.1), slope=(2, 0.2), sd=(1, 0.05))


def one(model, trace=NEAR, data=DATA, formula="y ~ a", observed=None, **options):
    return fixed(
        formula, data, candidates={"m": dp.Sampled(model, trace, observed=observed)}, **options
    )


@pytest.fixture(scope="module")
def linear():
    model, other = line(), bambi.Model("y ~ a", DATA)
    trace = pm.sample(model=model, compile_kwargs=uncompiled(), **RUN)
    return {
        "formula": "a",
        "curve": dp.Nonlinear("u + v * a"),
        "pymc": dp.Sampled(model, trace),
        "bambi": dp.Sampled(other, by_bambi(other)),
    }


def by_bambi(model):
    options = {key: value for key, value in RUN.items() if key != "nuts_sampler"}
    return model.fit(inference_method="pymc", compile_kwargs=uncompiled(), **options)


@pytest.fixture(scope="module")
def four(linear):
    return eb("y ~ a", DATA, candidates=linear, mean="constant")


def test_a_line_has_one_divergence_and_one_prediction_however_it_is_given(four):
    assert settings(four)["specification"]["noise"] == "gaussian" and not settings(four)["warnings"]
    # A log likelihood's posterior sd is sqrt(3 / 2), and there are over 400 effective draws.
    found, new = dp.summary(four)["log_dprob"], pd.DataFrame({"a": np.linspace(0.1, 0.9, 100)})
    assert np.abs(found - found["formula"]).max() < 4 * 0.06
    assert np.ptp(dp.check_reference(four)["elpd"][1:]) < 0.4
    for label in found.index:  # the 5% point of 4,096 samples has an error of 0.035 sd
        np.testing.assert_allclose(
            dp.predict(four, new, label), dp.predict(four, new, "formula"), atol=0.15
        )
        assert dp.misfit(four, label)["gap"].item() == pytest.approx(
            dp.misfit(four)["gap"].item(), rel=0.02
        )
    tests = [dp.calibrate(four, label, random_seed=0, **QUIET) for label in found.index]
    assert np.ptp([test.p_value for test in tests]) < 0.14  # four Monte Carlo errors
    # The p-values must agree because the statistics do, and not because all the replicates tie.
    # A quarter of their spread moves a p-value by about 0.1.
    spread = min(test.simulated.std() for test in tests)
    assert np.ptp([test.observed for test in tests]) < spread / 4


def test_the_stated_error_is_the_spread_between_traces_of_one_model():
    rng, model, memory = np.random.default_rng(0), line(), 0.9

    def chained(mean, sd):
        steps = rng.normal(0, sd * np.sqrt(1 - memory**2), (2, 600))
        return ("chain", "draw"), mean + signal.lfilter([1], [1, -memory], steps)[:, 100:]

    def sampled():
        draws = {"level": chained(10.8, 0.1), "slope": chained(2, 0.2), "sd": chained(1, 0.05)}
        return dp.Sampled(model, compat.to_container({"posterior": xr.Dataset(draws)}))

    with pytest.warns(dp.DProbWarning, match="has not converged"):
        found = dp.summary(fixed("y ~ a", DATA, candidates={f"m{i}": sampled() for i in range(12)}))
    # The 99.8% range of an sd of 12 values. Independent draws would state about a third of it.
    errors = found["log_dprob_mcse"].to_numpy()
    assert 0.4 < found["log_dprob"].std() / np.sqrt(np.mean(errors**2)) < 1.7
    moved = found["log_dprob"].to_numpy() + 0.01 * errors * rng.normal(size=(20_000, 12))
    spread = special.softmax(moved, axis=1).std(axis=0) / 0.01  # good to 0.5%
    np.testing.assert_allclose(found["weight_mcse"], spread, rtol=0.025)


def test_a_closed_form_adds_no_error_to_the_others(four):
    found = dp.summary(four)
    errors = found["log_dprob_mcse"].drop("formula")
    assert found.loc["formula", "log_dprob_mcse"] == 0 and errors.between(0.01, 0.2).all()
    assert ((found["log_dprob"] - found.loc["formula", "log_dprob"]).abs() / errors).max() < 4.5


def test_a_logistic_model_has_one_divergence_however_it_is_given():
    with pm.Model() as model:
        odds = pm.Normal("u", 0, 20) + pm.Normal("v", 0, 20) * pm.Data("a", EVENTS["a"].to_numpy())
        pm.Bernoulli("obs", logit_p=odds, observed=EVENTS["binary"])
    other = bambi.Model("binary ~ a", EVENTS, family="bernoulli")
    grid = np.stack(np.meshgrid(np.linspace(-3, 2, 150), np.linspace(-1.5, 3.5, 150)), -1)
    chances = special.expit(grid[..., :1] + grid[..., 1:] * EVENTS["a"].to_numpy())
    logs = stats.bernoulli.logpmf(EVENTS["binary"], chances).sum(-1).ravel()
    evenly = np.searchsorted(special.softmax(logs).cumsum(), (np.arange(1000) + 0.5) / 1000)
    draws = grid.reshape(-1, 2)[np.random.default_rng(0).permutation(evenly).reshape(2, 500)]
    kinds = {
        "formula": "a",
        "pymc": dp.Sampled(model, named(draws, "u", "v")),
        "bambi": dp.Sampled(other, named(draws, "Intercept", "a")),
    }
    idata = eb("binary ~ a", EVENTS, family="bernoulli", candidates=kinds)
    found, new = dp.summary(idata)["log_dprob"], pd.DataFrame({"a": [0.5, 1.5]})
    # The draws are exact, and the formula's normal posterior errs by the order of 1 / sqrt(150).
    assert np.abs(found - found["formula"]).max() < 0.2
    assert found["bambi"] == pytest.approx(found["pymc"], abs=1e-6)
    for label in ("pymc", "bambi", "average"):
        np.testing.assert_allclose(
            dp.predict(idata, new, label), dp.predict(idata, new, "formula"), atol=0.03
        )
    assert dp.calibrate(idata, "pymc", random_seed=0, **QUIET).simulation == "draw"
    assert "predicted probabilities" in " ".join(dp.describe(idata).split())


def test_bambi_with_groups_and_a_modelled_variance_has_its_own_log_likelihood():
    rng, g = np.random.default_rng(0), np.arange(80) % 5 * 10
    data = DATA.assign(g=g, y=DATA["y"] + 2 * rng.normal(size=50)[g])
    model = bambi.Model(bambi.Formula("y ~ a + (a | g)", "sigma ~ a"), data)
    trace = model.fit(
        60, tune=60, chains=1, progressbar=False, random_seed=0, inference_method="pymc"
    )
    result = Result.of(one(model, trace, data))
    assert result.problem.predictors == ["a", "g"] and result.problem.data.is_factor[1]
    own = result.problem.candidates.at_rows(0)
    moved = data.assign(y=data["y"] + 0.7)
    expected = model.compute_log_likelihood(trace, data=moved, inplace=False)["log_likelihood"]["y"]
    found = own.log_density(moved[["y"]].to_numpy())[:, 0]
    np.testing.assert_allclose(found, expected.mean(["chain", "draw"]), atol=0.03)
    new = data.iloc[[7, 3]]
    means = model.predict(trace, data=new, inplace=False)["posterior"]["mu"].mean(["chain", "draw"])
    np.testing.assert_allclose(dp.predict(result, new)["mean"], means, atol=0.1)
    assert own.has_own_noise and "has not converged" in " ".join(result.settings["warnings"])


@pytest.mark.parametrize("kind", ["count", "wide", "events"])
def test_a_model_of_counts_has_the_divergence_of_our_own(kind, tmp_path):
    family = {"count": "poisson", "wide": "negative_binomial", "events": "binomial"}[kind]
    options = {"family": family} | ({"trials": "n"} if kind == "events" else {"exposure": "time"})
    ours = eb(f"{kind} ~ a", EVENTS, candidates={"ours": "1"}, **options)
    level = dp.coefficients(ours).loc["Intercept", ["mean", "sd"]]
    with pm.Model() as model:
        eta = pm.Flat("level")
        mean = pm.math.exp(eta + pm.Data("offset", np.log(EVENTS["time"].to_numpy())))
        if kind == "events":
            pm.Binomial("obs", EVENTS["n"].to_numpy(), logit_p=eta, observed=EVENTS[kind])
        elif kind == "count":
            pm.Poisson("obs", mean, observed=EVENTS[kind])
        else:
            share = np.exp(
                2 * Result.of(ours).problem.candidates.at_rows(0).family.parameter("overdispersion")
            )
            pm.NegativeBinomial("obs", mu=mean, alpha=1 / share.item(), observed=EVENTS[kind])
    trace = made_up(level=(0, 1))
    draws = stats.norm(*level).ppf((np.random.default_rng(0).permutation(400) + 0.5) / 400)
    trace["posterior"]["level"].values[:] = draws.reshape(2, 200)
    both = dp.evaluate(
        ours,
        f"{kind} ~ a",
        EVENTS,
        candidates={"ours": "1", "m": dp.Sampled(model, trace)},
        **QUIET,
    )
    found = dp.summary(both)["log_dprob"]
    # Ours pays half a nat for a dispersion that this one is given.
    assert found["m"] - found["ours"] == pytest.approx(0.5 * (kind == "wide"), abs=0.1)
    np.testing.assert_allclose(
        dp.predict(both, EVENTS[3:9], "m"), dp.predict(both, EVENTS[3:9], "ours"), rtol=0.02
    )
    dp.save(both, tmp_path / "r.nc")
    loaded = dp.load(tmp_path / "r.nc")
    assert dp.calibrate(loaded, "m", random_seed=0, **QUIET).p_values["mean"] < 0.05
    dp.calibrate(both, "m", random_seed=0, **QUIET)
    assert dp.describe(loaded) == dp.describe(both) and dp.misfit(loaded, "m")["share"].item() > 0.9
    assert len(dp.plot_fit(loaded, "m").axes) == 2


def test_a_bambi_offset_is_the_exposure():
    model = bambi.Model("count ~ a + offset(log(time))", EVENTS, family="poisson")
    glm = sm.GLM.from_formula(
        "count ~ a", EVENTS, family=sm.families.Poisson(), exposure=EVENTS["time"]
    )
    fitted = glm.fit()
    draws = np.random.default_rng(0).multivariate_normal(
        fitted.params, fitted.cov_params(), (2, 500)
    )
    kinds = {"formula": "a", "bambi": dp.Sampled(model, named(draws, *glm.exog_names))}
    idata = eb("count ~ a", EVENTS, family="poisson", exposure="time", candidates=kinds)
    found = dp.summary(idata)
    assert Result.of(idata).problem.predictors == ["a"]
    gap = found.loc["bambi", "log_dprob"] - found.loc["formula", "log_dprob"]
    assert abs(gap) < 4 * found.loc["bambi", "log_dprob_mcse"] < 0.5
    new = pd.DataFrame({"a": [1.0, 1.0], "time": [1.0, 3.0]})
    # The log of the mean has an sd of about 0.03, so 1,000 draws fix it to 0.001.
    np.testing.assert_allclose(
        dp.predict(idata, new, "bambi")["mean"],
        fitted.predict(new, exposure=new["time"]),
        rtol=0.005,
    )


def test_a_saved_result_has_all_but_the_live_model(four, linear, tmp_path):
    dp.save(four, tmp_path / "r.nc")
    loaded = dp.load(tmp_path / "r.nc")
    assert dp.describe(loaded) == dp.describe(four)
    pd.testing.assert_frame_equal(dp.coefficients(loaded, "bambi"), dp.coefficients(four, "bambi"))
    dp.report(loaded, tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("a sampled model") == 2
    for without in (loaded, pickle.loads(pickle.dumps(four))):
        with pytest.raises(dp.InputError, match=r"'pymc': This needs the live model.*evaluate"):
            dp.predict(without, DATA[:2], "pymc")
    expected = dp.predict(four, DATA[:2])
    for live in (
        copy.deepcopy(four),
        dp.evaluate(loaded, "y ~ a", DATA, candidates=linear, **QUIET),
    ):
        pd.testing.assert_frame_equal(dp.predict(live, DATA[:2]), expected)
    four.to_netcdf(tmp_path / "arviz.nc")
    assert dp.describe(dp.load(tmp_path / "arviz.nc")) == dp.describe(four)


def test_a_model_of_a_transformed_response_is_scored_through_its_jacobian():
    trace = made_up(level=(2.37, 0.01), slope=(0.18, 0.02), sd=(0.1, 0.005))
    models = {"log": line(response=np.log), "lognormal": line(noise=pm.LogNormal)}
    idata = fixed("y ~ a", DATA, candidates={k: dp.Sampled(m, trace) for k, m in models.items()})
    assert settings(idata)["response"] == "log(y)"
    assert np.ptp(dp.summary(idata)["log_dprob"]) < 1e-3
    np.testing.assert_allclose(*(dp.predict(idata, DATA[:3], label) for label in models), rtol=0.01)


def test_constants_in_a_model_predict_only_its_own_rows():
    idata = one(line(container=lambda _, values: values))
    expected = 10.8 + 2 * (2 * DATA["a"][5:8] - 1)
    np.testing.assert_allclose(dp.predict(idata, DATA[5:8])["mean"], expected, atol=0.08)
    with pytest.raises(dp.InputError, match=r"pm\.Data"):
        dp.predict(idata, pd.DataFrame({"a": [0.5]}))
    centring = one(line(container=lambda name, v: (own := pm.Data(name, v)) - own.mean()))
    with pytest.raises(dp.InputError, match="row by row"):
        dp.predict(centring, pd.DataFrame({"a": [0.5]}))


def test_a_pymc_model_brings_its_columns_and_groups_to_the_reference():
    data = DATA.assign(
        site=np.resize([30, 10, 20, 40], 80), b=np.random.default_rng(1).gamma(2, size=80)
    )
    with pm.Model() as model:
        effects = pm.Normal("effect", shape=4)[pm.Data("site", pd.factorize(data["site"])[0])]
        pm.Normal(
            "obs", effects + 0.1 * pm.Data("b", np.log(data["b"].to_numpy())), observed=data["y"]
        )
    idata = one(model, made_up(effect=([9, 10, 11, 12], 0.1)), data)
    specification = settings(idata)["specification"]
    assert set(Result.of(idata).problem.predictors) == {"a", "b", "site"} and specification[
        "groups"
    ] == ["site"]
    new = pd.DataFrame({"a": 0.5, "b": np.e, "site": [10, 30]})
    np.testing.assert_allclose(dp.predict(idata, new)["mean"], [10.1, 9.1], atol=0.07)


def test_a_true_model_of_many_small_groups_is_not_rejected():
    """Its residuals rise with its fitted values, which are shrunk. The posterior here is exact."""
    rng, g = np.random.default_rng(0), np.arange(600) // 2
    data = pd.DataFrame(
        {"a": rng.normal(size=600), "g": g, "y": rng.normal(size=300)[g] + rng.normal(size=600)}
    )
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("effect", shape=300)[g], observed=data["y"])
    idata = one(model, made_up(effect=(np.bincount(g, data["y"]) / 3, 3**-0.5)), data)
    assert dp.calibrate(idata, replicates=399, random_seed=0, **QUIET).p_value > 0.005


def test_a_noise_level_that_is_held_wrong_is_rejected():
    idata = one(line(), made_up(level=(10.8, 0.1), slope=(2, 0.2), sd=(3, 0.01)))
    assert dp.calibrate(idata, random_seed=0, **QUIET).p_values["prior"] < 1e-6


def test_a_trace_from_another_model_is_refused(linear):
    trace = linear["pymc"].trace
    for model, given, message in [
        (line(noise=lambda name, **k: pm.StudentT(name, nu=3, **k)), trace, "log density that it"),
        (line(DATA.assign(y=DATA["y"] + 1)), trace, "observed 'obs' is not the model's"),
        (line(), made_up(level=(0, 1)), "it has no 'slope', 'sd'"),
        (line(), made_up(level=([0, 0], 1), slope=(0, 1), sd=(9, 1)), "other shapes"),
        (bambi.Model("y ~ 1", DATA), linear["bambi"].trace, "this one has no 'a'"),
        (bambi.Model("y ~ a + I(a**2)", DATA), linear["bambi"].trace, "lacks a variable"),
        (bambi.Model("y ~ a", DATA, link="inverse"), linear["bambi"].trace, "another link"),
    ]:
        with pytest.raises(dp.InputError, match=f"from another model.*{message}"):
            one(model, given)


def test_other_rows_and_other_responses_are_refused(linear):
    gap = DATA.assign(b=[np.nan, *range(79)])
    for data, formula, message in [
        (DATA.assign(y=DATA["y"] * 2), "y ~ a", "not the data's response: in row 0"),
        (DATA[::-1], "y ~ a", "in another order"),
        (gap, "y ~ a + b", "1 of the data's were dropped for missing values"),
        (DATA[1:], "y ~ a", "fitted to 80 rows, and the data have 79"),
    ]:
        for own in (linear["pymc"], linear["bambi"]):
            with pytest.raises(dp.InputError, match=message):
                one(own.model, own.trace, data, formula)
    with pytest.raises(dp.InputError, match="other values of 'a'"):
        one(linear["bambi"].model, linear["bambi"].trace, DATA.assign(a=DATA["a"] ** 2))
    with pytest.raises(dp.InputError, match="continuous density"):
        one(line(), data=DATA.assign(y=DATA["y"].round()), family="poisson")


Y = DATA["y"].to_numpy()
FAULTY = {
    "hidden in the Potential 'p'": lambda m: pm.Potential("p", pm.logp(pm.Normal.dist(m), Y)),
    "hidden in the Potential 'q'": lambda m: (
        pm.Normal("o", m, observed=Y),
        pm.Potential("q", -((Y - m) ** 2)),
    ),
    "as in an autoregression": lambda m: pm.Normal("o", m * np.r_[0, Y[:-1]], observed=Y),
    "multivariate or time-series": lambda m: pm.MvNormal("o", m + 0 * Y, np.eye(80), observed=Y),
    "density is zero at a response of": lambda m: pm.Uniform(
        "o", m - 6 + Y.round(), m + 6 + Y.round(), observed=Y
    ),
    "observes 'o', 'p'. Name one": lambda m: [pm.Normal(name, m, observed=Y) for name in "op"],
    "observes nothing": lambda m: None,
    "edge of what it allows": lambda m: pm.Censored(
        "o", pm.Normal.dist(m + 10), Y.min(), None, observed=Y
    ),
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_model_with_no_density_by_row_is_refused(message):
    with pm.Model() as model:
        FAULTY[message](pm.Normal("m"))
    with pytest.raises(dp.InputError, match=message):
        one(model, made_up(m=(0, 0.1)))


def test_one_of_several_observed_variables_can_be_named_and_a_lag_can_be_a_column():
    data = DATA.assign(before=np.r_[10, Y[:-1]])
    with pm.Model() as model:
        share = pm.Normal("m")
        pm.Normal("other", share, observed=[0.1, 0.2])
        pm.Normal("o", 10 + share * data["before"].to_numpy(), observed=Y)
    idata = one(model, made_up(m=(0.08, 0.01)), data, observed="o")
    assert Result.of(idata).problem.predictors == ["a", "before"]


def test_what_is_not_a_model_or_a_trace_is_refused():
    with pytest.raises(dp.InputError, match=r"pymc\.Model or a bambi\.Model, not str"):
        one("y ~ a")
    with pytest.raises(dp.InputError, match="ArviZ data with a posterior"):
        one(line(), {"level": [1, 2]})


def test_workers_give_the_same_answers_and_need_no_model_of_the_users(linear):
    options = {"draws": 140, "tune": 20, "chains": 2, "random_seed": 0, "progressbar": False}
    found = []
    for cores in (1, 2):
        with warnings.catch_warnings(action="ignore", category=dp.DProbWarning):
            idata = dp.fit("y ~ a", DATA, candidates=linear, cores=cores, **options)
        test = dp.calibrate(idata, "pymc", 39, random_seed=0, cores=cores, progressbar=False)
        found.append([*dp.summary(idata)["log_dprob"], test.p_value])
    assert found[0] == pytest.approx(found[1], rel=1e-9)
