"""The fast KL formulas and the model spaces, against the literal ones."""

import itertools

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, fixed, mixed, random_trace, simulate
from scipy.special import softmax

import dprob_mcmc as dp
from dprob_mcmc.candidates import spaces
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring import weighting


def hat_of(data, names, bandwidth=0.7, scale=2.0, constant=True):
    x = literal.unit(data[names].to_numpy())
    return literal.reference_hat(literal.kernel(x, x, bandwidth, scale), constant)


def design_of(data, label):
    return np.column_stack([np.ones(len(data)), *(data[t] for t in label.split(" + ") if t != "1")])


def n_kl(idata, label):
    return [-dp.summary(idata, estimator).loc[label, "log_dprob"] for estimator in (1, 2)]


@pytest.mark.parametrize(("mean", "g"), list(itertools.product(["constant", "zero"], [None, 3.0])))
@pytest.mark.parametrize("seed", range(2))
def test_every_draw_and_the_averages(mean, g, seed):
    data = simulate(lambda a, b, c: 4 + a + np.sin(5 * b), 30, 3, seed)
    trace, constant = random_trace(3, 4, seed), mean == "constant"
    idata = dp.evaluate(trace, "y ~ .", data, mean=mean, g=g, **QUIET)
    labels = list(idata["dprob"]["model"].to_numpy())
    hats = [
        hat_of(data, list("abc"), bandwidth, scale, constant)
        for bandwidth, scale in zip(
            trace["bandwidth"].to_numpy().reshape(8, 3),
            trace["scale"].to_numpy().ravel(),
            strict=True,
        )
    ]
    candidates = [literal.candidate_hat(design_of(data, label), g, constant) for label in labels]
    expected = -np.array(
        [[literal.n_kl(h, c, data["y"].to_numpy()) for c in candidates] for h in hats]
    ).transpose(0, 2, 1)
    has = np.array([[term in label for term in "abc"] for label in labels])
    by_draw = softmax(expected, axis=-1)
    for name, values in {
        "log_dprob": expected,
        "weight": by_draw,
        "inclusion": by_draw @ has,
    }.items():
        np.testing.assert_allclose(
            idata["dprob"][name].to_numpy().reshape(values.shape), values, atol=1e-9
        )
    for estimator in (1, 2):
        table, logs = dp.summary(idata, estimator).loc[labels], expected[:, estimator - 1]
        weights = softmax(logs.mean(axis=0))  # average the KL, and only then exponentiate
        np.testing.assert_allclose(table["weight"], weights, atol=1e-10)
        np.testing.assert_allclose(table["kl"], -logs.mean(axis=0) / 30, atol=1e-10)
        np.testing.assert_allclose(table["log_dprob_sd"], logs.std(axis=0), atol=1e-9)
        np.testing.assert_allclose(
            table["log_dprob_lower"], np.quantile(logs, 0.05, axis=0), atol=1e-9
        )
        np.testing.assert_allclose(
            dp.inclusion(idata, estimator)["probability"], weights @ has, atol=1e-10
        )
        assert dp.effective_models(idata, estimator) == pytest.approx(1 / (weights**2).sum())


def test_monte_carlo_errors_match_the_spread_between_runs():
    data = simulate(lambda a, b: a + np.sin(4 * b), 20, 2)
    rows = []
    for seed in range(40):
        idata = dp.evaluate(random_trace(2, 25, seed), "y ~ .", data, **QUIET)
        model, term = dp.summary(idata).loc["b"], dp.inclusion(idata).loc["a"]
        rows.append(
            [
                *model[["log_dprob", "weight"]],
                term["probability"],
                *model[["log_dprob_mcse", "weight_mcse"]],
                term["mcse"],
            ]
        )
    rows = np.array(rows)
    # A standard deviation from 40 runs has a relative error of 11%.
    np.testing.assert_allclose(rows[:, :3].std(axis=0) / rows[:, 3:].mean(axis=0), 1, atol=0.35)


@pytest.mark.parametrize("mean", ["constant", "zero"])
def test_listed_candidates_with_general_priors_and_no_intercept(mean):
    data = mixed(40).assign(a=lambda d: 50 + 10 * d["a"])
    covariance = np.array([[4.0, 0.3, 0], [0.3, 0.5, -0.1], [0, -0.1, 2]])
    candidates = {"shrunk": "y ~ a + b", "origin": "0 + a", "log": "y ~ log(b)"}
    idata = fixed(
        "y ~ a + b", data, mean=mean, candidates=candidates, prior_covariance={"shrunk": covariance}
    )
    x, y = design_of(data, "a + b"), data["y"].to_numpy()
    solved = np.linalg.solve(x.T @ x + np.linalg.inv(covariance), x.T)
    hats = {
        "shrunk": x @ solved,
        "origin": literal.candidate_hat(x[:, [1]]),
        "log": literal.candidate_hat(np.column_stack([x[:, 0], np.log(x[:, 2])])),
    }
    for label, hat in hats.items():
        expected = literal.n_kl(hat_of(data, ["a", "b"], constant=mean == "constant"), hat, y)
        np.testing.assert_allclose(n_kl(idata, label), expected, atol=1e-8)
    np.testing.assert_allclose(dp.coefficients(idata, "shrunk")["mean"], solved @ y)
    np.testing.assert_allclose(
        dp.coefficients(idata, "origin")["mean"], np.linalg.lstsq(x[:, [1]], y)[0]
    )
    assert dp.inclusion(idata).loc["log(b)", "probability"] == pytest.approx(
        dp.summary(idata).loc["log", "weight"]
    )


def test_the_reference_sees_each_variable_once_and_a_factor_as_equidistant_levels():
    data = mixed(45)
    idata = fixed("y ~ a + I(a**2) + f + a:f", data)
    assert list(idata["posterior"]["predictor"].to_numpy()) == ["a", "f"]
    x = np.column_stack([literal.unit(data["a"].to_numpy()), pd.factorize(data["f"])[0]])
    hat = literal.reference_hat(literal.kernel(x, x, 0.7, 2.0, [False, True]), True)
    dummies = pd.get_dummies(data["f"]).to_numpy(float)
    candidate = literal.candidate_hat(np.hstack([dummies, dummies * data[["a"]].to_numpy()]))
    np.testing.assert_allclose(
        n_kl(idata, "a + f + a:f"), literal.n_kl(hat, candidate, data["y"].to_numpy())
    )


def test_a_singular_candidate_is_scored_by_its_rank_and_spoils_nothing():
    data = simulate(lambda a, b: a + b, 40, 2).assign(c=lambda d: 1000 + d["a"] - 2 * d["b"])
    with pytest.warns(dp.DProbWarning, match="Aliased columns: 'c'"):
        idata = fixed("y ~ a + b + c", data)
    table, hat = dp.summary(idata), hat_of(data, list("abc"))
    assert table.loc["a + b + c", "rank"] == 3
    assert table["weight"].sum() == pytest.approx(1)
    for label in table.index:
        candidate = literal.candidate_hat(design_of(data - data.mean(), label))
        np.testing.assert_allclose(
            n_kl(idata, label), literal.n_kl(hat, candidate, data["y"].to_numpy()), atol=1e-7
        )
    assert np.isnan(dp.coefficients(idata, "a + b + c").loc["c", "mean"])


def test_a_badly_conditioned_design_matches_its_well_conditioned_twin():
    data = simulate(lambda a: 8 * a**3, 50).assign(a=lambda d: 1990 + 30 * d["a"])
    table = dp.summary(
        fixed("y ~ a", data, candidates={"raw": "a + I(a^2) + I(a^3)", "orthogonal": "poly(a, 3)"})
    )
    assert table.loc["raw", "log_dprob"] == pytest.approx(
        table.loc["orthogonal", "log_dprob"], abs=1e-6
    )


@pytest.mark.parametrize("terms_per_block", [14, 2])
@pytest.mark.parametrize("g", [None, 5.0])
def test_the_walk_agrees_with_direct_fits_on_an_awkward_design(monkeypatch, terms_per_block, g):
    monkeypatch.setattr(spaces, "_TERMS_PER_BLOCK", terms_per_block)
    rng, data = np.random.default_rng(0), mixed(70)
    data = data.assign(
        near=data["a"] + 1e-6 * rng.normal(size=70),
        same=data["a"] + data["b"],
        k=rng.normal(size=70),
    )
    idata = fixed(
        "y ~ near + a*f + b*f + same + a:b + poly(k, 2)",
        data,
        always=["poly(k, 2)"],
        g=g,
        mean="zero",
    )
    result = Result.of(idata)
    problem = result.problem
    statistics = result.reference.solver(problem.geometry.basis).statistics(result.points[0])
    models, scores = (
        np.hstack(part)
        for part in zip(*problem.space.scores(problem.geometry, statistics), strict=True)
    )
    # a, b and f with their three interactions give 18 models, and two free terms make it 72.
    assert len(set(models)) == len(models) == 72
    labels = [problem.space.label(model) for model in models]
    assert all("poly(k, 2)" in label for label in labels)
    for estimator in (1, 2):
        direct = dp.summary(idata, estimator).loc[labels, "log_dprob"]
        np.testing.assert_allclose(scores[estimator - 1], direct, atol=1e-7)


def test_a_streamed_space_agrees_with_one_kept_whole(monkeypatch):
    data = simulate(lambda *x: x[0] + 2 * x[1], 50, 12)
    # About as spread out as a posterior: the intervals' sampling assumes no draw is far from all.
    trace = 2 * random_trace(12, 5) ** 0.5
    monkeypatch.setattr(spaces, "_TERMS_PER_BLOCK", 9)
    streamed = dp.evaluate(trace, "y ~ .", data, **QUIET)
    with pytest.warns(dp.DProbWarning, match="leading models of 4,096"):
        leading_bic = dp.classical_weights(streamed, "bic")
    monkeypatch.setattr(weighting, "ALL_UP_TO", 2**12)
    whole = dp.evaluate(trace, "y ~ .", data, **QUIET)
    table, everything = dp.summary(streamed), dp.summary(whole)
    assert len(table) <= 1024
    assert list(table.index[:512]) == list(everything.index[:512])
    np.testing.assert_allclose(table["weight"], everything.loc[table.index, "weight"])
    np.testing.assert_allclose(leading_bic, dp.classical_weights(whole, "bic")[:512])
    assert f"hold {table['weight'].sum():.1%} of the weight" in dp.describe(streamed)
    np.testing.assert_allclose(
        dp.inclusion(streamed)["probability"], dp.inclusion(whole)["probability"]
    )
    # These come from 2,048 stand-ins, so they are good to about 1 / sqrt(2048) of a model's spread.
    np.testing.assert_allclose(
        dp.inclusion(streamed)["upper"], dp.inclusion(whole)["upper"], atol=0.02
    )
    np.testing.assert_allclose(dp.predict(streamed, data), dp.predict(whole, data), atol=0.05)
