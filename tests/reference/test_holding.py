"""The default reference holds the candidates: its arithmetic, and the weights that follow."""

import warnings

import literal
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import QUIET, eb, fixed, held, mixed, settings, simulate
from scipy.linalg import hadamard
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.holding import term_variances
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.results.record import Result

pytestmark = pytest.mark.filterwarnings("ignore::dprob_mcmc.DProbWarning")
SHORT = {"chains": 1, "draws": 80, "tune": 40, "random_seed": 0, **QUIET}


def orthogonal(z, rows=128):
    """A sample whose terms have exactly these z-scores, and whose residual variance is 1."""
    columns = hadamard(rows)[:, 1:] / np.sqrt(rows)
    y = columns @ np.append(z, np.ones(rows - 1 - len(z)))
    sample = Data(np.zeros((rows, 1)), np.zeros(1, bool), ContinuousResponse.of(y), "constant")
    return sample, np.hsplit(columns[:, : len(z)], len(z))


def test_a_clear_term_gets_the_variance_at_which_it_gains_as_under_aic():
    z = np.array([5.0, 8.0, 1000.0, 0.3])
    sample, terms = orthogonal(z)
    # At z = 5 the chance of being idle is 1e-6 or so, and it counts 2 z^2 times.
    found = term_variances(sample, terms, np.ones(4, bool))
    np.testing.assert_allclose(found, [*(2 * z[:3] ** 2 - 1), 0], rtol=1e-3)
    kept = found[:3] / (1 + found[:3])
    np.testing.assert_allclose((2 * kept - 1) * z[:3] ** 2 / 2 - 0.5, z[:3] ** 2 / 2 - 1, rtol=1e-3)
    ordinary = term_variances(sample, terms, np.zeros(4, bool))
    np.testing.assert_allclose(ordinary, [*(z[:3] ** 2 - 1), 0], rtol=1e-3)


def test_among_many_terms_a_modest_z_counts_for_less():
    rng = np.random.default_rng(0)

    def kept(idle):
        sample, terms = orthogonal(np.append([2.0, 6.0], rng.normal(size=idle)), 1024)
        found = term_variances(sample, terms, np.ones(len(terms), bool))
        return found / (1 + found)

    few, many = kept(2), kept(248)
    assert few[0] == pytest.approx(1 - 1 / 8, abs=0.05)  # 1 - 1 / (2 z^2), nearly in full
    assert many[0] < 0.5 and many[1] > 0.98 and many[2:].mean() < 0.1


def test_the_variance_on_the_log_odds_is_that_of_walds_z():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = rng.binomial(1, expit(0.8 * data["x"] - 0.5))
    fit = smf.logit("y ~ x", data).fit(disp=0)
    variance = fit.bse["x"] ** 2 * ((data["x"] - data["x"].mean()) ** 2).sum()
    found = held(eb("y ~ x", data, family="bernoulli"))["terms"]["x"]
    # The reference shrinks the slope by 1 / (2 z^2), about 1%, which moves the weights.
    assert found == pytest.approx((2 * fit.tvalues["x"] ** 2 - 1) * variance, rel=0.03)


def projection_kernel(data, new, variances, root):
    """The sum of each variance times the projection on its term, between `new` and `data`."""

    def design(rows, text):
        both = pd.concat([data, rows])
        return np.asarray(smf.ols(f"y ~ {text}", both).exog)[len(data) :]

    total = 0.0
    for term, lower, whole in [("a", "1", "a"), ("f", "1", "f"), ("a:f", "a + f", "a * f")]:
        for text, sign in ((whole, 1), (lower, -1)):
            x = design(data, text)
            inverse = np.linalg.inv((x.T * root**2) @ x)
            total = total + sign * variances[term] * design(new, text) @ inverse @ x.T
    return total


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_divergences_and_predictions_match_the_n_by_n_formulas(approximation, weights):
    data, new = mixed(70).assign(w=np.resize([0.5, 1.5], 70)), mixed(9, seed=1)
    data["y"] += 4 * data["a"] * (data["f"] == "low") + np.sin(7 * data["a"])
    new["a"] = new["a"].clip(data["a"].min(), data["a"].max())
    idata = eb("y ~ a * f", data, approximation=approximation, weights=weights)
    variances, root = (
        held(idata)["terms"],
        np.sqrt(data["w"].to_numpy() if weights else np.ones(70)),
    )
    assert min(variances.values()) > 0
    widths, scale = (idata["posterior"][name].to_numpy()[0, 0] for name in ("bandwidth", "scale"))

    def covariance(rows):
        def unit(table):
            a = (table["a"] - data["a"].min()) / np.ptp(data["a"])
            return np.column_stack([a, table["f"].map({"low": 0, "mid": 1, "high": 2})])

        process = literal.kernel(unit(rows), unit(data), widths, scale, np.array([False, True]))
        return process + projection_kernel(data, rows, variances, root)

    k, y = root[:, None] * covariance(data) * root, root * data["y"].to_numpy()
    hat = literal.reference_hat(k, root[:, None])
    # The rank is chosen to leave out 0.05 of a noise variance in all.
    tolerance = 1e-6 if approximation == "exact" else 0.05
    for label, text in {"a": "a", "a + f + a:f": "a * f"}.items():
        design = root[:, None] * smf.ols(f"y ~ {text}", data).exog
        found = -dp.summary(idata)["log_dprob"][label]
        expected = literal.n_kl(hat, literal.candidate_hat(design), y, design.shape[1])[0]
        assert found == pytest.approx(expected, abs=10 * tolerance)
    residual = y - hat @ y
    level = root @ (hat @ y - k @ residual) / (root @ root)
    expected = level + (covariance(new) * root) @ residual
    np.testing.assert_allclose(
        dp.predict(idata, new, "reference")["mean"], expected, atol=tolerance
    )


def test_the_closed_form_averages_over_the_exact_posterior():
    data, rng = mixed(24), np.random.default_rng(0)
    idata = eb("y ~ a * f", data)
    result, x = Result.of(idata), smf.ols("y ~ a * f", data).exog
    (rows,), fit = result.reference.rows([0]), sm.OLS(data["y"].to_numpy(), x).fit()
    nodes, weights = rows.distributions.quadrature()
    mean = (nodes * weights).sum(axis=1)
    variance = ((nodes - mean[:, None]) ** 2 * weights).sum(axis=1)
    noise = fit.ssr / rng.chisquare(fit.df_resid, 40_000)
    moves = rng.multivariate_normal(0 * fit.params, fit.normalized_cov_params, len(noise))
    fitted = (fit.params + np.sqrt(noise)[:, None] * moves) @ x.T
    squares = ((fitted - mean) ** 2 + variance).sum(axis=1)
    draws = (squares / noise + 24 * np.log(2 * np.pi * noise)) / 2 - rows.entropy.sum()
    found = -dp.summary(idata)["log_dprob"]["a + f + a:f"]
    assert found == pytest.approx(draws.mean(), abs=4 * draws.std() / np.sqrt(len(draws)))


def test_units_labels_and_orders_make_no_difference():
    data = mixed(45)
    other = data.assign(a=1e6 + 50 * data["a"], y=3 - data["y"] / 40).sample(frac=1, random_state=0)
    other["f"] = other["f"].map({"low": "3rd", "mid": "1st", "high": "2nd"})
    first, second = eb("y ~ a * f + b", data), eb("y ~ b + f * a", other)
    # The climb to the likelihood's maximum stops at a gradient of 1e-4.
    np.testing.assert_allclose(
        *(np.sort(dp.summary(own)["log_dprob"]) for own in (first, second)), atol=0.01
    )


def test_a_term_within_another_is_taken_out_of_it():
    data = simulate(lambda a: 20 * a, 80)
    lists = {"line": "a", "curve": "poly(a, 2)", "same": "I(2 * a)", "spline": "bs(a, df=5)"}
    variances = sorted(held(eb("y ~ a", data, candidates=lists))["terms"].values())
    assert variances[-1] > 1000 and variances[-2] < 20  # the slope, and nothing else


def with_effect(data, column, z):
    """The data with the response moved so that this column has this t statistic."""
    fit = sm.OLS(data["y"], sm.add_constant(data.drop(columns="y"))).fit()
    return data.assign(y=data["y"] + (z * fit.bse[column] - fit.params[column]) * data[column])


def test_inclusion_rises_smoothly_with_the_evidence_and_follows_aic():
    data, found, aic = simulate(lambda *x: 3 * x[0], 120, 10), [], []
    for z in np.arange(0, 4.1, 0.25):
        idata = eb("y ~ .", with_effect(data, "b", z), starts=1)
        found.append(dp.inclusion(idata)["probability"]["b"])
        aic.append(dp.inclusion(idata, weights="aic")["probability"]["b"])
    # AIC's own steepest step here is 0.12.
    assert np.diff(found).min() > -0.02 and np.diff(found).max() < 0.17
    assert np.abs(np.subtract(found, aic)).max() < 0.15


def factorial(rng, rows):
    a, b = np.unravel_index(np.arange(rows) % 12, (3, 4))
    data = pd.DataFrame(
        {"A": pd.Categorical(a), "B": pd.Categorical(b), "x": rng.normal(size=rows)}
    )
    return data, np.where((a + b) % 2, 0.5, -0.5) + 0.5 * a


@pytest.mark.parametrize(
    ("options", "draw"),
    [
        ({"method": "eb", **QUIET}, lambda rng, eta: rng.normal(eta)),
        (SHORT, lambda rng, eta: rng.normal(eta)),
        ({"noise": "flexible", **SHORT}, lambda rng, eta: eta + 0.7 * rng.standard_t(5, len(eta))),
        ({"family": "poisson", **SHORT}, lambda rng, eta: rng.poisson(np.exp(eta))),
        (
            {"family": "bernoulli", "method": "eb", "approximation": "low_rank", **QUIET},
            lambda rng, eta: rng.binomial(1, expit(2.5 * eta - 1)),
        ),
    ],
)
def test_every_reference_keeps_a_real_interaction(options, draw):
    rng = np.random.default_rng(0)
    data, eta = factorial(rng, 144)
    idata = dp.fit("y ~ A * B + x", data.assign(y=draw(rng, eta)), **options)
    assert dp.inclusion(idata, weights="aic")["probability"]["A:B"] > 0.99
    assert dp.inclusion(idata)["probability"]["A:B"] > 0.95
    fitted = Result.of(idata).groups["reference_check"]["fitted"].to_numpy()
    # The two average different draws, and only the fit averages over the spread of the log odds.
    # Without the held terms, the prediction would be off by most of a standard deviation.
    found = dp.predict(idata, data, "reference")["mean"]
    assert np.abs(found - fitted).mean() < 0.1 * fitted.std()


def test_with_more_terms_than_rows_the_reference_keeps_the_real_ones_and_the_noise():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 120))
    y = x[:, :3].sum(axis=1) * 1.5 + rng.normal(size=50)
    centred = x - x.mean(axis=0)
    terms = np.hsplit(centred / np.linalg.norm(centred, axis=0), 120)
    found = term_variances(
        Data(x, np.zeros(120, bool), ContinuousResponse.of(y), "constant"),
        terms,
        np.ones(120, bool),
    )
    assert found[:3].min() > 30 * found[3:].mean()
    assert (found / (1 + found)).sum() < 25  # half the rows


CURVES = {
    "common": dp.Nonlinear("top * x / (half + x)"),
    "differs": dp.Nonlinear("(top + more * treated) * x / (half + x)"),
}


def enzyme(more, seed=0):
    data = pd.DataFrame(
        {"x": np.tile(np.geomspace(0.02, 1.2, 6), 4), "treated": np.arange(24) < 12}
    )
    mean = (160 + more * data["treated"]) * data["x"] / (0.06 + data["x"])
    return data.assign(y=np.random.default_rng(seed).normal(mean, 10))


def test_curves_are_weighed_as_by_aic():
    for more, seed in [(0, 0), (0, 1), (12, 0), (12, 1), (45, 0)]:
        idata = eb("y ~ x + treated", enzyme(more, seed), candidates=CURVES)
        aic = dp.classical_weights(idata, "aic")["differs"]
        # In 24 rows AIC's penalty is a fifth too light, which is worth 0.1 near even odds.
        assert dp.summary(idata)["weight"]["differs"] == pytest.approx(aic, abs=0.2)


def test_a_curves_directions_survive_saving_shuffling_and_new_rows(tmp_path):
    data = enzyme(45)
    idata = eb("y ~ x + treated", data, candidates=CURVES)
    dp.save(idata, tmp_path / "curves.nc")
    loaded, shuffled = dp.load(tmp_path / "curves.nc"), data.sample(frac=1, random_state=0)
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        again = dp.evaluate(loaded, "y ~ x + treated", shuffled, candidates=CURVES, **QUIET)
    # The curves' posteriors are drawn afresh.
    np.testing.assert_allclose(*(dp.summary(own)["log_dprob"] for own in (again, idata)), atol=0.3)
    fitted = Result.of(idata).groups["reference_check"]["fitted"]
    # A curve's tabulated mean is good to a hundredth of the noise, and equal rows are averaged.
    np.testing.assert_allclose(dp.predict(loaded, data, "reference")["mean"], fitted, atol=0.1)
    new = pd.DataFrame({"x": [0.03, 0.07, 0.15, 0.4, 0.8], "treated": True})
    gap = dp.predict(loaded, new, "reference")["mean"] - dp.predict(loaded, new, "differs")["mean"]
    assert np.abs(gap).max() < 8  # two standard errors of the mean of a few rows


def test_a_true_link_is_held_beside_the_logit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.linspace(-3, 1.5, 15), "n": 120})
    data["y"] = rng.binomial(120, -np.expm1(-np.exp(data["x"])))
    links = {link: dp.GLM("x", link=link) for link in ("logit", "cloglog")}
    idata = eb("y ~ x", data, family="binomial", trials="n", candidates=links)
    assert list(held(idata)["directions"]) == ["cloglog"]
    ours, aic = dp.summary(idata)["weight"], dp.classical_weights(idata, "aic")
    odds = [np.log(own["cloglog"] / own["logit"]) for own in (ours, aic)]
    assert odds[0] == pytest.approx(odds[1], abs=1.5) and odds[0] > 3


def test_evaluate_names_what_the_reference_does_not_hold():
    data = mixed()
    idata = eb("y ~ a + b + f", data)
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        dp.evaluate(idata, "y ~ a + b + f", data, candidates={"same": "I(a + b) + f"}, **QUIET)
    with pytest.warns(dp.DProbWarning, match="does not hold 'a:f'") as caught:
        again = dp.evaluate(idata, "y ~ a * f + b", data, **QUIET)
    assert str(caught[0].message) in settings(again)["warnings"] and held(again) == held(idata)
    wave = {"wave": dp.Nonlinear("u + v * a + w * sin(4 * b)")}
    with pytest.warns(dp.DProbWarning, match="does not hold 'wave'"):
        dp.evaluate(idata, "y ~ a + b + f", data, candidates=wave, **QUIET)
    with pytest.warns(dp.DProbWarning, match="scored with that and not with mean='constant'"):
        dp.evaluate(idata, "y ~ a + b + f", data, mean="constant", **QUIET)
    with pytest.raises(dp.InputError, match="sampled with the default mean"):
        dp.evaluate(idata, "y ~ a + b + f", data, mean="zero", **QUIET)


def test_the_papers_reference_holds_nothing():
    data = mixed()
    fits = [eb("y ~ a * f", data, mean=mean) for mean in ("zero", "constant", "linear")]
    fits += [fixed("y ~ a * f", data), eb("y ~ a * f", data, scale_prior=(2, 0.5))]
    assert [held(own) for own in fits] == [None] * 5


def test_many_held_columns_do_not_make_the_process_pass_for_noise():
    """Learnt under the scoring variances, white noise in the process gains 0.1 a column."""
    rng, levels = np.random.default_rng(0), np.arange(240) % 80
    data = pd.DataFrame({"x": rng.normal(size=240), "g": pd.Categorical(levels)})
    data["y"] = rng.normal(0, 3, 80)[levels] + rng.normal(size=240)
    sample = Result.of(eb("y ~ x + g", data, starts=1)).problem.data
    white, nothing = np.log([1e-6, 1, 1]), np.log([1, 1, 1e-6])

    def gain(own):
        return np.subtract(*map(Solver.build(own).log_likelihood, (white, nothing)))

    assert gain(sample) > 3 and gain(sample.for_hyperparameters()) < 0
