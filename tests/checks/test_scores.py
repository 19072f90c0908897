"""Leave-one-out scores, against refits, and what the verdict makes of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import QUIET, counted, eb, fixed, mixed, simulate, trace
from scipy import stats
from scipy.special import expit, logsumexp

import dprob_mcmc as dp

pytestmark = pytest.mark.filterwarnings("ignore")


def words(idata):
    return " ".join(dp.describe(idata).split())


def refitted(data, density):
    return sum(density(data.drop(i), data.loc[[i]]) for i in data.index)


def by_least_squares(formula, value, weight=None):
    def density(rest, row):
        fit = smf.wls(formula, rest, weights=rest[weight] if weight else 1.0).fit()
        at = fit.get_prediction(row, weights=row[weight].to_numpy() if weight else np.ones(1))
        return stats.t.logpdf(value(row).item(), at.df, at.predicted_mean[0], at.se_obs[0])

    return density


def test_scores_on_other_scales_are_of_the_response_itself():
    data = simulate(lambda a: 6 + 3 * a, 30)
    idata = eb("y ~ a", data, candidates={"plain": "a", "log": "log(y) ~ a"})
    plain = refitted(data, by_least_squares("y ~ a", lambda row: row["y"]))
    logged = refitted(data, by_least_squares("np.log(y) ~ a", lambda row: np.log(row["y"])))
    expected = [logged - np.log(data["y"]).sum(), plain]
    np.testing.assert_allclose(dp.check_reference(idata, ["log", "plain"])["elpd"][1:], expected)
    assert all(f" {value:.1f} " in words(idata) for value in expected)


def test_scores_with_weights_equal_refits():
    data = mixed(30).assign(w=np.linspace(0.5, 4, 30))
    found = dp.check_reference(fixed("y ~ a + f", data, weights="w"), "f + a")["elpd"]["f + a"]
    assert found == pytest.approx(
        refitted(data, by_least_squares("y ~ a + f", lambda r: r["y"], "w"))
    )


@pytest.mark.parametrize(
    ("response", "family", "theirs", "law"),
    [
        ("count", "poisson", sm.families.Poisson(), lambda eta: stats.poisson(np.exp(eta))),
        ("binary", "bernoulli", sm.families.Binomial(), lambda eta: stats.bernoulli(expit(eta))),
    ],
)
def test_a_glms_score_is_near_that_of_refits(response, family, theirs, law):
    data, (nodes, weights) = counted(60), np.polynomial.hermite_e.hermegauss(31)

    def density(rest, row):
        at = smf.glm(f"{response} ~ b + f", rest, family=theirs).fit().get_prediction(row).linpred
        eta = at.predicted_mean[0] + at.se_mean[0] * nodes
        return logsumexp(law(eta).logpmf(row[response].item()), b=weights / weights.sum())

    idata = fixed(f"{response} ~ b + f", data, family=family)
    # Each is a normal approximation. Leaving no row out would raise the sum by 4 or more.
    assert dp.check_reference(idata, "b + f")["elpd"].iloc[1] == pytest.approx(
        refitted(data, density), abs=0.5
    )


def test_a_model_that_predicts_no_row_has_no_score_and_spoils_no_other():
    data = pd.DataFrame(
        {"g": list("aaaabbbb"), "h": list("uvwxuvwx"), "y": [3, 9, 4, 7, 12, 5, 8, 6]}
    )
    idata = fixed("y ~ g * h", data, family="poisson")
    table = dp.check_reference(idata)["elpd"]
    assert (
        np.isnan(table["g + h + g:h"])
        and table["1"] == dp.check_reference(idata, "1")["elpd"]["1"] < -15
    )
    assert " none " in words(idata)


def test_labels_are_checked():
    idata = fixed("y ~ a", mixed())
    for models in (["nothing"], [], [1], 0, 1.5):
        with pytest.raises(dp.InputError):
            dp.check_reference(idata, models)


def test_weights_that_leave_one_out_contradicts_are_doubted_at_once():
    data = simulate(lambda a, b: 3 * a + 3 * b, 100, 2)
    blind = fixed("y ~ a + b", data, bandwidth=[0.7, 1e4])  # this reference cannot see b
    assert dp.summary(blind).index[0] == "a"
    assert "of the weight. Leave-one-out disagrees: a + b has" in words(blind)
    assert "disagrees" not in words(eb("y ~ a + b", data))


def test_a_wide_interval_for_the_best_weight_is_told():
    data, widths = simulate(lambda a, b: 3 * a + 3 * b, 100, 2), np.full((2, 10, 2), 0.7)
    assert "unsure" not in words(
        dp.evaluate(trace(widths, np.full((2, 10), 2.0)), "y ~ .", data, **QUIET)
    )
    widths[:, :3, 1] = 1e4
    idata = dp.evaluate(trace(widths, np.full((2, 10), 2.0)), "y ~ .", data, **QUIET)
    assert "The choice is unsure: the best weight's 90% interval runs from 0% to 100%" in words(
        idata
    )


def test_a_negative_binomials_score_is_near_that_of_refits():
    data = counted(40)
    x, y = data["b"].to_numpy(), data["wide"].to_numpy()
    fit = smf.negativebinomial("wide ~ b", data).fit(disp=0)
    alpha, errors = fit.params["alpha"], fit.bse.to_numpy() / [1, 1, fit.params["alpha"]]
    centre = [*fit.params.to_numpy()[:2], np.log(alpha)]
    grid = np.meshgrid(
        *(np.linspace(-6, 6, 31) * e + c for c, e in zip(centre, errors, strict=True))
    )
    level, slope, log_alpha = (axis.reshape(-1, 1) for axis in grid)
    logs = stats.nbinom.logpmf(y, np.exp(-log_alpha), expit(-level - slope * x - log_alpha))
    whole = logs.sum(axis=1, keepdims=True)
    exact = (logsumexp(whole) - logsumexp(whole - logs, axis=0)).sum()
    found = dp.check_reference(fixed("wide ~ b", data, family="negative_binomial"), "b")["elpd"]
    # To take the dispersion as known would add about 1.
    assert found["b"] == pytest.approx(exact, abs=0.4)


def test_a_curves_score_is_that_of_the_same_line():
    both = {"line": "a", "curve": dp.Nonlinear("level + slope * a")}
    found = dp.check_reference(eb("y ~ a", simulate(lambda a: 3 * a), candidates=both))["elpd"]
    assert found["curve"] == pytest.approx(found["line"], abs=0.3)  # three Monte Carlo errors
