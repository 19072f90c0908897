"""Group effects in lists of several kinds, and sampled models' predictions for any group."""

import bambi
import numpy as np
import pandas as pd
import pytest
from helpers import eb, fixed
from related import panel
from scipy import special, stats
from scipy.optimize import minimize
from traces import trace_of

import dprob_mcmc as dp
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.support import compat

pytestmark = pytest.mark.filterwarnings("ignore:::bambi")
DATA = panel(15, 8)
NEW = pd.DataFrame({"x": 2.0, "g": ["g03", "other", None]})
EFFECTS = np.linspace(-1.2, 1.8, 15)


def test_a_gaussian_formula_has_the_same_estimates_and_predictions_in_such_a_list():
    listed = {"m": "x + (1 | g)", "curve": dp.Nonlinear("a + b * x")}
    idata, alone = eb("y ~ x", DATA, candidates=listed), eb("y ~ x + (1 | g)", DATA)
    assert dp.summary(idata).index[0] == "m"
    ours, exact = dp.coefficients(idata, "m")[:3], dp.coefficients(alone, "x")[:3]
    # There are 1,024 draws, at 64 values of the parameters.
    np.testing.assert_allclose((ours["mean"] - exact["mean"]) / exact["sd"], 0, atol=0.15)
    np.testing.assert_allclose(ours["sd"][:2], exact["sd"][:2], rtol=0.1)
    np.testing.assert_allclose(dp.predict(idata, NEW, "m"), dp.predict(alone, NEW, "x"), atol=0.12)


@pytest.mark.parametrize("family", ["gamma", "student_t"])
def test_other_noise_has_about_the_exact_maximum_likelihood(family):
    rng, x, g = np.random.default_rng(0), DATA["x"].to_numpy(), pd.factorize(DATA["g"])[0]
    eta = 0.2 * x + 0.6 * rng.normal(size=15)[g]
    y = (
        rng.gamma(5, np.exp(eta) / 5)
        if family == "gamma"
        else eta + 0.5 * rng.standard_t(4, len(x))
    )
    nodes, weights = normal_rule(150)

    def depth(point, has_groups=True):
        means = (point[0] + point[1] * x)[:, None] + has_groups * np.exp(point[2]) * nodes
        size, freedom = np.exp(point[3]), 1 + np.exp(point[4])
        if family == "gamma":
            logs = stats.gamma.logpdf(y[:, None], size, scale=np.exp(means) / size)
        else:
            logs = stats.t.logpdf(y[:, None], freedom, means, size)
        prior = 0 if family == "gamma" else np.log(freedom) - 0.1 * freedom + point[4]
        return -special.logsumexp(np.eye(15)[g].T @ logs, axis=1, b=weights).sum() - prior

    best = minimize(depth, [0.0, 0.2, -0.5, 0.5, 1.0]).x
    listed = {"m": dp.GLM("x + (1 | g)", family=family)}
    ours = dp.coefficients(fixed("y ~ x", DATA.assign(y=y), candidates=listed), "m")[:3]
    # A posterior mean of a standard deviation lies above its maximum likelihood.
    errors = (ours["mean"] - [*best[:2], np.exp(best[2])]) / ours["sd"]
    np.testing.assert_allclose(errors[:2], 0, atol=0.25)
    assert 0 < errors.iloc[2] < 0.6


def bambi_fit(response, family):
    """A model with made-up draws, in which the groups' effects are nearly known."""
    rng = np.random.default_rng(0)
    draws = {"Intercept": rng.normal(1, 0.01, 400), "x": rng.normal(0.1, 0.001, 400)}
    draws |= {"1|g": EFFECTS + rng.normal(0, 0.01, (400, 15)), "1|g_sigma": np.ones(400)}
    draws |= {"sigma": rng.normal(1, 0.01, 400)} if family == "gaussian" else {}
    model = bambi.Model(f"{response} ~ x + (1 | g)", DATA, family=family)
    posterior = compat.to_groups(trace_of(draws, {"1|g": ["g__factor_dim"]}))["posterior"]
    posterior = posterior.assign_coords(g__factor_dim=sorted(DATA["g"].unique()))
    trace = compat.to_container({"posterior": posterior})
    return fixed(f"{response} ~ x", DATA, candidates={"m": dp.Sampled(model, trace)})


def test_a_bambi_model_predicts_for_a_known_group_a_new_one_and_the_population():
    idata = bambi_fit("y", "gaussian")
    with pytest.warns(dp.DProbWarning, match="predicted as new groups"):
        predicted = dp.predict(idata, NEW)
    # Each is from 4,096 simulated responses.
    np.testing.assert_allclose(predicted["mean"], 1.2 + np.array([EFFECTS[3], 0.3, 0.3]), atol=0.06)
    assert stats.norm.cdf(predicted["upper"][1], 1.2 + EFFECTS).mean() == pytest.approx(
        0.95, abs=0.015
    )
    assert dp.predict(idata, NEW[["x"]])["mean"][0] == pytest.approx(1.5, abs=0.06)


def test_the_populations_count_is_that_of_the_average_group():
    predicted = dp.predict(bambi_fit("count", "poisson"), NEW)
    expected = np.exp(1.2) * np.array([np.exp(EFFECTS[3]), np.exp(EFFECTS).mean(), np.exp(0.3)])
    np.testing.assert_allclose(predicted["mean"], expected, rtol=0.02)
    assert predicted["upper"][2] < 1.05 * expected[2] < 0.4 * predicted["upper"][1]
