"""The default reference on far values, skewed predictors and many predictors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import QUIET, eb, fixed, random_trace, settings, simulate

import dprob_mcmc as dp
from dprob_mcmc.reference.warps import Warp, filled_share

SHAPES = {
    "far": lambda rng, n: np.append(rng.uniform(0, 10, n - 1), 9000),
    "far below": lambda rng, n: np.append(rng.normal(size=n - 2), [-999, -999]),
    "far both ways": lambda rng, n: np.append(rng.normal(size=n - 2), [-1e4, 1e9]),
    "lognormal": lambda rng, n: np.exp(2.5 * rng.normal(size=n)),
    "reflected": lambda rng, n: 100 - np.exp(2.5 * rng.normal(size=n)),
    "cauchy": lambda rng, n: np.append(rng.standard_cauchy(n - 2), [-50, 80]),
    "counts": lambda rng, n: np.floor(np.exp(3 * rng.normal(size=n))),
    "doses": lambda rng, n: np.resize([0, 0.1, 1, 10, 100, 1000], n),
}


def table(shape, mean, seed=0, rows=150):
    rng = np.random.default_rng(seed)
    x = SHAPES[shape](rng, rows)
    noise = 0.5 * rng.normal(size=rows)
    return pd.DataFrame({"x": x, "z": rng.uniform(size=rows), "y": mean(x) + noise})


def shape_of(idata):
    specification = settings(idata)["specification"]
    return specification["mean"], list(specification["warps"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_warp_is_monotone_and_spreads_the_rows(shape, seed):
    x = SHAPES[shape](np.random.default_rng(seed), 100 + 400 * seed)
    unit = (x - x.min()) / np.ptp(x)
    warp, beyond = Warp.fit(unit), np.concatenate([[-3, -0.1], np.unique(unit), [1.1, 3]])
    assert (np.diff(warp(beyond)) > 0).all()
    np.testing.assert_allclose(warp(np.array([0.0, 1.0])), [0, 1], atol=1e-12)
    np.testing.assert_allclose(warp.inverse(warp(beyond)), beyond, atol=1e-9)
    assert filled_share(warp(unit)) > 0.5


def test_ordinary_predictors_are_left_alone():
    ozone, rng = dp.load_ozone(), np.random.default_rng(0)
    for x in [*ozone.to_numpy(float).T, rng.normal(size=5000), np.arange(50) < 2]:
        assert Warp.fit((1.0 * x - x.min()) / np.ptp(1.0 * x)) is None


@pytest.mark.parametrize(
    ("shape", "mean"),
    [("far", lambda x: np.sin(1.9 * x)), ("lognormal", lambda x: np.sin(1.5 * np.log(x)))],
)
def test_the_default_fit_sees_a_misfit_among_the_crowded_rows(shape, mean):
    found, truths = [], []
    for seed in range(4):
        data = table(shape, mean, seed)
        idata, truth = eb("y ~ x + z", data), mean(data["x"])
        gap = truth - np.polyval(np.polyfit(data["x"], truth, 1), data["x"])
        found.append(dp.summary(idata).loc["x", "kl"])
        truths.append(np.log1p(np.mean(gap**2) / 0.25) / 2)
        assert shape_of(idata)[1] == ["x"]
        assert dp.calibrate(idata, replicates=99, random_seed=seed, **QUIET).p_value == 0.01
    # One estimate has a standard deviation of 0.06, and is high by some ten coefficients in 150.
    assert np.mean(found) == pytest.approx(np.mean(truths) + 0.05, abs=0.1)
    assert "Warped to spread out far or skewed values: 'x'" in " ".join(dp.describe(idata).split())


@pytest.mark.parametrize(
    ("term", "mean"), [("x", lambda x: x), ("log(x)", np.log), ("poly(x, 2)", lambda x: x**2 / 10)]
)
def test_and_does_not_condemn_a_true_model(term, mean):
    sets = (table("lognormal", mean, seed) for seed in range(3))
    found = [dp.summary(eb(f"y ~ {term}", data))["kl"].min() for data in sets]
    assert np.median(found) < 0.08  # twelve coefficients' worth


def test_a_warp_does_not_depend_on_units_and_serves_predictions_and_plots():
    data = table("lognormal", np.log)
    idata, moved = eb("y ~ x", data), eb("y ~ x", data.assign(x=5 + 1000 * data["x"]))
    np.testing.assert_allclose(dp.summary(moved)["kl"], dp.summary(idata)["kl"], atol=1e-4)
    new = pd.DataFrame({"x": [0.05, 1, 20]})
    # About four standard errors of a smoother with five coefficients, near the ends.
    assert np.abs(dp.predict(idata, new, "reference")["mean"] - np.log(new["x"])).max() < 0.4
    assert dp.misfit(idata).loc["x", "add"] == "log(x)"
    x, gap = dp.plot_misfit(idata).axes[1].lines[-1].get_data()
    line = np.polyfit(data["x"], np.log(data["x"]), 1)
    assert np.median(np.abs(gap - np.log(x) + np.polyval(line, x))) < 0.2
    ax = dp.plot_relevance(idata)
    assert ax.get_yticklabels()[0].get_text() == "x (warped)"
    assert "beyond the terms" in ax.get_xlabel()


@pytest.mark.parametrize(
    "fit",
    [
        fixed,
        lambda *given: eb(*given, bandwidth_prior=(2, 0.5)),
        lambda *given: eb(*given, scale_prior=(2, 0.5)),
    ],
)
def test_a_users_own_values_keep_their_scale_with_a_warning(fit):
    with pytest.warns(
        dp.DProbWarning, match="squeeze most rows into a small part of the range of 'x'"
    ):
        assert shape_of(fit("y ~ x + z", table("far", np.sin))) == ("constant", [])


def test_with_many_predictors_the_divergence_stays_at_its_floor():
    data = simulate(lambda *x: 3 * sum(x[::2]), 120, 12)
    idata = eb("y ~ .", data)
    held = settings(idata)["specification"]["held"]["terms"]
    assert sorted(sorted(held, key=held.get)[6:]) == list("acegik")
    assert settings(idata)["bandwidth_prior"] == pytest.approx([2, 0.5 * (8 / 12) ** 2])
    # Each of the 7 coefficients costs about one, and the process a few more.
    assert 5 < -dp.summary(idata)["log_dprob"].max() < 20
    assert not any("reference" in text for text in settings(idata)["warnings"])
    curved = eb("y ~ .", data.assign(y=data["y"] + 15 * data["c"] ** 2))
    assert dp.misfit(curved).index[0] == "c"
    again = dp.evaluate(idata, "y ~ .", data[data.columns[::-1]], **QUIET)
    assert dp.summary(again)["kl"].min() == pytest.approx(dp.summary(idata)["kl"].min())
    with pytest.warns(dp.DProbWarning, match="does not record the reference"):
        dp.evaluate(random_trace(12), "y ~ .", data, candidates={"it": "a"}, **QUIET)


def test_holding_the_terms_does_not_draw_useless_predictors_into_the_best_model():
    short = {"starts": 1, "chains": 1, "draws": 60, "tune": 30, "random_seed": 0, **QUIET}
    kept, left = [], []
    for seed in range(3):
        data = simulate(lambda *x: 4 * x[0], 100, 10, seed)
        best = dp.summary(dp.fit("y ~ .", data, **short)).index[0].split(" + ")
        t = sm.OLS(data.pop("y"), sm.add_constant(data)).fit().tvalues.abs().drop("const")
        kept, left = [*kept, *t[best]], [*left, *t.drop(best)]
    # Under a trend in all ten, the best model has every predictor whose t is over about 1.
    assert min(kept) > 1.3  # AIC's line is at 1.41 sqrt((n - p) / n), which is 1.33 here
    assert max(left) < 2


def test_a_trend_that_cannot_be_had():
    data, options = simulate(lambda a, b: a, 12, 2), {"candidates": {"none": "1"}, "mean": "linear"}
    with pytest.raises(dp.InputError, match="linear trend fits the response exactly"):
        eb("y ~ .", data.assign(y=data["a"] + data["b"]), **options)
    with pytest.raises(dp.InputError, match='too few rows for mean="linear"'):
        eb("y ~ .", data.assign(f=list("abcdef" * 2), g=list("aabbccddeeff")), **options)
