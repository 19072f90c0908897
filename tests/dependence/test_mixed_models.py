"""Events and counts of related rows, against dense formulas and quadrature."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, fixed
from related import STRUCTURES, panel, written_out
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp

import dprob_mcmc as dp
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.results.record import Result

DATA = panel(15, 8)


def dense_laplace(y, mean, covariance):
    """A Poisson log likelihood, with normal log means integrated out, and their mode."""
    eta = np.log(y + 0.5)
    for _ in range(50):
        weights = np.exp(eta)
        alpha = np.linalg.solve(covariance + np.diag(1 / weights), eta - mean + y / weights - 1)
        eta = mean + covariance @ alpha
    log_det = np.linalg.slogdet(np.eye(len(y)) + covariance * weights)[1]
    return stats.poisson.logpmf(y, np.exp(eta)).sum() - (alpha @ (eta - mean) + log_det) / 2, eta


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize("name", ["slopes", "everything"])
def test_the_references_likelihood_and_its_gradient(name, approximation):
    effects, options = STRUCTURES[name]
    idata = fixed(
        f"count ~ x{effects}", DATA, family="poisson", approximation=approximation, **options
    )
    reference, y = Result.of(idata).reference, DATA["count"].to_numpy()
    laplace, point = reference.laplace, reference.points[0]
    assert not laplace.family.auxiliary
    x = (DATA["x"].to_numpy() - DATA["x"].min()) / np.ptp(DATA["x"])
    kernel = 100 + 4 * np.exp(-(np.subtract.outer(x, x) ** 2) / 2 / 0.7**2)
    covariance = kernel + written_out(DATA, laplace.structure.estimates(point[:-2]))
    expected, eta = dense_laplace(y, laplace.level, covariance)
    value, gradient = laplace.value_and_gradient(point)
    base = laplace.family.log_base(y.astype(float), np.ones(len(y))).sum()
    # A low rank leaves out at most 0.05 noise variances.
    assert value + base == pytest.approx(expected, abs=1e-4 if approximation == "exact" else 0.03)
    np.testing.assert_allclose(
        gradient, approx_fprime(point, laplace.log_likelihood, 1e-4), atol=0.01
    )
    # The prediction has the coefficients' own mode, which is a small step from the joint one.
    mode = laplace.solved(point).mode
    np.testing.assert_allclose(mode.eta, eta, atol=0.01)
    predicted = dp.predict(idata, DATA, "reference")["mean"]
    expected = laplace.level + mode.marginal.position.moved
    np.testing.assert_allclose(np.log(predicted), expected, atol=0.01)


def test_the_gradient_in_a_familys_parameters():
    data = DATA.assign(count=DATA["count"] * np.random.default_rng(0).poisson(2, len(DATA)))
    reference = Result.of(fixed("count ~ x + (1 | g)", data, family="poisson")).reference
    laplace, point = reference.laplace, reference.points[0] + 0.3
    assert laplace.family.auxiliary
    differences = approx_fprime(point, laplace.log_likelihood, 1e-4)
    np.testing.assert_allclose(laplace.value_and_gradient(point)[1], differences, atol=0.02)


def test_estimates_agree_with_the_exact_maximum_likelihood():
    y, x, g = DATA["count"].to_numpy(), DATA["x"].to_numpy(), pd.factorize(DATA["g"])[0]
    nodes, weights = normal_rule(120)

    def depth(point):
        eta = (point[0] + point[1] * x)[:, None] + np.exp(point[2]) * nodes
        by_group = np.eye(15)[g].T @ stats.poisson.logpmf(y[:, None], np.exp(eta))
        return -logsumexp(by_group, axis=1, b=weights).sum()

    best = minimize(depth, [0.0, 0.1, -0.5])
    listed = {"groups": "x + (1 | g)", "none": "x"}
    idata = eb("count ~ x", DATA, family="poisson", candidates=listed)
    ours = dp.coefficients(idata, "groups")
    # Laplace's method is good to about 0.01 with two dozen counts in a group.
    np.testing.assert_allclose(ours["mean"], [*best.x[:2], np.exp(best.x[2])], atol=0.015)
    plain = minimize(lambda point: depth([*point, -30]), [0.0, 0.1])
    gain, scores = plain.fun - best.fun, dp.summary(idata)["log_dprob"]
    aic = dp.classical_weights(idata, "aic")
    assert np.log(aic["groups"] / aic["none"]) == pytest.approx(gain - 1, abs=0.1)
    assert scores["groups"] - scores["none"] == pytest.approx(gain - 0.5, abs=0.5)
    assert dp.decompose(idata, "none")["kl"]["dependence"] * len(y) == pytest.approx(gain, abs=0.1)


def test_with_no_group_effects_to_find_the_weights_are_those_of_plain_models():
    data = panel(15, 8, sd=0.0, seed=1)
    listed = {"both": "x + z", "x": "x", "z": "z"}
    scores = [
        dp.summary(eb(f"event ~ x + z{effects}", data, family="bernoulli", candidates=listed))[
            "log_dprob"
        ]
        for effects in ("", " + (1 | g)")
    ]
    # The references differ by a small variance, and the seams by the skew of a posterior.
    np.testing.assert_allclose(*((s - s["both"])[list(listed)] for s in scores), atol=0.4)


def test_predictions_for_a_known_group_a_new_one_and_the_population():
    idata = eb("count ~ x + (1 | g)", DATA, family="poisson")
    level, slope, sd = dp.coefficients(idata, "x")["mean"]
    predicted = dp.predict(idata, pd.DataFrame({"x": 2.0, "g": [None, "other"]}), "x")
    expected = np.exp(level + 2 * slope + np.array([0, sd**2 / 2]))
    np.testing.assert_allclose(predicted["mean"], expected, rtol=1e-4)
    assert predicted["upper"][1] > 1.5 * predicted["upper"][0]
    covariance = written_out(DATA, {"sd(Intercept | g)": sd})
    eta = dense_laplace(DATA["count"].to_numpy(), level + slope * DATA["x"].to_numpy(), covariance)[
        1
    ]
    np.testing.assert_allclose(np.log(dp.predict(idata, DATA, "x")["mean"]), eta, atol=2e-3)


def test_overdispersion_within_groups_is_found_and_mended():
    data = panel(20, 10)
    data["count"] = np.random.default_rng(0).negative_binomial(1.5, 1.5 / (2.5 + data["count"]))
    idata = eb("count ~ x + (1 | g)", data, family="poisson", always="x")
    assert dp.calibrate(idata, None, 59, 0, **QUIET).p_values["dispersion"] < 0.02
    assert 'Use family="negative_binomial". The test then finds no fault' in " ".join(
        dp.describe(idata).split()
    )
