"""Each kind of advice is followed on data that have its fault, and the fault must then be gone.

Where it gives something to type, that is pasted from the printout. A model that it only describes
is given by its simulations.
"""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUIET, fixed
from scipy import stats
from scipy.special import expit
from traces import trace_of

import dprob_mcmc as dp
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.results.record import Result

ROWS, RNG = 200, np.random.default_rng(0)
X, Z = RNG.uniform(-1, 1, (2, ROWS))
EVEN, OTHER = (RNG.permuted(np.tile(np.arange(ROWS), (2, 1)), axis=1) + 0.5) / ROWS
NORMAL, LOGISTIC = stats.norm.ppf(EVEN), stats.logistic.ppf(EVEN)
MEAN, SIZE = np.exp(1.5 + X / 2), np.exp(0.5 - 3 * X)
POISSON, WIDE = {"family": "poisson"}, {"family": "negative_binomial"}
ORDINAL, BINOMIAL = {"family": "ordinal"}, {"family": "binomial", "trials": "n"}
POSITIVE = stats.poisson(MEAN / 3).isf(EVEN * -np.expm1(-MEAN / 3))
MANY = stats.poisson(MEAN).isf(EVEN * -np.expm1(-MEAN))
CLUSTERED = stats.betabinom(12, 3 * expit(X), 3 * expit(-X)).ppf(EVEN)
SITE, WALK = RNG.integers(14, size=ROWS), np.convolve(NORMAL, 0.7 ** np.arange(20))[:ROWS]
EFFECTS = stats.norm.ppf((SITE + 0.5) / 14)


def judged(y, model="y ~ x + z", columns=None, *, by_check=False, **options):
    """The verdict, by `check` or with the quickest reference."""
    data = pd.DataFrame({"x": X, "z": Z, "y": y} | (columns or {})).assign(n=12)
    if by_check:
        idata = dp.check(model, data, formula="y ~ x + z", random_seed=0, cores=1, **options)
    else:
        idata = fixed("y ~ x + z", data, candidates={"m": model}, **options)
        dp.calibrate(idata, random_seed=0, **QUIET)
    return verdict_on(Result.of(idata), 1)


def is_gone(fault, verdict):
    return verdict.case.p_values.get(fault, 1) > 0.05


def name_of(value):
    return value if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("fault", "y", "noise", "wanted"),
    [
        ("spread", X + np.exp(Z) * NORMAL, {}, 'spread="z"'),
        ("shape", X + stats.t(2.5).ppf(EVEN), {}, "student_t"),
        ("outlier", X + NORMAL + 6 * (OTHER < 1 / ROWS), {}, "student_t"),
        ("shape", stats.beta(1.5 * expit(X / 2), 1.5 * expit(-X / 2)).ppf(EVEN), {}, "beta"),
        ("shape", (2 + X) * stats.gamma(1).ppf(EVEN), {}, "gamma"),
        ("dispersion", stats.nbinom(2, 2 / (2 + MEAN)).ppf(EVEN), POISSON, "negative_binomial"),
        ("dispersion", CLUSTERED, BINOMIAL, "beta_binomial"),
        ("dispersion", stats.binom(np.round(2 * MEAN), 0.5).ppf(EVEN), POISSON, "generalised_"),
        ("dispersion", stats.nbinom(1 / SIZE, 1 / (1 + SIZE * MEAN)).ppf(EVEN), WIDE, 'spread="x"'),
        ("zeros", stats.poisson(MEAN).ppf(EVEN) * (OTHER > 0.2), POISSON, "zero_inflated=True"),
        (
            "zeros",
            stats.poisson(MEAN).ppf(EVEN) * (expit(3 * Z - 1) < OTHER),
            POISSON | {"zero_inflated": True},
            'zero_inflated="z"',
        ),
        ("zeros", POSITIVE, POISSON, "truncated=True"),
        ("zeros", POSITIVE * (OTHER > 0.03), POISSON, "hurdle=True"),
        ("zeros", MANY * (expit(3 * Z - 1) < OTHER), POISSON | {"hurdle": True}, 'hurdle="z"'),
        ("odds", np.digitize(X + np.exp(Z) * LOGISTIC, [-2, -0.5, 0.5, 2]), ORDINAL, 'spread="z"'),
    ],
    ids=name_of,
)
def test_another_noise_removes_the_fault(fault, y, noise, wanted):
    options = {"by_check": True} | {k: v for k, v in noise.items() if k == "trials"}
    noise = {name: value for name, value in noise.items() if name != "trials"}
    advice = judged(y, dp.GLM("y ~ x + z", **noise), **options).advice()[fault]
    assert wanted in advice
    changes = eval("dict({})".format(re.search(r"GLM\(\.{3}, (.*?)\)\. ", advice)[1]))
    assert is_gone(fault, judged(y, dp.GLM("y ~ x + z", **noise | changes), **options))


@pytest.mark.parametrize(
    ("y", "wanted"), [(3 * X**2 + NORMAL, "poly(x, 2)"), (3 * X * Z + NORMAL, "x*z")], ids=name_of
)
def test_a_further_term_removes_a_fault_in_the_mean(y, wanted):
    term = re.match(r"Add (.*?)(, which| in place)", (before := judged(y)).advice()["mean"])[1]
    after = judged(y, f"y ~ x + z + {term}")
    # The level is 1%, since this noise alone has a p-value of 0.035 beside a product.
    assert term == wanted and before.case.p_values["mean"] <= 0.01 < after.case.p_values["mean"]


@pytest.mark.parametrize(
    ("y", "wanted"),
    [(np.exp(X + NORMAL / 2), "log(y)"), ((5 + 3 * X + NORMAL / 2) ** 2, "sqrt(y)")],
)
def test_another_scale_removes_a_fault_in_the_spread(y, wanted):
    response = re.search(r"Model (\S+)\. ", judged(y, by_check=True).advice()["spread"])[1]
    assert response == wanted
    assert is_gone("spread", judged(y, f"{response} ~ x + z", by_check=True))


@pytest.mark.parametrize(
    ("y", "wanted"),
    [(X + EFFECTS + NORMAL, "(1 | site)"), (2 * X * EFFECTS + NORMAL, "x | site)")],
    ids=name_of,
)
def test_group_effects_remove_the_dependence(y, wanted):
    data = pd.DataFrame({"x": X, "y": y, "site": np.char.add("s", SITE.astype(str))})

    def verdict(formula):
        idata = fixed(formula, data, candidates={"m": formula})
        dp.calibrate(idata, random_seed=0, **QUIET)
        return verdict_on(Result.of(idata), 1)

    term = re.search(r"Add (\(.*?\)) to", verdict("y ~ x").advice()["dependence"])[1]
    assert wanted in term and is_gone("dependence", verdict(f"y ~ x + {term}"))


def test_a_declared_time_removes_the_dependence():
    y, columns = X + WALK, {"day": np.arange(ROWS)}
    assert "time=" in judged(y, columns=columns).advice()["dependence"]
    assert is_gone("dependence", judged(y, columns=columns, time="day"))


def proposed(verdict, fault):
    """All that an aspect would propose, with its last resort, before any is tried."""
    aspect, case = ASPECTS[fault], verdict.case
    advice = (aspect.own_noise_advice if case.fitted.has_own_noise else aspect.advice)(case)
    assert fault in case.faults
    return " ".join([*(remedy.text for remedy in advice.remedies), advice.otherwise])


def test_the_widest_family_removes_both_faults_of_counts():
    y = stats.nbinom(4, 1 / (1 + MEAN)).ppf(EVEN) * (OTHER > 0.3)
    assert '"negative_binomial", zero_inflated=True' in proposed(judged(y, **POISSON), "dispersion")
    assert not judged(y, dp.GLM("x + z", zero_inflated=True, **WIDE)).case.faults


def test_another_link_removes_a_fault_in_the_mean():
    y = stats.binom(12, expit(4 * X)).ppf(EVEN)
    cloglog, logit = (dp.GLM("x + z", link=link) for link in ("cloglog", "logit"))
    before, after = (judged(y, model, **BINOMIAL) for model in (cloglog, logit))
    assert 'link="logit"' in proposed(before, "mean")
    # The level is 1%, as it is for a further term, because of this noise's own pattern.
    assert before.case.p_values["mean"] <= 0.01 < after.case.p_values["mean"]


def test_weights_remove_a_fault_in_the_spread():
    y, options = X + np.exp(Z) * NORMAL, {"columns": {"w": np.exp(-2 * Z)}, "by_check": True}
    assert "weights=" in proposed(judged(y, **options), "spread")
    assert is_gone("spread", judged(y, weights="w", **options))


def test_a_wider_prior_removes_its_conflict():
    y = 5 * X + NORMAL
    assert "Widen the prior" in judged(y, g=0.1).advice()["prior"]
    assert is_gone("prior", judged(y, g=ROWS))


def test_the_grouping_behind_two_modes_removes_them():
    kind = np.where(OTHER < 0.5, "a", "b")
    y = X + 6 * (kind == "a") + NORMAL
    assert "Look for a grouping" in judged(y, by_check=True).advice()["shape"]
    data = pd.DataFrame({"x": X, "y": y, "kind": kind})
    assert is_gone("shape", verdict_on(Result.of(dp.check("y ~ x + kind", data, random_seed=0)), 1))


def test_a_binary_response_for_each_cut_has_no_fault():
    levels = (OTHER < expit(1 + 3 * Z)) * (1 + (expit(-3 * Z) > EVEN))
    assert "Fit each cut as a binary" in proposed(judged(levels, **ORDINAL), "odds")
    assert not judged(1.0 * (levels > 0), family="bernoulli").case.faults


@pytest.mark.parametrize(
    ("fault", "truth", "noise", "wanted"),
    [
        ("spread", stats.norm(X, 1.1 + np.sin(4 * Z)), {}, "Model the variance too"),
        ("shape", stats.gumbel_l(X), {}, "give it skewed noise"),
        ("shape", stats.uniform(X - 3, 6), {}, "Look for a bound"),
        ("dispersion", stats.binom(8, expit(X)), POISSON, "A narrower family"),
        ("dispersion", stats.nbinom(1 / SIZE, 1 / (1 + SIZE * MEAN)), POISSON, "dispersion change"),
        ("zeros", stats.poisson(MEAN / 3, loc=1), POISSON, "give the zeros a smaller chance"),
    ],
    ids=name_of,
)
def test_a_model_that_is_only_described_removes_the_fault(fault, truth, noise, wanted):
    y, options = truth.ppf(EVEN), {"by_check": not noise} | noise
    assert wanted in proposed(judged(y, **options), fault)
    simulated = dp.Simulated(truth.rvs((1000, ROWS), random_state=np.random.default_rng(0)))
    assert is_gone(fault, judged(y, simulated, **options))


@pytest.mark.parametrize(
    ("fault", "truth", "wrong", "wanted"),
    [
        ("dispersion", stats.nbinom(2, 2 / (2 + MEAN)), stats.poisson(MEAN), "Give it overdisp"),
        ("dispersion", stats.poisson(MEAN), stats.nbinom(1, 1 / (1 + MEAN)), "Widen the prior on"),
        ("zeros", stats.geom(1 / (1 + MEAN), -1), stats.poisson(MEAN), "Let it have more"),
    ],
    ids=name_of,
)
def test_advice_to_a_model_with_its_own_noise_removes_the_fault(fault, truth, wrong, wanted):
    def verdict(model):
        draws = model.rvs((1000, ROWS), random_state=np.random.default_rng(0))
        return judged(truth.ppf(EVEN), dp.Simulated(draws), **POISSON)

    assert wanted in proposed(verdict(wrong), fault) and is_gone(fault, verdict(truth))


@pytest.mark.parametrize(
    ("fault", "sizes", "kept", "wanted"),
    [
        ("dispersion", np.where(Z > 0, 0.02, 0.5), np.ones(ROWS), "Let the dispersion change"),
        ("zeros", np.full(ROWS, 0.02), expit(1 - 3 * Z), "Give the chance of a zero predictors"),
    ],
    ids=name_of,
)
def test_advice_to_let_its_own_noise_change_removes_the_fault(fault, sizes, kept, wanted):
    def verdict(size, share):
        rng = np.random.default_rng(0)
        draws = rng.negative_binomial(1 / size, 1 / (1 + size * MEAN), (1000, ROWS))
        return judged(y, dp.Simulated(draws * (rng.random(draws.shape) < share)), **POISSON)

    y = stats.nbinom(1 / sizes, 1 / (1 + sizes * MEAN)).ppf(EVEN) * (kept > OTHER)
    assert wanted in verdict(sizes.mean(), kept.mean()).advice()[fault]
    assert is_gone(fault, verdict(sizes, kept))


def test_mending_the_mean_shows_which_way_the_dispersion_is_wrong():
    y, right = stats.binom(np.round(2 * MEAN * np.exp(2 * Z**2)), 0.5).ppf(EVEN), "x + z + I(z^2)"
    assert "Mend that, and test again" in judged(y, **POISSON).advice()["dispersion"]
    assert 'family="generalised_poisson"' in judged(y, right, **POISSON).advice()["dispersion"]
    assert is_gone("dispersion", judged(y, dp.GLM(right, family="generalised_poisson")))


def test_a_sampled_models_conflict_goes_with_a_wider_prior_or_a_learnt_noise():
    y, rng = 2 * X + NORMAL, np.random.default_rng(0)

    def verdict(prior_sd, sd=None):
        """A slope through the origin, with draws from its conjugate posterior."""
        with pm.Model() as model:
            mean = pm.Normal("slope", 0, prior_sd) * pm.Data("x", X)
            pm.Normal("y", mean, sd or pm.HalfFlat("sd"), observed=y)
        squares = y @ y - (X @ y) ** 2 / (X @ X)
        sds = sd or np.sqrt(squares / rng.chisquare(ROWS - 2, 400))
        precision = X @ X / sds**2 + prior_sd**-2
        draws = {"slope": rng.normal(X @ y / sds**2 / precision, precision**-0.5, 400)}
        return judged(y, dp.Sampled(model, trace_of(draws | ({} if sd else {"sd": sds}))))

    assert "Widen its priors" in proposed(verdict(0.15, 1.0), "prior")
    assert "Let it learn the noise's size" in proposed(verdict(100, 0.5), "prior")
    assert is_gone("prior", verdict(100))
