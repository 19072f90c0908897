import literal
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed, mixed, random_trace, simulate
from scipy import stats

import dprob_mcmc as dp

DATA, NEW = mixed(), mixed(7, seed=1)


@pytest.mark.parametrize(
    "terms", ["a + f + a:f", "np.log(a) + b + I(b ** 2)", "bs(a, df=5) + f", "1"]
)
def test_a_named_model_is_least_squares(terms):
    new = DATA[:9].assign(b=DATA["b"].to_numpy()[::-1][:9])
    idata, fit = (
        fixed("y ~ a + b + f", DATA, candidates={"m": terms}),
        smf.ols(f"y ~ {terms}", DATA).fit(),
    )
    expected = fit.get_prediction(new).summary_frame(alpha=0.2)[
        ["mean", "obs_ci_lower", "obs_ci_upper"]
    ]
    np.testing.assert_allclose(dp.predict(idata, new, "m", level=0.8), expected, atol=1e-8)
    found = dp.coefficients(idata, "m").sort_values("mean")
    order = fit.params.sort_values().index
    np.testing.assert_allclose(found["mean"], fit.params[order], atol=1e-8)
    np.testing.assert_allclose(found[["lower", "upper"]], fit.conf_int(0.1).loc[order], atol=1e-8)
    np.testing.assert_allclose(
        found["sd"], fit.bse[order] * np.sqrt(fit.df_resid / (fit.df_resid - 2))
    )


@pytest.mark.parametrize("method", [None, "bic", "hyper_g", "g_prior", "exponential"])
def test_the_average_is_the_mixture(method):
    idata = fixed("y ~ a + b + f", DATA)
    weights = dp.classical_weights(idata, method) if method else dp.summary(idata)["weight"]
    found, fits = (
        dp.predict(idata, NEW, weights=method),
        [smf.ols(f"y ~ {m}", DATA).fit() for m in weights.index],
    )
    parts = [fit.get_prediction(NEW) for fit in fits]
    np.testing.assert_allclose(found["mean"], weights @ np.array([p.predicted_mean for p in parts]))
    for end, probability in (("lower", 0.05), ("upper", 0.95)):
        below = [stats.t.cdf(found[end], p.df, p.predicted_mean, p.se_obs) for p in parts]
        np.testing.assert_allclose(weights @ np.array(below), probability, atol=1e-8)
    np.testing.assert_allclose(dp.predict(idata, NEW, weights=weights), found)
    np.testing.assert_allclose(
        dp.predict(idata, NEW, "best", weights=method), dp.predict(idata, NEW, weights.idxmax())
    )
    slope = dp.coefficients(idata, weights=method).loc["b"]
    assert slope["mean"] == pytest.approx(
        weights @ np.array([fit.params.get("b", 0) for fit in fits])
    )
    assert slope["probability"] == pytest.approx(weights[weights.index.str.contains("b")].sum())


@pytest.mark.parametrize("mean", ["constant", "zero"])
def test_the_reference_is_the_mixture_over_its_draws(mean):
    trace, constant, y = random_trace(2, 3), mean == "constant", DATA["y"].to_numpy()
    found = dp.predict(dp.evaluate(trace, "y ~ a + b", DATA, mean=mean, **QUIET), NEW, "reference")
    raw = DATA[["a", "b"]].to_numpy()
    x = (np.vstack([raw, NEW[["a", "b"]]]) - raw.min(axis=0)) / np.ptp(raw, axis=0)
    means, below = [], []
    for bandwidth, scale in zip(
        trace["bandwidth"].to_numpy().reshape(6, 2), trace["scale"].to_numpy().ravel(), strict=True
    ):
        # A flat intercept is the limit of a constant in the kernel.
        joint = literal.kernel(x, x, bandwidth, scale) + 1e7 * constant + np.eye(67)
        solved = np.linalg.solve(joint[:60, :60], joint[:60, 60:])
        variance = (joint[60:, 60:] - joint[60:, :60] @ solved).diagonal()
        variance = variance * (y @ np.linalg.solve(joint[:60, :60], y)) / (60 - constant)
        means.append(y @ solved)
        below.append(stats.t.cdf(found["lower"], 60 - constant, means[-1], np.sqrt(variance)))
    np.testing.assert_allclose(found["mean"], np.mean(means, axis=0), atol=1e-5)
    np.testing.assert_allclose(np.mean(below, axis=0), 0.05, atol=1e-5)


def test_intervals_cover_nine_in_ten():
    covered = {"average": [], "reference": []}
    for seed in range(30):
        data = simulate(lambda a, b, c: 3 * a + np.sin(4 * b), 400, 3, seed)
        idata, new = eb("y ~ .", data[:100]), data[100:]
        for using, shares in covered.items():
            found = dp.predict(idata, new, using)
            shares.append(new["y"].between(found["lower"], found["upper"]).mean())
    assert all(0.87 < np.mean(shares) < 0.93 for shares in covered.values())  # standard error 0.006


@pytest.mark.parametrize("using", ["average", "best", "reference", "f + cr(a, df=3)"])
def test_one_new_row_gets_what_it_gets_among_many(using):
    idata = fixed("y ~ cr(a, df=3) + poly(b, 2) + f", DATA)
    found = dp.predict(idata, NEW[2:3], using)
    assert list(found.index) == [2]
    np.testing.assert_allclose(found, dp.predict(idata, NEW, using)[2:3])


def test_awkward_new_rows():
    idata = fixed("y ~ bs(a, df=4) + f", DATA)
    with pytest.raises(dp.InputError, match="'f' has the level 'huge'"):
        dp.predict(idata, NEW.assign(f="huge"))
    with pytest.raises(dp.InputError, match=r"lack a predictor.*'a'"):
        dp.predict(idata, NEW.drop(columns="a"))
    with pytest.raises(dp.InputError, match="no model 'z'"):
        dp.predict(idata, NEW, "z")
    with pytest.warns(dp.DProbWarning, match="'a' is outside its fitted range"):
        assert np.isfinite(dp.predict(idata, NEW.assign(a=1.2))).all(axis=None)
    with pytest.warns(dp.DProbWarning, match="1 of 7 new rows have a missing predictor"):
        found = dp.predict(idata, NEW.assign(a=NEW["a"].mask(NEW.index == 1)))
    assert found.loc[1].isna().all()
    np.testing.assert_allclose(found.drop(1), dp.predict(idata, NEW.drop(1)))
