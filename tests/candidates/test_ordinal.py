"""Ordered levels."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, fixed
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import dprob_mcmc as dp
from dprob_mcmc.families.cumulative import Cumulative

LEVELS, CUTS = ["poor", "fair", "good", "best"], np.array([-1.5, 0.0, 2.0])


def rated(rows=200, seed=0, bend=0.0, spread=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows)})
    latent = rng.logistic(data["x"] + bend * (data["z"] ** 2 - 1), np.exp(spread * data["z"]))
    return data.assign(y=pd.Categorical.from_codes(CUTS.searchsorted(latent), LEVELS, ordered=True))


def alone(data, model="x + z", **options):
    return fixed("y ~ x + z", data, family="ordinal", candidates={"m": model}, **options)


@pytest.mark.parametrize(("link", "noise"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_the_family_is_a_latent_variable_between_cuts(link, noise):
    family = Cumulative.with_link(link).for_shares(np.array([0.1, 0.4, 0.3, 0.15, 0.05]))
    family, ones = family.with_auxiliary(np.array([0.3, -0.2, 0.1])), np.ones(1)
    eta, y = np.array([-6.0, -1.0, 0.4, 5.0]), np.arange(5.0)[:, None]
    edges = np.r_[-np.inf, family.cuts.ravel(), np.inf][:, None] - eta
    chances = np.where(
        edges[1:] < 0, np.diff(noise.cdf(edges), axis=0), -np.diff(noise.sf(edges), axis=0)
    )
    down, logs, up = (family.log_density(y, eta + h, ones) for h in (-1e-4, 0, 1e-4))
    np.testing.assert_allclose(logs, np.log(chances), atol=1e-9)
    slopes = (up - down) / 2e-4, (2 * logs - up - down) / 1e-8
    np.testing.assert_allclose(family.derivatives(y, eta, ones), slopes, atol=1e-5)
    np.testing.assert_allclose(family.mean(eta), (chances * y).sum(axis=0), atol=1e-12)
    variance = (chances * (y - family.mean(eta)) ** 2).sum(axis=0)
    np.testing.assert_allclose(family.variance(eta, ones), variance, atol=1e-12)
    np.testing.assert_allclose(family.from_common(family.to_common(eta)), eta, atol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_fit_of_statsmodels_keeps_its_estimates_cuts_and_chances(link):
    data = rated()
    if link == "logit":
        model = OrderedModel.from_formula("y ~ x + z", data, distr=link)
    else:
        model = OrderedModel(data["y"], data[["x", "z"]], distr=link)
    theirs = model.fit(method="bfgs", disp=0, gtol=1e-7)
    idata = dp.check(theirs, random_seed=0, cores=1)
    table = dp.coefficients(idata, "best")
    assert list(table.index) == ["x", "z", "cut poor|fair", "cut fair|good", "cut good|best"]
    cuts = model.transform_threshold_params(theirs.params)[1:-1]
    np.testing.assert_allclose(table["mean"], [*theirs.params[:2], *cuts], atol=1e-3)
    np.testing.assert_allclose(table["sd"][:3], theirs.bse[:3], rtol=0.01)
    predicted, chances = dp.predict(idata, data), np.asarray(theirs.predict())
    np.testing.assert_allclose(predicted[[f"P({n})" for n in LEVELS]], chances, atol=1e-3)
    np.testing.assert_allclose(predicted["mean"], chances @ [1, 2, 3, 4], atol=1e-3)
    np.testing.assert_allclose(dp.residuals(idata)["fitted"], predicted["mean"])
    # The reference has the same terms, and little else to learn from a true model's data.
    reference = dp.predict(idata, data, "reference")
    assert np.abs(reference - predicted).to_numpy().mean() < 0.05


@pytest.mark.parametrize(
    ("fault", "other", "size", "advice"),
    [
        ("mean", "odds", {"bend": 0.7}, "poly(z, 2)"),
        ("odds", "mean", {"spread": 0.5}, 'spread="z"'),
    ],
)
def test_the_verdict_tells_a_wrong_mean_from_odds_that_are_not_proportional(
    fault, other, size, advice
):
    idata = dp.check("y ~ x + z", rated(400, **size), family="ordinal", random_seed=0, cores=1)
    parts = dp.decompose(idata)
    assert parts["p_value"][fault] <= 0.01 < parts["p_value"][other]
    assert parts["kl"][fault] > 2 * parts["kl"][other]
    text = " ".join(dp.describe(idata).split())
    assert advice in text and f"then finds no fault in the {fault}" in text


def test_a_true_model_gets_uniform_p_values():
    fits = (alone(rated(80, seed)) for seed in range(20))
    found = pd.DataFrame(
        dp.calibrate(fit, "m", 59, i, **QUIET).p_values for i, fit in enumerate(fits)
    )
    assert stats.kstest(found[["mean", "odds"]], "uniform").pvalue.min() > 0.002


def test_a_strong_effect_is_no_misfit():
    """It puts the cuts far from those of the levels' overall shares."""
    p_values = []
    for rng in np.random.default_rng(0).spawn(5):
        data = pd.DataFrame({"x": rng.uniform(-1, 1, 150), "z": rng.uniform(-1, 1, 150)})
        data["y"] = np.digitize(8 * data["x"] + rng.logistic(size=150), [-6, -2, 2, 6])
        p_values.append(dp.calibrate(alone(data), random_seed=rng, **QUIET).p_values["mean"])
    assert stats.combine_pvalues(p_values).pvalue > 0.001


def test_a_modelled_spread_is_a_latent_scale():
    data = rated(300, spread=0.5)

    def depth(p):
        edges = np.r_[-50, p[1:4], 50][data["y"].cat.codes.to_numpy() + np.array([[0], [1]])]
        below, above = expit(
            (edges - p[0] * data["x"].to_numpy()) * np.exp(-p[4] * data["z"].to_numpy())
        )
        return -np.log(above - below).sum()

    best = optimize.minimize(depth, [1, *CUTS, 0.5])
    table = dp.coefficients(alone(data, dp.GLM("x", spread="z")), "m")
    assert table.index[-1] == "spread: z"
    assert (np.abs(table["mean"] - best.x) < 0.4 * table["sd"]).all()  # a mean against a mode


def test_levels_come_in_their_declared_order_and_never_by_the_alphabet():
    data = rated(60)
    text, wanted = data.assign(y=data["y"].astype(str)), dp.summary(alone(data))
    for unordered in (text, text.astype({"y": "category"})):
        with pytest.raises(dp.InputError, match=r"no declared order.*levels="):
            alone(unordered)
    pd.testing.assert_frame_equal(dp.summary(alone(text, levels=LEVELS)), wanted)
    numbered = alone(data.assign(y=data["y"].cat.codes + 9))
    pd.testing.assert_frame_equal(dp.summary(numbered), wanted)
    assert dp.predict(numbered, data)["mean"].mean() == pytest.approx(
        data["y"].cat.codes.mean() + 9, abs=0.05
    )
    with pytest.raises(dp.InputError, match="holds 'best', which levels lacks"):
        alone(text, levels=LEVELS[:3])
    with pytest.raises(dp.InputError, match="has only the level 'fair'"):
        alone(data[data["y"] == "fair"])


@pytest.mark.parametrize("plot", [dp.plot_check, dp.plot_effects, dp.plot_fit])
def test_plots_name_the_levels_as_plain_text(plot):
    data = rated()
    data["y"] = data["y"].cat.rename_categories({"good": "$5^ to $9"})
    (figure := plot(alone(data), figure=Figure())).draw_without_rendering()
    ticks = {tick.get_position()[1]: tick.get_text() for tick in figure.axes[0].get_yticklabels()}
    assert (ticks[2], ticks[3]) == ("fair (2)", r"\$5^ to \$9 (3)")


def test_an_empty_level_is_left_out_with_a_warning_and_two_levels_are_a_logistic_model():
    data = rated().query("y in ['poor', 'good']")
    with pytest.warns(dp.DProbWarning, match="No row of y has the level 'fair', 'best'"):
        table = dp.coefficients(alone(data), "m")
    binary = fixed("y ~ x + z", data, family="bernoulli", event="good", candidates={"m": "x + z"})
    np.testing.assert_allclose(
        table["mean"], dp.coefficients(binary)["mean"].iloc[[1, 2, 0]] * [1, 1, -1], atol=1e-4
    )


def test_levels_that_a_predictor_sorts_get_a_finite_answer_and_a_warning():
    data = rated(40).assign(y=lambda data: pd.qcut(data["x"], 3, labels=False))
    with pytest.warns(dp.DProbWarning, match="Separation by 'x'"):
        idata = eb("y ~ x + z", data, family="ordinal")
    assert 2 < dp.coefficients(idata, "x")["mean"]["x"] < 15
    assert dp.inclusion(idata)["probability"]["x"] > 0.99
