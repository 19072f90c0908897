"""Priors on the models, the rival weights, and the median-probability model."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, fixed, mixed, random_trace, simulate
from scipy import integrate, optimize, stats
from scipy.special import softmax

import dprob_mcmc as dp
from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.cli.main import main

DATA = simulate(lambda a, b, c, d: 3 * a + 0.8 * b, rows=50, predictors=4)
PRIORS = {
    ("bernoulli", 0.2): lambda has: 0.25 ** has.sum(axis=1),
    ("beta_binomial", 1, 3): lambda has: (
        stats.betabinom(4, 1, 3).pmf(has.sum(axis=1)) / stats.binom(4, 0.5).pmf(has.sum(axis=1))
    ),
}


def members(labels, terms="abcd"):
    return np.array([[term in label.split(" + ") for term in terms] for label in labels])


@pytest.mark.parametrize(
    ("prior", "most"), [*product(PRIORS, [None, 2]), (("bernoulli", {"c": 0.9}), 3)]
)
def test_a_prior_changes_the_weights_and_not_the_d_probabilities(prior, most):
    trace = random_trace(4)
    flat, idata = (
        dp.evaluate(trace, "y ~ .", DATA, **k, **QUIET)
        for k in ({}, {"model_prior": prior, "max_terms": most})
    )
    found = dp.summary(idata)
    has = members(found.index)
    assert len(found) == (members(dp.summary(flat).index).sum(axis=1) <= (most or 4)).sum()
    odds = 9.0 ** has[:, 2] if isinstance(prior[1], dict) else PRIORS[prior](has)
    np.testing.assert_allclose(found["log_dprob"], dp.summary(flat)["log_dprob"][found.index])
    expected = softmax(found["log_dprob"] + np.log(odds))
    np.testing.assert_allclose(found["weight"], expected)
    assert found["weight"].is_monotonic_decreasing
    np.testing.assert_allclose(dp.inclusion(idata)["probability"], expected @ has)
    np.testing.assert_allclose(dp.inclusion(idata)["prior"], odds @ has / odds.sum())
    bic = dp.classical_weights(flat, "bic")[found.index] * odds
    np.testing.assert_allclose(dp.classical_weights(idata, "bic")[found.index], bic / bic.sum())
    with pytest.warns(dp.DProbWarning, match="had model_prior="):
        dp.evaluate(idata, "y ~ .", DATA, **QUIET)


def test_the_prior_allows_for_interactions_kept_terms_and_lists():
    found = dp.inclusion(fixed("y ~ a * b + c", DATA, always="c"))["prior"]
    assert found.to_dict() == pytest.approx({"a": 0.6, "b": 0.6, "c": 1, "a:b": 0.2})
    assert len(dp.summary(fixed("y ~ a * b + c", DATA, always="c", max_terms=2))) == 3
    listed = fixed(
        "y ~ .", DATA, candidates={"one": "a", "two": "a + b"}, model_prior=("bernoulli", 0.2)
    )
    assert dp.inclusion(listed)["prior"].to_dict() == pytest.approx({"a": 1, "b": 0.2})
    events = fixed("binary ~ a + b + f", counted(), family="bernoulli", max_terms=1)
    assert set(dp.summary(events).index) == {"1", "a", "b", "f"}


@pytest.mark.parametrize(
    ("method", "density"),
    [
        ("jzs", lambda g, n: stats.invgamma.pdf(g, 0.5, scale=n / 2)),
        ("hyper_g_n", lambda g, n: (1 + g / n) ** -1.5 / (2 * n)),
    ],
)
@pytest.mark.parametrize("rows", [8, 47, 5000])
def test_a_mixture_of_g_priors_matches_quadrature(method, density, rows):
    cases = [(u, k) for u, k in product([0.999, 0.5, 1e-4], [1, 4, 120]) if k < rows - 2]
    for found, (unexplained, slopes) in zip(
        getattr(classical, method)(*np.transpose(cases), rows), cases, strict=True
    ):

        def ratio(t, found=found, unexplained=unexplained, slopes=slopes):
            log_factor = (rows - 1 - slopes) * np.log1p(np.exp(t)) - (rows - 1) * np.log1p(
                np.exp(t) * unexplained
            )
            return np.exp(min(log_factor / 2 - found + t, 700)) * density(np.exp(t), rows)

        total = integrate.quad(ratio, -20, 60, points=np.arange(-10, 25), limit=200)[0]
        assert total == pytest.approx(1, abs=1e-4)


def test_empirical_bayes_takes_the_likeliest_g():
    idata = fixed("y ~ .", DATA, model_prior=("bernoulli", 0.3))
    labels = dp.summary(idata).index
    has, y = members(labels), DATA["y"] - DATA["y"].mean()
    x = (DATA - DATA.mean())[list("abcd")].to_numpy()
    shares = np.array(
        [((y - x[:, own] @ np.linalg.lstsq(x[:, own], y)[0]) ** 2).sum() for own in has]
    ) / (y @ y)
    sizes = has.sum(axis=1)

    def logs(g):
        return ((49 - sizes) * np.log1p(g) - 49 * np.log1p(g * shares)) / 2 + sizes * np.log(3 / 7)

    local = np.max([logs(g) for g in np.geomspace(1e-6, 1e3, 20000)], axis=0)
    np.testing.assert_allclose(
        dp.classical_weights(idata, "eb_local")[labels], softmax(local), rtol=1e-4
    )
    g = optimize.minimize_scalar(lambda g: -np.logaddexp.reduce(logs(g)), bounds=(0, 1e3)).x
    np.testing.assert_allclose(
        dp.classical_weights(idata, "eb_global")[labels], softmax(logs(g)), rtol=1e-4
    )


def test_the_median_model_has_the_terms_that_are_likelier_than_not():
    idata, new = (
        fixed("y ~ .", DATA, model_prior=("bernoulli", {"d": 0.99, "b": 0.01, "c": 0.01})),
        DATA[:3],
    )
    assert list(dp.inclusion(idata).query("probability > 0.5").index) == ["a", "d"]
    for weights in (None, "bic", dp.summary(idata)["weight"]):
        pd.testing.assert_frame_equal(
            dp.predict(idata, new, "median", weights=weights), dp.predict(idata, new, "a + d")
        )
    named = fixed("y ~ .", DATA, candidates={"median": "b", "other": "a"})
    assert list(dp.coefficients(named, "median").index) == ["Intercept", "b"]


def test_the_plot_of_coefficients_shows_each_mass_at_zero_and_each_density():
    idata = fixed("y ~ a + b + f", mixed())
    table = dp.coefficients(idata)
    for ax in dp.plot_coefficients(idata).axes:
        own, (curve, bar) = table.loc[ax.get_xlabel()], ax.collections
        assert bar.get_segments()[0][1] == pytest.approx([0, 1 - own["probability"]], abs=1e-12)
        x, height = curve.get_paths()[0].vertices.T
        assert height.max() == pytest.approx(own["probability"])
        assert np.average(x, weights=height) * own["probability"] == pytest.approx(
            own["mean"], abs=0.01 * own["sd"] + 1e-3
        )


def test_the_command_line_takes_a_prior_a_size_and_an_interval(tmp_path, capsys):
    DATA.to_csv(data := str(tmp_path / "d.csv"), index=False)
    arguments = [
        "fit",
        data,
        "--response",
        "y",
        "--method",
        "eb",
        "--out",
        out := str(tmp_path / "r.nc"),
    ]
    assert not main([*arguments, "--model-prior", "bernoulli", "c=0.8", "--max-terms", "4"])
    assert dp.inclusion(dp.load(out))["prior"].to_list() == pytest.approx([0.5, 0.5, 0.8, 0.5])
    capsys.readouterr()
    assert not main(
        ["predict", out, data, "--using", "median", "--weights", "jzs", "--interval", "mean"]
    )
    expected = dp.predict(dp.load(out), DATA, "median", weights="jzs", interval="mean")["upper"]
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(expected.iloc[-1])
    assert main([*arguments, "--model-prior", "bernoulli", "half"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_prior": "bernoulli"}, "model_prior must be"),
        ({"model_prior": ("bernoulli", 0)}, "between 0 and 1"),
        ({"model_prior": ("bernoulli", {"a": 1})}, "always="),
        ({"model_prior": ("bernoulli", {"z": 0.1})}, "no column 'z'"),
        ({"model_prior": ("bernoulli", {"a": 0.1}), "always": "a"}, "every model keeps"),
        ({"model_prior": ("beta_binomial", 1, -1)}, "a and b"),
        ({"max_terms": 1, "always": "a + b"}, "every model has 2 terms"),
        ({"max_terms": 2, "candidates": {"m": "a"}}, "apply to subsets"),
        ({"search": "mcmc"}, "search must be one of"),
    ],
)
def test_a_bad_prior_is_refused(options, message):
    with pytest.raises(dp.InputError, match=message):
        fixed("y ~ .", DATA, **options)
