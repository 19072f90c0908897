import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import BEETLES, QUIET, counted, eb, fixed
from scipy import stats
from scipy.special import expit
from statsmodels.discrete import count_model
from statsmodels.tools.numdiff import approx_hess

import dprob_mcmc as dp
from dprob_mcmc.candidates.glm import newton
from dprob_mcmc.results.record import Result

DATA = counted()
LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog"}
NEWTON = {"method": "newton", "tol": 1e-12, "disp": 0}


def binomial(link):
    return sm.families.Binomial(getattr(sm.families.links, LINKS[link])())


def agree(idata, known, label="a + f"):
    """Newton's method stops within 1e-4 of the optimum, with a curvature that is within 1%."""
    table = dp.coefficients(idata, label)
    np.testing.assert_allclose(table["mean"], known.params[table.index], atol=1e-4)
    np.testing.assert_allclose(table["sd"], known.bse[table.index], rtol=0.01)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("response", ["binary", "events"])
def test_events_agree_with_statsmodels(link, response):
    left, trials = ("binary", None) if response == "binary" else ("events + I(n - events)", "n")
    idata = fixed(f"{response} ~ a + b + f", DATA, family="binomial", link=link, trials=trials)
    fits = {
        label: smf.glm(f"{left} ~ {label}", DATA, family=binomial(link)).fit(**NEWTON)
        for label in dp.summary(idata).index
    }
    agree(idata, fits["a + f"])
    found, known = dp.predict(idata, DATA[:5], "a + f"), fits["a + f"].get_prediction(DATA[:5])
    np.testing.assert_allclose(found, known.summary_frame(0.1).drop(columns="mean_se"), atol=1e-3)
    for method in ("aic", "bic"):
        scores = pd.Series({k: v.aic if method == "aic" else v.bic_llf for k, v in fits.items()})
        weights = np.exp((scores.min() - scores) / 2)
        found = dp.classical_weights(idata, method)
        np.testing.assert_allclose(found, (weights / weights.sum())[found.index], rtol=1e-5)
    means = np.array([fit.predict(DATA[:5]) for fit in fits.values()])
    expected = dp.summary(idata)["weight"].to_numpy() @ means
    np.testing.assert_allclose(dp.predict(idata, DATA[:5])["mean"], expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:::statsmodels")  # in its own search
@pytest.mark.parametrize(
    ("response", "family", "model", "is_inflated"),
    [
        ("count", "poisson", sm.Poisson, False),
        ("wide", "negative_binomial", sm.NegativeBinomial, False),
        ("inflated", "poisson", count_model.ZeroInflatedPoisson, True),
        ("both", "negative_binomial", count_model.ZeroInflatedNegativeBinomialP, True),
    ],
)
def test_counts_agree_with_statsmodels(response, family, model, is_inflated):
    own = dp.GLM("a + f", family=family, zero_inflated=is_inflated)
    idata = fixed(f"{response} ~ a + f", DATA, exposure="time", candidates={"m": own})
    design = smf.ols("count ~ a + f", DATA).data.orig_exog
    known = model(DATA[response], design, exposure=DATA["time"].to_numpy())
    fit = known.fit(method="bfgs", gtol=1e-9, maxiter=1000, disp=0)
    hessian = approx_hess(fit.params.to_numpy(), known.loglike)
    errors = pd.Series(np.sqrt(np.linalg.inv(-hessian).diagonal()), fit.params.index)
    agree(idata, pd.DataFrame({"params": fit.params, "bse": errors}), "m")
    found = dp.predict(idata, DATA[:5], "m")["mean"]
    np.testing.assert_allclose(found, np.asarray(fit.predict())[:5], rtol=2e-4)
    candidate = Result.of(idata).problem.candidates.at_rows(0)
    total = candidate.family.log_density(DATA[response].to_numpy(float), candidate.eta, 1.0).sum()
    assert total == pytest.approx(fit.llf, abs=1e-6)


def test_the_beetle_deviances_are_the_published_ones():
    listed = {link: dp.GLM("dose", link=link) for link in LINKS}
    idata = fixed("killed ~ dose", BEETLES, family="binomial", trials="n", candidates=listed)

    def deviance(link):
        chances = dp.predict(idata, BEETLES, link)["mean"], BEETLES["killed"] / BEETLES["n"]
        own, best = (stats.binom.logpmf(BEETLES["killed"], BEETLES["n"], p).sum() for p in chances)
        return round(2 * (best - own), 2)

    assert [deviance(link) for link in LINKS] == [11.23, 10.12, 3.45]
    with pytest.raises(dp.InputError, match="different links"):
        dp.coefficients(idata)


def test_a_needless_extra_costs_half_a_nat_and_changes_nothing_else():
    data = DATA.assign(count=np.random.default_rng(0).binomial(8, 0.6, len(DATA)))
    listed = {"plain": "a", "zip": dp.GLM("a", zero_inflated=True)}
    listed |= {"nb": dp.GLM("a", family="negative_binomial")}
    scores = dp.summary(fixed("count ~ a", data, family="poisson", candidates=listed))["log_dprob"]
    np.testing.assert_allclose(scores["plain"] - scores[["zip", "nb"]], 0.5, atol=1e-3)


def test_interactions_aliases_and_no_intercept_fit_as_alone(monkeypatch):
    data = DATA.assign(c=2 * DATA["a"] + 1)
    with pytest.warns(dp.DProbWarning, match="Aliased"):
        subsets = fixed("binary ~ a * f + c", data, family="bernoulli")
    labels = list(dp.summary(subsets).index)
    assert len(labels) == 10
    monkeypatch.setattr(newton, "_MOST_PRODUCTS", 0)
    listed = dict(zip(labels, labels, strict=True)) | {"cells": "0 + f", "origin": "0 + a"}
    alone = dp.evaluate(subsets, "binary ~ a * f + c", data, candidates=listed, **QUIET)
    scores = dp.summary(alone)["log_dprob"]
    np.testing.assert_allclose(dp.summary(subsets)["log_dprob"], scores[labels], atol=5e-3)
    assert scores["a + c"] == pytest.approx(scores["a"], abs=5e-3)
    assert scores["cells"] == pytest.approx(scores["f"], abs=5e-3)
    agree(alone, smf.logit("binary ~ 0 + a", data).fit(disp=0), "origin")


@pytest.mark.parametrize("link", LINKS)
def test_separation_is_named_and_gets_the_stated_prior(link):
    data = DATA.assign(binary=DATA["binary"].where(DATA["f"] != "w", 0))
    with pytest.warns(dp.DProbWarning, match="Separation by 'f': .* standard deviation of 5"):
        idata = fixed("binary ~ a + f", data, family="bernoulli", link=link)
    assert dp.summary(idata).index[0] == "a + f"
    agree(idata, smf.glm("binary ~ a", data, family=binomial(link)).fit(**NEWTON), "a")
    model = smf.glm("binary ~ a + f", data, family=binomial(link))
    found = dp.coefficients(idata, "a + f")["mean"][model.exog_names].to_numpy()
    widths = np.array([0, 1, 1, 2 * data["a"].std(ddof=0)])
    np.testing.assert_allclose(model.score(found), found * widths**2 / 25, atol=1e-3)


def test_separation_by_two_terms_together_and_by_a_level_with_no_counts():
    data = DATA.assign(binary=DATA["a"] + DATA["b"] > 1.4, count=DATA["count"] * (DATA["f"] != "u"))
    with pytest.warns(dp.DProbWarning, match="Separation by 'a', 'b':"):
        together = eb("binary ~ a + f + b", data, family="bernoulli")
    assert dp.inclusion(together).loc[["a", "b"], "probability"].min() > 0.99
    with pytest.warns(dp.DProbWarning, match="Separation by 'f':"):
        empty = fixed("count ~ a + f", data, family="poisson", exposure="time")
    assert dp.summary(empty).index[0] == "a + f"
    assert dp.summary(empty)["kl"].iloc[0] < 0.2


def test_leave_one_out_agrees_with_refits():
    data = DATA[:60]
    found = dp.check_reference(fixed("binary ~ a", data, family="bernoulli")).loc["a", "elpd"]
    total, standard = 0, stats.norm.ppf((np.arange(400) + 0.5) / 400)
    for row in range(60):
        fit, x = smf.logit("binary ~ a", data.drop(row)).fit(disp=0), np.array([1, data["a"][row]])
        chance = expit(x @ fit.params + standard * np.sqrt(x @ fit.cov_params() @ x)).mean()
        total += np.log(chance if data["binary"][row] else 1 - chance)
    assert found == pytest.approx(total, abs=0.3)  # leaving out costs 2, to first order in 1 / n


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_coefficients_without_an_intercept_agree_with_statsmodels():
    data, listed = counted(80), {"slope": "0 + b", "cells": "0 + f", "usual": "f"}
    idata = fixed("count ~ b", data, family="poisson", candidates=listed)
    for label, terms in listed.items():
        known = smf.poisson(f"count ~ {terms}", data).fit(disp=False)
        np.testing.assert_allclose(dp.coefficients(idata, label)["sd"], known.bse, rtol=0.01)
