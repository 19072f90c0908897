import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, eb, fixed, settings
from scipy import stats
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.checks.aspects.dispersion import variance_ratio
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.gap import gap_curves
from dprob_mcmc.checks.kinds import cost_of
from dprob_mcmc.checks.replicates.tails import centred_ranks, tail_share, trends_along
from dprob_mcmc.results.record import Result

POISSON = {"family": "poisson", "exposure": "time"}
EVENTS = {"family": "binomial", "trials": "n"}


def words(idata):
    return " ".join(dp.describe(idata).split())


@pytest.mark.parametrize(
    ("response", "options"),
    [("binary", {"family": "bernoulli"}), ("clustered", EVENTS), ("wide", POISSON)],
)
def test_a_right_mean_gets_a_uniform_p_value_whatever_the_dispersion(response, options):
    found = []
    for seed in range(25):
        idata = fixed(f"{response} ~ a", counted(90, seed), candidates={"m": "a + f"}, **options)
        found.append(dp.calibrate(idata, "m", 59, seed, **QUIET).p_values["mean"])
    assert stats.kstest(found, "uniform").pvalue > 0.002


def test_a_close_call_on_the_dispersion_has_little_monte_carlo_error():
    """Pearson's statistic is chi-squared here. At 0.02, the error of 999 replicates is 0.0044, and
    that of 199 is 0.01."""
    rng, rows = np.random.default_rng(0), 100
    x, noise = np.tile([0, 1], rows // 2), np.repeat(stats.norm.ppf(np.r_[0.01:1:0.02]), 2)
    noise *= np.sqrt(400 * stats.chi2.isf(0.01, rows - 2) / (noise @ noise))
    data = pd.DataFrame({"x": x, "y": np.round(400 + noise)}).iloc[rng.permutation(rows)]
    exact = 2 * stats.chi2.sf(((data["y"] - 400) ** 2).sum() / 400, rows - 2)
    idata = fixed("y ~ x", data, candidates={"m": "x"}, family="poisson")
    found = [dp.calibrate(idata, random_seed=i, **QUIET).p_values["dispersion"] for i in range(8)]
    assert np.sqrt(np.mean((np.array(found) - exact) ** 2)) < 0.008


def test_one_outlier_makes_no_trend_in_the_dispersion():
    """The outlier is at the predictor's end. Uncapped, it would be rejected in every data set."""
    rng, rejected = np.random.default_rng(0), 0
    contrast = centred_ranks(np.arange(200.0)[:, None])
    for _ in range(100):
        excess = rng.chisquare(1, (200, 200)) - 1
        excess[-1, 0] = 50
        statistics = np.vstack([np.zeros((2, 200)), trends_along(contrast, excess)])
        rejected += tail_share(statistics) <= 0.05
    assert rejected <= 20


def test_a_right_family_gets_uniform_p_values():
    found = []
    for seed in range(25):
        idata = fixed("count ~ a", counted(90, seed), candidates={"m": "a + f"}, **POISSON)
        found.append(dp.calibrate(idata, "m", 59, seed, **QUIET).p_values)
    assert stats.kstest(pd.DataFrame(found), "uniform").pvalue.min() > 0.002


@pytest.mark.parametrize(
    ("response", "options", "bend", "part", "advice"),
    [
        ("wide", POISSON, 0, "dispersion", 'Use family="negative_binomial"'),
        ("inflated", POISSON, 0, "zeros", "zero_inflated=True"),
        ("count", POISSON, 6, "mean", "Add poly(b, 2)"),
        ("clustered", EVENTS, 0, "dispersion", "not independent"),
    ],
)
def test_the_fault_is_named_and_holds_the_divergence(response, options, bend, part, advice):
    idata = eb(f"{response} ~ a + b + f", counted(300, bend=bend), **options)
    found, table = dp.calibrate(idata, random_seed=0, **QUIET).p_values, dp.decompose(idata)["kl"]
    assert found.pop(part) <= 0.01 < min(found.values())
    assert table[part] > 0.7 * table["total"]
    assert table["total"] == pytest.approx(dp.summary(idata)["kl"].iloc[0])
    assert advice in words(idata)
    assert any("times the variance" in text for text in settings(idata)["warnings"]) == (
        part != "mean"
    )


def test_too_little_variance_and_too_few_zeros_are_found():
    data = counted(200).assign(count=np.random.default_rng(0).binomial(4, 0.5, 200))
    idata = eb("count ~ a", data, family="poisson")
    dp.calibrate(idata, random_seed=0, **QUIET)
    assert "vary less than the family allows" in words(idata)
    assert "too few zeros" in words(idata)
    assert variance_ratio(Case(Result.of(idata), 0)) == pytest.approx(0.5, abs=0.13)  # 3 errors


@pytest.mark.parametrize(
    ("candidate", "part"),
    [
        (dp.GLM("a", family="negative_binomial"), "dispersion"),
        (dp.GLM("a", zero_inflated=True), "zeros"),
    ],
)
def test_an_extra_at_zero_does_not_excuse_too_little(candidate, part):
    data = counted(200).assign(count=np.random.default_rng(0).binomial(3, 0.6, 200))
    idata = fixed("count ~ a", data, family="poisson", candidates={"m": candidate})
    assert dp.calibrate(idata, "m", 199, 0, **QUIET).p_values[part] <= 0.01


def test_a_needless_extra_gets_uniform_p_values():
    listed, found = {"m": dp.GLM("a + f", family="negative_binomial")}, []
    for seed in range(25):
        idata = fixed("count ~ a", counted(90, seed), candidates=listed, **POISSON)
        found.append(dp.calibrate(idata, "m", 59, seed, **QUIET).p_values["dispersion"])
    assert stats.kstest(found, "uniform").pvalue > 0.002


def test_the_dispersions_part_is_the_divergence_at_the_right_mean():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=500), "y": rng.negative_binomial(2, 0.25, 500)})
    idata, y = eb("y ~ x", data, family="poisson"), np.arange(120)
    size, mean = idata["posterior"]["overdispersion"].item() ** -2, data["y"].mean()
    own = stats.nbinom.pmf(y, size, size / (size + mean))
    expected = stats.entropy(own, stats.poisson.pmf(y, mean))
    # The reference's means vary by some 6% around that one.
    assert dp.decompose(idata).loc["dispersion", "kl"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_the_errors_in_probability_and_the_gap_are_the_true_ones(link):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=4000)
    truth = 12 * (x - 0.5) ** 2 - 1 + x
    data = pd.DataFrame({"x": x, "y": rng.random(4000) < expit(truth)})
    idata = eb("y ~ x", data, family="bernoulli", link=link)
    result, predicted = Result.of(idata), dp.predict(idata, data, "x")["mean"]
    found, errors = cost_of(result, 1), expit(truth) - predicted
    typical = found.mean_error(found.parts["mean"].estimate)
    # One direction of 4,000 rows has a standard error of 0.008, and an end about 0.02.
    assert typical == pytest.approx(np.sqrt(np.mean(errors**2)), abs=0.024)
    assert np.abs(found.gap).max() == pytest.approx(errors.abs().max(), abs=0.06)
    assert dp.misfit(idata, "x").loc["x", "gap"] == pytest.approx(typical, rel=0.15)
    curve = gap_curves(result, 1, ["x"])["x"]
    order, gap = np.argsort(x), truth - np.log(predicted / (1 - predicted))
    # The curve leaves out what the candidate's own coefficients could take up.
    chance = predicted.to_numpy()
    stretch = np.ones(4000) if link == "logit" else -np.log1p(-chance) / chance
    moves, root = stretch[:, None] * np.vander(x, 2), np.sqrt(chance * (1 - chance))
    gap -= moves @ np.linalg.lstsq(root[:, None] * moves, root * gap)[0]
    gap = np.interp(curve.index, x[order], gap[order])
    assert (np.abs(curve["gap"] - gap) < curve["upper"] - curve["lower"]).all()  # 3.3 errors


def test_the_plots_draw_the_data_and_the_report_has_them(tmp_path):
    data = counted(120).rename(columns={"wide": "<b>$n$"})
    idata = eb("`<b>$n$` ~ a + f", data, **POISSON)
    bars = [bar.get_height() for bar in dp.plot_counts(idata).patches]
    assert bars[:3] == [(data["<b>$n$"] == count).sum() for count in range(3)]
    assert sum(bars) == 120
    panel = next(ax for ax in dp.plot_fit(idata).axes if ax.get_xlabel() == "f")
    np.testing.assert_allclose(panel.lines[-1].get_ydata(), data.groupby("f")["<b>$n$"].mean())
    dp.plot_weights(idata)
    dp.report(idata, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "How many rows have each count" in page
    assert "<b>$n$" not in page
    with pytest.raises(dp.InputError, match="Use plot_fit"):
        dp.plot_spread(idata)
    with pytest.raises(dp.InputError, match="for events and counts"):
        dp.plot_counts(fixed("a ~ b", data))
