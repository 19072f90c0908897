"""One contract for each registered family, candidate, reference, response and aspect.

Each table here must name everything in the package's own, so a new kind fails until it is added.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUIET, counted, fixed
from scipy import integrate, stats
from scipy.special import expit
from traces import exact_line, trace_of

import dprob_mcmc as dp
from dprob_mcmc.candidates.kinds import CANDIDATES
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.kinds import WAYS
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.reference.kinds import FOR_RELATED_ROWS, REFERENCES
from dprob_mcmc.responses.discrete import discrete
from dprob_mcmc.responses.kinds import RESPONSES
from dprob_mcmc.results.record import Result
from dprob_mcmc.seams.rows import n_kl

DATA = counted(50).assign(x=lambda data: data["a"])
DATA["y"] = 6 + 2 * DATA["x"] + np.random.default_rng(1).normal(size=50)
DATA["share"], DATA["level"] = expit(DATA["y"] / 2 - 4), pd.qcut(DATA["y"], 4, labels=False)
SEEDED = {"random_seed": 0, **QUIET}
TRIALS = {"trials": "n"}

# By family: a response, its options, and SciPy's distribution at a mean or a linear predictor of
# 0.7, with 9 trials and every auxiliary parameter at -0.5.
SIZE = np.exp(1.0)
FAMILY_CASES = {
    "gaussian": ("y", {}, stats.norm(0.7, np.exp(-0.5))),
    "student_t": ("y", {}, None),
    "gamma": ("y", {}, stats.gamma(np.exp(-0.5), scale=0.7 * np.exp(0.5))),
    "beta": ("share", {}, stats.beta(*np.exp(-0.5) * np.array([0.7, 0.3]))),
    "ordinal": ("level", {}, stats.bernoulli(expit(0.7))),
    "generalised_poisson": ("count", {}, None),
    "bernoulli": ("binary", {}, stats.binom(9, expit(0.7))),
    "binomial": ("events", TRIALS, stats.binom(9, expit(0.7))),
    "beta_binomial": ("clustered", TRIALS, stats.betabinom(9, *SIZE * expit([0.7, -0.7]))),
    "poisson": ("count", {}, stats.poisson(np.exp(0.7))),
    "negative_binomial": ("wide", {}, stats.nbinom(SIZE, SIZE / (SIZE + np.exp(0.7)))),
}


def sampled_line():
    with pm.Model() as model:
        mean = pm.Flat("u") + pm.Flat("v") * pm.Data("x", DATA["x"].to_numpy())
        pm.Normal("y", mean, pm.HalfFlat("sd"), observed=DATA["y"].to_numpy())
    return dp.Sampled(model, trace_of(exact_line(DATA, ("u", "v", "sd"), 400)))


CANDIDATE_CASES = {
    "linear": ("y", lambda: "log(y) ~ x"),
    "counts": ("count", lambda: dp.GLM("x", family="poisson")),
    "glm": ("y", lambda: dp.GLM("x", family="gamma")),
    "counts with groups": ("count", lambda: dp.GLM("x + (1 | f)", family="poisson")),
    "glm with groups": ("y", lambda: dp.GLM("x + (1 | f)", family="gamma")),
    "distributional": ("y", lambda: dp.GLM("x", spread="x")),
    "nonlinear": ("y", lambda: dp.Nonlinear("u * exp(v * x)")),
    "sampled": ("y", sampled_line),
}
REFERENCE_CASES = {
    "gaussian": ("y", {}, ("mean",)),
    "flexible": ("y", {"noise": "flexible"}, ("mean", "spread", "shape")),
    "binary": ("binary", {"family": "bernoulli"}, ("mean",)),
    "grouped": ("clustered", {"family": "binomial", **TRIALS}, ("mean", "dispersion")),
    "counts": ("both", {"family": "poisson"}, ("mean", "dispersion", "zeros")),
    "ordered": ("level", {"family": "ordinal"}, ("mean", "odds")),
}


def test_every_kind_has_a_case():
    assert FAMILY_CASES.keys() == FAMILIES.keys()
    assert CANDIDATE_CASES.keys() == CANDIDATES.keys()
    assert REFERENCE_CASES.keys() == REFERENCES.keys() == FOR_RELATED_ROWS.keys()
    assert {family.response for family in FAMILIES.values()} == RESPONSES.keys()
    tested = {name for *_, aspects in REFERENCE_CASES.values() for name in aspects}
    assert tested | {"prior", "outlier", "dependence"} == ASPECTS.keys()


def assert_whole_life(idata, tmp_path):
    """The candidate "m" is scored, tested, costed, predicts its own fit, and survives a file."""
    result = Result.of(idata)
    problem = result.problem
    fitted, draws = problem.candidates.at_rows(result.model("m")), [0]
    assert fitted.replicates in WAYS
    np.testing.assert_allclose(fitted.span.T @ fitted.span, np.eye(fitted.span.shape[1]), atol=1e-8)
    # Whichever seam scored it agrees with the general one. They differ by their quadratures.
    # Related rows have no general seam, and `tests/dependence` checks theirs.
    (rows,) = result.reference.rows(draws)
    stored = idata["dprob"]["log_dprob"].sel(model="m", estimator=1).to_numpy().ravel()[0]
    assert problem.data.structure or -stored == pytest.approx(n_kl(rows, fitted), abs=0.02)
    # A fit with a level has the right mean, but for the bend of its link or its scale.
    predicted, response = dp.predict(idata, DATA, "m"), problem.data.response
    observed = problem.scaling.response.sum()
    assert predicted["mean"] @ response.trials == pytest.approx(observed, rel=0.1)
    assert (predicted["lower"] < predicted["mean"]).all()
    assert (predicted["mean"] < predicted["upper"]).all()
    test = dp.calibrate(idata, "m", 59, **SEEDED)
    assert tuple(test.p_values)[: len(result.aspects)] == result.aspects
    parts = dp.decompose(idata, "m")["kl"]
    assert parts["total"] == pytest.approx(dp.summary(idata).loc["m", "kl"])
    assert len(parts) == 1 or parts.iloc[:-1].sum() == pytest.approx(parts["total"])
    dp.save(idata, tmp_path / "result.nc")
    loaded = dp.load(tmp_path / "result.nc")
    assert dp.describe(loaded) == dp.describe(idata)
    pd.testing.assert_frame_equal(dp.coefficients(loaded, "m"), dp.coefficients(idata, "m"))
    for name in response.plots:
        assert getattr(dp, name)(loaded, "m").get_children()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_a_distribution(name):
    entry, known = FAMILIES[name], FAMILY_CASES[name][2]
    if RESPONSES[entry.response].measure == "discrete":
        family = discrete(name, entry.links[0]).changed(lambda *_: np.array([-0.5]))
        y = np.arange(known.support()[1] + 1.0 if family.is_bounded else 200.0)
        logs = family.log_density(y, np.full(len(y), 0.7), np.full(len(y), 9.0))
        assert np.exp(logs).sum() == pytest.approx(1, abs=1e-10)
        assert known is None or logs == pytest.approx(known.logpmf(y), abs=1e-9)
        return
    family = entry.load()()
    auxiliary = np.full(len(family.first_auxiliary(np.array([1.0, 2.0]), np.ones(2))), -0.5)

    def density(y):
        return np.exp(family.log_density(np.array([y]), np.array([0.7]), auxiliary)).item()

    for chance in (0.2, 0.9):
        end = family.quantile(np.array([chance]), np.array([0.7]), auxiliary).item()
        assert integrate.quad(density, family.lowest, end)[0] == pytest.approx(chance, abs=1e-6)
        above = integrate.quad(density, end, family.highest)[0]
        assert above == pytest.approx(1 - chance, abs=1e-6)
        assert known is None or end == pytest.approx(known.ppf(chance))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_serves_a_candidate(name, tmp_path):
    response, options, _ = FAMILY_CASES[name]
    idata = fixed(f"{response} ~ x", DATA, family=name, candidates={"m": "x"}, **options)
    assert_whole_life(idata, tmp_path)


@pytest.mark.parametrize("name", CANDIDATES)
def test_a_kind_of_candidate_is_served(name, tmp_path):
    response, make = CANDIDATE_CASES[name]
    candidates = {"m": make()}
    if response == "count":  # it is an object only beside another kind
        with pm.Model() as model:
            pm.Poisson("y", pm.HalfFlat("level"), observed=DATA["count"].to_numpy())
        levels = np.random.default_rng(0).gamma(DATA["count"].sum(), 1 / len(DATA), 400)
        candidates["level"] = dp.Sampled(model, trace_of({"level": levels}))
    idata = fixed(f"{response} ~ x", DATA, candidates=candidates)
    assert type(Result.of(idata).problem.candidates.listed[0]) is CANDIDATES[name]
    assert_whole_life(idata, tmp_path)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_is_sampled_restored_and_stated_in_pymc(name, tmp_path):
    response, options, aspects = REFERENCE_CASES[name]
    formula, listed = f"{response} ~ x", {"candidates": {"m": "x"}}
    idata = dp.fit(formula, DATA, draws=10, tune=20, chains=2, **listed, **options, **SEEDED)
    result = Result.of(idata)
    assert (result.problem.specification.noise, result.aspects) == (name, aspects)
    for rows in result.reference.rows([0, 19]):
        np.testing.assert_allclose(rows.distributions.quadrature()[1].sum(axis=1), 1)
    again = dp.evaluate(idata, formula, DATA, **listed, **QUIET)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata))
    model = dp.reference_model(formula, DATA, **listed, **options)
    sampled = {"bandwidth", "scale", *(idata["latent"].data_vars if "latent" in idata else ())}
    assert {variable.name for variable in model.free_RVs} == sampled
    assert_whole_life(idata, tmp_path)


@pytest.mark.parametrize("name", FOR_RELATED_ROWS)
def test_a_reference_serves_related_rows(name, tmp_path):
    response, options, aspects = REFERENCE_CASES[name]
    formula = f"{response} ~ x + (1 | f)"
    idata = dp.fit(formula, DATA, method="eb", candidates={"m": formula}, **options, **QUIET)
    assert Result.of(idata).parts == (*aspects, "dependence")
    assert_whole_life(idata, tmp_path)
    assert dp.plot_dependence(idata).get_lines()
