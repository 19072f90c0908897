"""statsmodels' results as candidates."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fitted import FOREIGN, NATIVE, QUIETLY, F, L, fit_of, quick, table
from helpers import eb
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.candidates.sampled import verification
from dprob_mcmc.candidates.sampled.adapter import opened
from dprob_mcmc.results.record import Result


@pytest.mark.parametrize("name", NATIVE | FOREIGN)
def test_the_log_likelihood_is_the_fits_own(name):
    regression = opened(fit_of(name)).regression
    assert regression.log_likelihood(regression.estimates) == pytest.approx(fit_of(name).llf, 1e-8)


def test_weights_that_stand_for_trials_give_the_binomial_likelihood():
    data = table()
    fit = smf.glm("share ~ a", data, family=F.Binomial(L.CLogLog()), var_weights=data["t"]).fit()
    regression = opened(fit).regression
    expected = stats.binom.logpmf(data["events"], data["t"], fit.fittedvalues).sum()
    assert regression.log_likelihood(regression.estimates) == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("name", NATIVE)
def test_a_formula_stands_in_and_has_the_same_means(name):
    fit, idata = fit_of(name), quick(fit_of(name))
    assert "live_models" not in getattr(Result.of(idata).groups.get("candidates"), "attrs", {})
    ours, theirs = dp.residuals(idata)["fitted"], np.asarray(fit.predict())
    labels = fit.model.data.row_labels
    theirs = theirs if labels is None else theirs[labels.get_indexer(ours.index)]
    assert len(ours) == getattr(fit.model, "wnobs", len(theirs))
    # Our weak priors, and the gamma's posterior mean, move an estimate by a tenth of its error.
    np.testing.assert_allclose(ours, theirs, rtol=0.03, atol=1e-9)


@pytest.mark.parametrize("name", FOREIGN)
def test_every_other_family_is_a_density_that_its_simulator_follows(name):
    adapter = opened(fit_of(name))
    top = np.full(120, np.inf) if adapter.is_discrete else None
    assert verification.verify(adapter, top, str) == adapter.support


@pytest.mark.parametrize("name", ["own function", "zeros that move"])
def test_one_with_no_formula_of_ours_predicts_and_is_saved(name, tmp_path):
    fit, data = fit_of(name), table()
    idata = quick(fit)
    predicted = dp.predict(idata, data.iloc[::-1])["mean"].iloc[::-1]
    # A posterior mean is not the estimate, but lies within a fraction of the noise from it.
    assert np.abs(predicted - fit.predict()).mean() < 0.03 * np.std(fit.model.endog)
    dp.save(idata, tmp_path / "check.nc")
    assert dp.describe(dp.load(tmp_path / "check.nc")) == dp.describe(idata)


@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ({}, "(1 | s)"),
        ({"re_formula": "~a"}, "a | s)"),
        ({"re_formula": "1", "vc_formula": {"inner": "0 + C(g)"}}, "(1 | inner)"),
    ],
)
@pytest.mark.parametrize("reml", [True, False])
def test_a_mixed_model_becomes_group_effects(options, effects, reml):
    with warnings.catch_warnings(action="ignore"):
        model = smf.mixedlm("grouped ~ a + b", table(), groups="s", **options)
        fit = model.fit(reml=reml, method="powell")
    adapter = opened(fit)  # which compares the log likelihoods
    assert effects in adapter.origins(None, None).formula
    if reml and not options:
        estimates = dp.coefficients(dp.check(fit, noise="gaussian", cores=1), "best")
        np.testing.assert_allclose(estimates["mean"][:3], fit.fe_params, atol=0.01)
        np.testing.assert_allclose(estimates["sd"][:3], fit.bse_fe, rtol=0.05)


def test_arrays_take_their_terms_from_a_formula():
    data = table()
    design = np.column_stack(
        [np.ones(120), data["a"], data["a"] ** 2, data["g"] == "q", data["g"] == "r"]
    )
    idata = quick(sm.OLS(data["y"].to_numpy(), design).fit(), data, formula="y ~ poly(a, 2) + g")
    assert list(dp.effects(idata).index) == ["a", "g[T.q]", "g[T.r]"]


def test_an_exposure_is_shared_only_if_every_candidate_has_it():
    data, fit = table(), fit_of("exposure")
    candidates = {"theirs": fit, "ours": "a + g"}
    shared = eb("count ~ a + g", data, candidates=candidates, family="poisson", exposure="t")
    assert dp.summary(shared)["weight"].to_numpy() == pytest.approx(0.5)
    apart = eb("count ~ a + g", data, candidates=candidates, family="poisson")
    assert dp.summary(apart)["weight"]["theirs"] > 0.999


def _removed(data):
    fit = smf.ols("y ~ a", data).fit()
    fit.remove_data()
    return fit


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda d: smf.ols("y ~ a", d), "has not been fitted"),
        (lambda d: smf.rlm("y ~ a", d).fit(), "RLM is not supported. Simulate"),
        (lambda d: smf.ols("y ~ a", d).fit_regularized(alpha=0.1), "regularised OLS"),
        (
            lambda d: smf.logit("event ~ a + b", d).fit_regularized(alpha=5, disp=0),
            "penalty|converge",
        ),
        (lambda d: smf.poisson("count ~ a + b", d).fit(maxiter=1, disp=0), "did not converge"),
        (lambda d: smf.glm("count ~ a", d, family=F.Poisson()).fit(scale="X2"), "quasi-likelihood"),
        (lambda d: smf.glm("share ~ a", d, family=F.Binomial()).fit(), "whole numbers of events"),
        (lambda d: smf.glm("positive ~ a", d, family=F.Tweedie()).fit(), "Tweedie"),
        (_removed, "data were removed"),
        (lambda d: d, "DataFrame is not supported"),
        (lambda d: 3, "int is not supported"),
    ],
)
def test_what_cannot_be_checked_is_refused_with_the_cause(make, words):
    with warnings.catch_warnings(action="ignore"):
        model = make(table())
    with pytest.raises(dp.InputError, match=words):
        dp.check(model)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(a=d["a"] + 1),
        lambda d: d.assign(y=d["y"] * 2),
        lambda d: d.drop(columns="b"),
        lambda d: d.head(100),
    ],
)
@pytest.mark.parametrize("is_formula", [True, False])
def test_other_data_are_refused(change, is_formula):
    data = table()
    arrays = sm.OLS(data["y"], sm.add_constant(data[["a", "b"]]))
    fit = (smf.ols("y ~ a + b", data) if is_formula else arrays).fit()
    with pytest.raises(dp.InputError, match="not those that it was fitted to"):
        dp.check(fit, change(data))


def test_robust_errors_are_said_not_to_be_the_subject():
    fit = smf.poisson("count ~ a", table()).fit(cov_type="HC0", **QUIETLY)
    with pytest.warns(dp.DProbWarning, match="robust standard errors"):
        dp.check(fit, cores=1)
