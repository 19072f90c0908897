"""The stochastic search, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, fixed, random_trace

import dprob_mcmc as dp
from dprob_mcmc.candidates.sets import Scorer
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.search import search


def correlated(terms, rows=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, terms))
    for i in range(1, terms):
        x[:, i] = 0.9 * x[:, i - 1] + 0.44 * x[:, i]
    data = pd.DataFrame(x, columns=[f"x{i}" for i in range(terms)])
    return data.assign(y=x[:, 1] - x[:, 5] + 0.4 * x[:, 7] + rng.normal(size=rows))


def agree(found, exact):
    """The errors are estimated from 32 chains."""
    gaps = (found["probability"] - exact["probability"]).abs()
    assert gaps.max() < 0.01 and (gaps <= 4.5 * found["mcse"] + 1e-4).all()


OPTIONS = [
    ("y ~ .", {"g": 50, "model_prior": ("beta_binomial", 1, 2)}),
    ("y ~ . + x1:x5 + x5:x7 + poly(x2, 2) - x2", {"always": "x3", "max_terms": 6}),
]


@pytest.mark.parametrize(("formula", "options"), OPTIONS)
def test_the_search_finds_what_enumeration_does(formula, options, tmp_path):
    data = correlated(11)
    found, exact = (
        fixed(formula, data, bandwidth=3, search=s, **options) for s in ("stochastic", "exact")
    )
    for estimator in (1, 2):
        agree(dp.inclusion(found, estimator), dp.inclusion(exact, estimator))
        ours, theirs = (dp.summary(own, estimator).head(5) for own in (found, exact))
        assert list(ours.index) == list(theirs.index)
        np.testing.assert_allclose(ours["log_dprob"], theirs["log_dprob"])
        assert ((ours["weight"] - theirs["weight"]).abs() < 4.5 * ours["weight_mcse"]).all()
        assert dp.effective_models(found, estimator) == pytest.approx(
            dp.effective_models(exact, estimator), rel=0.1
        )
    np.testing.assert_allclose(dp.inclusion(found)["prior"], dp.inclusion(exact)["prior"])
    agree(dp.inclusion(found, weights="jzs"), dp.inclusion(exact, weights="jzs"))
    dp.save(found, tmp_path / "r.nc")
    loaded = dp.load(tmp_path / "r.nc")
    assert dp.describe(loaded) == dp.describe(found) and "and from many agree" in " ".join(
        dp.describe(loaded).split()
    )
    for using, tolerance in (
        ("average", 0.05),
        ("x3 + x9", 1e-9),
    ):  # 2,048 models, which differ by 0.3
        np.testing.assert_allclose(
            *(dp.predict(own, data[:4], using) for own in (loaded, exact)), atol=tolerance
        )


def test_a_search_has_traces_over_the_draws():
    data, trace = correlated(8), random_trace(8)
    trace = trace / 4 + 2  # about as spread out as a posterior
    found, exact = (
        dp.inclusion(dp.evaluate(trace, "y ~ .", data, search=s, **QUIET))
        for s in ("stochastic", "exact")
    )
    np.testing.assert_allclose(found[["lower", "upper"]], exact[["lower", "upper"]], atol=0.06)


def test_generalised_linear_subsets_are_searched_too():
    formula, options = (
        "count ~ a * f + b + n",
        {"family": "poisson", "exposure": "time", "bandwidth": 3},
    )
    found, exact = (
        fixed(formula, counted(100), search=s, **options) for s in ("stochastic", "exact")
    )
    agree(dp.inclusion(found), dp.inclusion(exact))
    agree(dp.inclusion(found, weights="bic"), dp.inclusion(exact, weights="bic"))


def test_more_predictors_than_rows_and_than_bits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 70))).add_prefix("x")
    data["y"] = 3 * data["x2"] - 3 * data["x68"] + rng.normal(size=40)
    widths = {name: 2 if name in ("x2", "x68") else 1e3 for name in data if name != "y"}
    with pytest.warns(dp.DProbWarning, match="no model has more than 19"):
        idata = fixed("y ~ .", data, bandwidth=widths, scale=30, model_prior=("bernoulli", 0.02))
    assert dp.summary(idata).index[0] == "x2 + x68"
    assert list(dp.coefficients(idata, "median").index) == ["Intercept", "x2", "x68"]
    with pytest.raises(dp.InputError, match="an exact search takes at most 30"):
        fixed("y ~ .", data, search="exact")
    with pytest.raises(dp.InputError, match="too few rows for max_terms=39"):
        fixed("y ~ .", data, max_terms=39)


def test_runs_that_cannot_meet_are_reported():
    space = Result.of(fixed("y ~ .", correlated(8), search="stochastic")).problem.space
    barrier = Scorer(lambda chosen: 10.0 * (chosen.sum(axis=1) - 4) ** 2, lambda _: 1e9)
    errors = search(space, barrier, np.ones((8, 8)), 256).errors
    assert not errors.agree and "runs that disagree" in errors.warnings()[0]
