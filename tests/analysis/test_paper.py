"""Values from the paper, from its authors' R code and from BAS."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import DATA, eb, fixed, simulate
from scipy.integrate import quad
from scipy.special import softmax

import dprob_mcmc as dp
from dprob_mcmc.candidates.linear import classical

EXPECTED = pd.read_csv(DATA / "ozone_expected.csv", index_col="model")
BANDWIDTH = [
    2506.09428418425,
    54210.2398113628,
    0.979291362670217,
    1.23220492651138,
    3.35351082905558,
    0.634796002846497,
    0.687569595302312,
    6.44173523118367,
]


@pytest.mark.parametrize(("g", "column"), [(None, "flat"), (330, "g_n")])
def test_all_ozone_divergences(g, column):
    idata = fixed(
        "O3 ~ .", dp.load_ozone(), mean="zero", bandwidth=BANDWIDTH, scale=2.86042887314876, g=g
    )
    for estimator in (1, 2):
        found = -dp.summary(idata, estimator).loc[EXPECTED.index, "log_dprob"]
        np.testing.assert_allclose(found, EXPECTED[f"nkl{estimator}_{column}"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("starts", [1, 6])
def test_empirical_bayes_finds_the_papers_optimum(starts):
    idata = eb("O3 ~ .", dp.load_ozone(), mean="zero", starts=starts)
    first, second = (dp.summary(idata, estimator).iloc[0] for estimator in (1, 2))
    np.testing.assert_allclose(
        np.exp([first["log_dprob"], second["log_dprob"]]), [5.61e-27, 1.65e-22], rtol=0.01
    )
    assert (first.name, round(first["weight"], 3)) == (
        "vh + humidity + temp + ibh + ibt + vis",
        0.074,
    )
    assert (second.name.count("+"), round(second["weight"], 3)) == (7, 0.090)


def test_empirical_bayes_with_the_constant_mean():
    idata = eb("O3 ~ .", dp.load_ozone(), mean="constant")
    found = [dp.summary(idata, estimator)["log_dprob"].iloc[0] for estimator in (1, 2)]
    np.testing.assert_allclose(np.exp(found), [4.25e-27, 1.47e-22], rtol=0.01)


@pytest.mark.parametrize(
    ("column", "arguments"),
    [
        ("unit_information", ["g_prior"]),
        ("g_3", ["g_prior", 3]),
        ("hyper_g", ["hyper_g"]),
        ("bic", ["bic"]),
    ],
)
def test_classical_weights_match_bas(ozone, column, arguments):
    np.testing.assert_allclose(
        dp.classical_weights(ozone, *arguments)[EXPECTED.index], EXPECTED[column], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("rows", "slopes", "unexplained"), [(30, 2, 0.999), (30, 20, 0.5), (5000, 3, 0.2), (50, 0, 1.0)]
)
def test_hyper_g_is_the_integral_over_g(rows, slopes, unexplained):
    found = classical.hyper_g(np.array([unexplained]), np.array([float(slopes)]), rows)[0]

    def integrand(log_g):
        g = np.exp(log_g)
        return (
            np.exp(classical.g_prior(unexplained, slopes, rows, g) - found)
            * 0.5
            * g
            * (1 + g) ** -1.5
        )

    assert quad(integrand, -30, 60, points=[0, 5, 10], limit=200)[0] == pytest.approx(1, rel=1e-6)


def test_exponential_weights():
    data = simulate(lambda a, b: a, 40, 2)
    idata = fixed("y ~ a + b", data)
    weights = dp.classical_weights(idata, "exponential")
    variance = data["y"] @ (data["y"] - dp.predict(idata, data, "reference")["mean"]) / 38
    fits = [smf.ols(f"y ~ {label}", data).fit() for label in weights.index]
    np.testing.assert_allclose(
        weights, softmax([-f.ssr / (4 * variance) - len(f.params) / 2 for f in fits])
    )
    assert dp.effective_models(pd.Series([1, 1, 2])) == pytest.approx(16 / 6)


@pytest.mark.parametrize(
    ("mean", "line", "null"),
    [
        (lambda x: 10 + 10 * x, 0, 1.1168),
        (lambda x: 10, 0, 0),
        (lambda x: 10 + np.sin(30 * np.pi * x), 0.2023, 0.2027),
        (lambda x: 10 * x**5, 0.5594, 0.9948),
        (lambda x: 0.5 * np.log(x), np.log(1 + 0.25 / 4) / 2, np.log(1.25) / 2),
    ],
)
def test_true_divergence(mean, line, null):
    assert [dp.true_divergence(mean, uses) for uses in ([0], [])] == pytest.approx(
        [line, null], abs=6e-5
    )


def test_true_divergence_inverts_only_the_models_own_predictors():
    inputs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200_000)
    found = dp.true_divergence(lambda a, b: a + b, [0], inputs=inputs, noise_sd=2)
    assert found == pytest.approx(np.log1p(0.64 / 4) / 2, abs=0.001)  # four standard errors
