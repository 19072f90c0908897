"""Lists that mix scales of the response and kinds of noise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import QUIET, eb, fixed, settings
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.candidates.tabulation.model import STANDARD_KNOTS, DensityTable, whole_knots
from dprob_mcmc.cli.main import main
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.results.record import Result

SHORT = {"draws": 60, "tune": 40, "chains": 1, "random_seed": 0} | QUIET
SCALES = {"plain": "y ~ x", "log": "log(y) ~ x", "root": "sqrt(y) ~ x"}


def growth(rows=150, seed=0, sd=0.25):
    rng = np.random.default_rng(seed)
    x = rng.gamma(5, 0.2, rows)
    return pd.DataFrame({"x": x, "y": np.exp(1 + 0.8 * x + sd * rng.normal(size=rows))})


@pytest.fixture(scope="module")
def mixed():
    others = {
        "gamma": dp.GLM("x", family="gamma"),
        "t": dp.GLM("x", family="student_t"),
        "curve": dp.Nonlinear("a * exp(b * x)"),
    }
    return dp.fit("y ~ x", growth(), candidates=SCALES | others, **SHORT)


def test_a_table_and_staggered_nodes_integrate_a_kink():
    knots = np.tile(STANDARD_KNOTS, (300, 1))
    table = DensityTable(knots, -np.abs(knots), np.full(300, knots.shape[1] - 1), 0)
    rows = Mixture(Normal(), np.ones(1), np.zeros((300, 1)), np.ones((300, 1)))
    assert table.weighted_sum(*rows.quadrature()) == pytest.approx(
        -300 * (2 / np.pi) ** 0.5, abs=0.1
    )


@pytest.mark.parametrize("mean", [0.3, 40, 1e6])
def test_a_table_of_counts_follows_an_inflated_negative_binomial(mean):
    law = stats.nbinom(1.5, 1.5 / (1.5 + mean))
    knots, last = whole_knots(
        np.array([law.median()]), np.array([max(law.std(), 1)]), np.array([np.inf])
    )
    table = DensityTable(knots, law.logpmf(knots) + 3 * (knots == 0), last, 1)
    counts = law.ppf(np.linspace(0.0005, 0.9995, 1000))[None]
    assert np.abs(table.at(counts) - law.logpmf(counts) - 3 * (counts == 0)).mean() < 2e-4


def test_a_linear_change_of_the_response_changes_nothing():
    names = {"a": "x", "b": "I(3 - y / 7) ~ x", "c": "scale(y) ~ x"}
    idata, new = fixed("y ~ x", growth(), candidates=names), growth(5, seed=1)
    assert np.ptp(dp.summary(idata)["log_dprob"]) < 0.02
    assert np.ptp(dp.check_reference(idata)["elpd"][1:]) < 1e-8
    for label in "bc":
        np.testing.assert_allclose(
            dp.predict(idata, new, label), dp.predict(idata, new, "a"), atol=0.01
        )


def test_the_jacobian_gives_the_divergence_of_a_literal_integral():
    data = growth(sd=0.1)
    result = Result.of(fixed("y ~ x", data, candidates=SCALES))
    assert result.problem.response_name == "log(y)"
    rows, root = next(result.reference.rows([0])), fixed("sqrt(y) ~ x", data, candidates={"m": "x"})
    shares = (np.arange(20000) + 0.5) / 20000
    own = rows.distributions
    y = np.exp(own.centres + own.scales * stats.t(150).ppf(shares))
    logs = Result.of(root).problem.candidates.at_rows(0).log_density(np.sqrt(y)) + np.log(
        np.sqrt(y) / 2
    )
    expected = rows.entropy.sum() + logs.mean(axis=1).sum()
    assert dp.summary(result).loc["root", "log_dprob"] == pytest.approx(expected, abs=0.15)


def test_the_main_formula_does_not_decide_the_scores_or_the_predictions():
    fits = [eb(f"{left} ~ x", growth(), candidates=SCALES) for left in ("y", "log(y)", "sqrt(y)")]
    for other in fits[1:]:
        pd.testing.assert_frame_equal(dp.summary(other), dp.summary(fits[0]))
        pd.testing.assert_frame_equal(dp.predict(other, growth(3)), dp.predict(fits[0], growth(3)))


def test_a_gaussian_reference_says_that_it_is_unfair():
    with pytest.warns(dp.DProbWarning, match="unfair to such models"):
        eb("y ~ x", growth(), candidates=SCALES, noise="gaussian")
    shared = eb("y ~ x", growth(), candidates={"a": "sqrt(y) ~ x", "b": "sqrt(y) ~ poly(x, 2)"})
    assert settings(shared)["response"] == "sqrt(y)"
    assert not [text for text in settings(shared)["warnings"] if "unfair" in text]


def test_differing_noise_gets_the_flexible_reference_and_the_truth_wins(mixed):
    assert "flexible because the candidates' differs" in " ".join(dp.describe(mixed).split())
    assert dp.summary(mixed)["weight"][["log", "gamma"]].sum() > 0.999
    assert mixed["dprob"]["log_dprob"].shape == (1, 60, 1, 6)
    assert dp.calibrate(mixed, "curve", random_seed=0, **QUIET).p_values["spread"] < 0.02
    assert "size does not change as it says" in " ".join(dp.describe(mixed).split())
    assert list(dp.decompose(mixed, "t").index) == ["total"]
    assert list(dp.decompose(mixed, "log").index) == ["mean", "spread", "shape", "total"]


def test_predictions_and_densities_are_on_the_scale_of_the_response(mixed):
    data, new = growth(), pd.DataFrame({"x": [0.7, 1.5]})
    ols = sm.OLS(np.log(data["y"]), sm.add_constant(data["x"])).fit()
    frame = ols.get_prediction(sm.add_constant(new)).summary_frame(alpha=0.1)
    mean = np.exp(frame["mean"] + (ols.scale + frame["mean_se"] ** 2) * 148 / 146 / 2)
    expected = np.column_stack([mean, np.exp(frame[["obs_ci_lower", "obs_ci_upper"]])])
    np.testing.assert_allclose(dp.predict(mixed, new, "log"), expected, rtol=2e-4)
    np.testing.assert_allclose(dp.predict(mixed, new, "reference"), expected, rtol=0.08)
    shares = pd.Series({"log": 0.25, "plain": 0.75})
    means = [dp.predict(mixed, new, label)["mean"] for label in shares.index]
    np.testing.assert_allclose(
        dp.predict(mixed, new, weights=shares)["mean"], shares.to_numpy() @ means
    )
    np.testing.assert_allclose(mixed["observed_data"]["y"], data["y"])
    own = dp.check_reference(fixed("y ~ x", data, candidates={"plain": "x"})).loc["plain", "elpd"]
    assert dp.check_reference(mixed, 6).loc["plain", "elpd"] == pytest.approx(own)


def test_gamma_and_t_fits_agree_with_independent_ones(mixed):
    data = growth()
    family = sm.families.Gamma(sm.families.links.Log())
    expected, found = (
        sm.GLM(data["y"], sm.add_constant(data["x"]), family).fit(),
        dp.coefficients(mixed, "gamma"),
    )
    assert (np.abs(found["mean"][:2].to_numpy() - expected.params) < 0.15 * expected.bse).all()
    np.testing.assert_allclose(found["sd"][:2], expected.bse, rtol=0.1)
    data = growth(600).assign(y=lambda d: 2 * np.random.default_rng(1).standard_t(3, 600))
    found = dp.coefficients(fixed("y ~ x", data, candidates={"t": dp.GLM("1", family="student_t")}))
    freedom, centre, scale = stats.t.fit(data["y"])
    assert (np.abs(found["mean"] - [centre, scale, freedom]) < 0.5 * found["sd"]).all()


def test_normal_scores_come_from_the_density(mixed):
    result = Result.of(mixed)
    own = result.problem.candidates.tabulated[result.model("gamma")].arrays.pivot[0]
    drawn = result.problem.candidates.listed[result.model("gamma")].posterior_draws()
    shapes, y = np.exp(drawn.auxiliary), growth()["y"].to_numpy()
    scores = stats.norm.ppf(stats.gamma.cdf(y * shapes / drawn.mean(drawn.parameters), shapes))
    # One draw is the pivot. At 3 sd, the trapezoid rule's steps of 0.16 leave an error of 0.006.
    assert np.abs(scores - own).max(axis=1).min() < 0.01


def test_a_mixed_result_is_saved_whole_and_has_a_report(mixed, tmp_path):
    dp.save(mixed, tmp_path / "r.nc")
    loaded, new = dp.load(tmp_path / "r.nc"), growth(4, seed=2)
    for label in dp.summary(mixed).index:
        pd.testing.assert_frame_equal(dp.predict(loaded, new, label), dp.predict(mixed, new, label))
    dp.report(loaded, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "a * exp(b * x)" in page and page.count("<details") == 6
    with pytest.raises(dp.InputError, match="no average"):
        dp.coefficients(loaded, weights=pd.Series({"t": 1, "log": 1}))


def test_the_command_line_takes_curves_and_families(tmp_path, capsys):
    growth().to_csv(tmp_path / "d.csv", index=False)
    arguments = ["fit", str(tmp_path / "d.csv"), "--response", "y", "--method", "eb", "--quiet"]
    arguments += ["--candidate", "g", "x", "--candidate-family", "g", "gamma", "identity"]
    assert not main(
        [*arguments, "--nonlinear", "e", "a * exp(b * x)", "b=1", "--out", str(tmp_path / "r.nc")]
    )
    kinds = {
        "g": dp.GLM("x", family="gamma", link="identity"),
        "e": dp.Nonlinear("a * exp(b * x)", start={"b": 1}),
    }
    expected = dp.summary(eb("y ~ x", growth(), candidates=kinds))
    pd.testing.assert_frame_equal(dp.summary(dp.load(tmp_path / "r.nc")), expected, rtol=1e-3)
    assert not main(["summary", str(tmp_path / "r.nc"), "--coefficients", "--using", "e"])
    assert "noise sd" in capsys.readouterr().out
    assert main([*arguments, "--nonlinear", "e", "a * x", "a"]) == 2


@pytest.mark.parametrize(
    ("candidate", "change", "message"),
    [
        ("log(y) ~ x", lambda y: y - 5, "infinite or undefined in row"),
        ("sqrt(y) ~ x", lambda y: y - y.min(), r"edge of what it allows.*sqrt\(y \+ 0.5\)"),
        (dp.GLM("x", family="gamma"), lambda y: y - 5, "edge of what it allows"),
        ("abs(y - 7) ~ x", lambda y: y, "does not always rise"),
        ("1 / y ~ x", lambda y: y - 7, "does not always rise"),
        ("y / x ~ x", lambda y: y, "one and the same column"),
        (dp.GLM("x", family="student_t"), lambda y: y * (y > 12), "fits most rows exactly"),
        (dp.GLM("x", family="student_t", link="log"), lambda y: y, "link of the student_t"),
    ],
)
def test_a_scale_that_cannot_be_compared_is_refused(candidate, change, message):
    with pytest.raises(dp.InputError, match=message):
        fixed(
            "y ~ x",
            growth().assign(y=lambda d: change(d["y"])),
            candidates={"a": "x", "b": candidate},
        )


def test_a_factor_of_many_levels_is_shrunk_as_group_effects_are():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(100), 4)
    x = rng.normal(size=400)
    data = pd.DataFrame(
        {"x": x, "g": g.astype(str), "y": x + rng.normal(size=100)[g] + rng.normal(size=400)}
    )
    idata = eb("y ~ x + C(g)", data, candidates={"pooled": "x"})
    mixed_model = sm.MixedLM(data["y"], sm.add_constant(x), g).fit()
    gap = idata["reference_check"]["fitted"].to_numpy() - mixed_model.fittedvalues
    assert gap.std() < 0.15  # a third of the effects' posterior sd
    assert dp.misfit(idata).index[0] == "g"


def test_additive_noise_gets_a_reference_on_the_scale_of_the_response():
    data = growth().assign(
        y=lambda d: 2 + 4 * d["x"] + 0.7 * np.random.default_rng(1).normal(size=150)
    )
    idata = eb("log(y) ~ x", data, candidates=SCALES, noise="gaussian")
    assert settings(idata)["response"] == "y" and dp.summary(idata).index[0] == "plain"
    alone = dp.summary(eb("y ~ x", data, candidates={"plain": "x"}))["log_dprob"].item()
    assert dp.summary(idata).loc["plain", "log_dprob"] == pytest.approx(alone, abs=0.3)
    again = dp.evaluate(idata, "y ~ x", data, candidates=SCALES, **QUIET)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata))


def test_a_ranking_that_prediction_contradicts_gets_a_warning():
    data = growth().assign(
        y=lambda d: np.sin(9 * d["x"]) + 0.1 * np.random.default_rng(1).normal(size=150)
    )
    kinds = {"flat": "1", "wave": dp.Nonlinear("a * sin(b * x)")}
    with pytest.warns(dp.DProbWarning, match="'wave' predicts better than the best candidate"):
        fixed("y ~ x", data, candidates=kinds, bandwidth=50.0)  # which cannot see the wave


def test_a_table_does_not_overshoot_where_a_tail_steepens():
    # An exponential tail, which has underflowed past 30 and been given a bound.
    values = np.where(
        np.abs(STANDARD_KNOTS) < 30, -np.hypot(1, STANDARD_KNOTS), -(STANDARD_KNOTS**4)
    )
    table = DensityTable(STANDARD_KNOTS[None], values[None], np.array([len(values) - 1]), 0)
    found = table.at(np.linspace(0.1, 150, 3000)[None])[0]
    assert (np.diff(found) < 0).all()
