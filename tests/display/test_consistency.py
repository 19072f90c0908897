"""A verdict agrees with itself, and its advice can be followed."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from helpers import QUIET, counted, eb, fixed, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.checks import advice
from dprob_mcmc.checks.advice import Advice, Remedy, other_scales
from dprob_mcmc.checks.aspects.zeros import _INFLATED
from dprob_mcmc.checks.remedies import Filter
from dprob_mcmc.checks.retests import Retests
from dprob_mcmc.checks.simulation import LeastSquares
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling import convergence
from dprob_mcmc.support import compat

pytestmark = pytest.mark.filterwarnings("ignore")
SEEDED = {"random_seed": 0, **QUIET}
FLEXIBLE = {"noise": "flexible", "draws": 60, "tune": 60, "chains": 1, **SEEDED}
POISSON = {"family": "poisson", "exposure": "time"}


def words(idata, model=None):
    dp.calibrate(idata, model, **SEEDED)
    return " ".join(dp.describe(idata).split())


def filtered(idata, model, part, *remedies):
    dp.calibrate(idata, model, **SEEDED)
    result = Result.of(idata)
    sieve = Filter(Retests(result, result.model(model)), [part])
    return sieve.words(part, Advice(remedies=remedies, otherwise="Nothing."))


@pytest.fixture(scope="module")
def bent():
    return simulate(lambda a, b: 2 * b + 14 * (a - 0.4) ** 2, 150, 2)


def test_a_candidate_that_passes_is_named_and_its_term_is_not_advised(bent):
    idata = eb("y ~ a + b", bent, candidates={"line": "a + b", "curve": "a + I(a^2) + b"})
    text, p_value = words(idata, "line"), dp.calibrate(idata, "curve", **SEEDED).p_value
    assert f"Another candidate passes (p = {p_value:.2g}): curve, with over 99% of the" in text
    assert "Use the candidate curve, which has poly(a, 2)." in text and "Add " not in text


def test_the_same_holds_among_subsets_when_the_best_is_rejected():
    data = simulate(lambda a, b: 3 * a + 3 * b, 100, 2)
    by_prior = eb("y ~ a + b", data, model_prior=("bernoulli", {"a": 0.5, "b": 1e-40}))
    text = words(by_prior, "a")
    assert "models is a, with" in text and "Another candidate passes" in text
    assert "Use the candidate a + b, which has b." in text


def test_a_part_of_a_rejected_model_is_not_said_to_pass(bent):
    assert "Another candidate" not in words(eb("y ~ a + b", bent))


def test_a_term_that_another_candidate_has_names_it(bent):
    idata = eb("y ~ a + b", bent, candidates={"line": "a + b", "half": "poly(a, 2)"})
    assert "The candidate half has poly(a, 2) already." in words(idata, "line")


def test_advice_does_not_give_up_when_a_candidate_passes():
    data = simulate(lambda a, b: 2 * a + 1.5 * np.sin(40 * a), 300, 2)
    idata = eb("y ~ a + b", data, candidates={"line": "a + b", "wave": "a + sin(40 * a)"})
    text = words(idata, "line")
    assert "Another candidate passes" in text and "Use the candidate wave, which passes" in text
    assert "No simple change" not in text


@pytest.mark.parametrize(
    "mean",
    [
        lambda a, b: 14 * (a - 0.4) ** 2 + 2 * b,
        lambda a, b: 12 * (a - 0.5) * (b - 0.5) + 2 * a + 2 * b,
        lambda a, b: 14 * (a - 0.4) ** 2 + 1.5 * np.sin(9 * b),
    ],
)
def test_advice_on_the_mean_removes_the_fault(mean):
    data = simulate(mean, 200, 2)
    text = words(eb("y ~ a + b", data, candidates={"m": "a + b"}))
    found = re.search(r"Mean: Add (.*?)( in place of .*?|, and drop .*?)?, which would", text)
    terms = re.sub(r"(?<=[)\w])(, (?!\d|df)| and )", " + ", found[1])
    mended = eb("y ~ a + b", data, candidates={"m": f"a + b + {terms}"})
    p_value = dp.calibrate(mended, **SEEDED).p_value
    assert p_value > 0.05 and f"no fault in the mean (p = {p_value:.2g})" in text


def test_advice_quotes_odd_names(bent):
    data = bent.rename(columns={"a": "dose (mg)", "b": "a + b", "y": "y ~ z"})
    text = words(eb("`y ~ z` ~ .", data))
    assert "Add poly(`dose (mg)`, 2) in place of `dose (mg)`" in text and "finds no fault" in text


def test_a_term_that_would_not_remove_the_fault_is_not_advised(bent):
    idata = eb("y ~ a + b", bent)
    useless, right = (Remedy(f"Add {t}", t, (t,)) for t in ("poly(b, 2)", "poly(a, 2)"))
    assert filtered(idata, "a + b", "mean", useless) == (
        "The test still finds this fault with poly(b, 2). Nothing."
    )
    assert filtered(idata, "a + b", "mean", useless, right).startswith("Add poly(a, 2). The test")


def test_what_fit_refuses_or_the_model_has_is_dropped():
    data = simulate(lambda a: 3 * a).assign(two=np.arange(60) % 2, w=np.linspace(1, 3, 60))
    terms = [Remedy("", "", (term,)) for term in ("poly(two, 2)", "log(two)", "I(2 * a)")]
    assert filtered(eb("y ~ a + two", data), "a", "mean", *terms) == "Nothing."
    weights = Remedy("Weigh", "", adds_weights=True)
    assert filtered(eb("y ~ a", data), "a", "mean", weights) == "Weigh."
    weighted = eb("y ~ a", data, weights="w")
    assert filtered(weighted, "a", "mean", weights, advice.STUDENT) == "Nothing."
    listed = eb("y ~ a", data, candidates={"n": "a", "t": dp.GLM("a", family="student_t")})
    assert filtered(listed, "t", "mean", weights, advice.STUDENT) == "Nothing."
    assert filtered(listed, "n", "mean", advice.STUDENT).startswith("Use the candidate t, which")
    inflated = {"z": dp.GLM("a + f", zero_inflated=True)}
    counts = fixed("inflated ~ a + f", counted(), candidates=inflated, **POISSON)
    assert filtered(counts, "z", "zeros", _INFLATED) == "Nothing."


def test_a_family_that_is_listed_is_named():
    both = {"plain": "a + f", "wide": dp.GLM("a + f", family="negative_binomial")}
    text = words(eb("wide ~ a + f", counted(), candidates=both, **POISSON), "plain")
    assert "Use the candidate wide, which has a negative binomial." in text
    assert "so its intervals are too narrow" in text


def test_advice_survives_cbind_and_offsets():
    data = counted(300, bend=6).assign(others=lambda d: d["n"] - d["events"])
    for formula, family in [
        ("cbind(events, others) ~ a + b + f", "binomial"),
        ("count ~ a + b + f + offset(log(time))", "poisson"),
    ]:
        assert "Add poly(b, 2)" in words(eb(formula, data, family=family))


def test_a_negative_binomial_for_counts_that_vary_too_little():
    data = counted().assign(y=np.random.default_rng(0).binomial(10, 0.7, 200))
    text = words(eb("y ~ b", data, family="negative_binomial"))
    assert "The counts vary less than the family allows" in text and "narrow," not in text


def test_any_plain_response_can_be_put_on_another_scale():
    data = simulate(lambda a: 9 + a).rename(columns={"y": "price (USD)"})
    for response, names in [
        ("`price (USD)`", ["log(`price (USD)`)", "sqrt(`price (USD)`)"]),
        ("log(`price (USD)`)", []),
    ]:
        problem = Result.of(fixed(f"{response} ~ a", data)).problem
        assert [own.name for own in other_scales(problem, 1)] == names


def test_every_term_of_misfit_can_be_fitted():
    data = simulate(lambda a: np.sin(6 * a), 14).assign(
        two=np.arange(14) % 2, three=np.arange(14) % 3, f=np.resize(list("uvwxy"), 14)
    )
    data["y"] += 3 * data["two"] * data["a"] + 3 * (data["three"] == 1)
    for term in dp.misfit(eb("y ~ .", data, candidates={"m": "a"}))["add"]:
        assert len(dp.summary(fixed("y ~ .", data, candidates={"m": f"a + {term}"}))) == 1


@pytest.mark.parametrize(("sd", "word"), [(0.5, "narrow"), (2.0, "wide")])
def test_intervals_of_a_fixed_noise_are_judged_by_what_they_hold(sd, word):
    import pymc as pm

    data, rng = simulate(lambda a: 2 * a, 150), np.random.default_rng(0)
    with pm.Model() as model:
        mean = pm.Normal("c", 0, 100) + pm.Normal("b", 0, 100) * pm.Data("a", data["a"].to_numpy())
        pm.Normal("y", mean, sd, observed=data["y"].to_numpy())
    centre, covariance = np.polyfit(data["a"], data["y"], 1, cov="unscaled")
    b, c = rng.multivariate_normal(centre, covariance * sd**2, (2, 200)).transpose(2, 0, 1)
    draws = xr.Dataset({"c": (("chain", "draw"), c), "b": (("chain", "draw"), b)})
    mine = dp.Sampled(model, compat.to_container({"posterior": draws}))
    text = words(eb("y ~ a", data, candidates={"m": mine}))
    held = int(re.search(rf"are too {word}: they hold (\d+)%", text)[1])
    assert held == pytest.approx(100 * (2 * stats.norm.cdf(1.645 * sd) - 1), abs=10)  # 2.5 errors
    assert "than they need be" not in text and "Let it learn the noise's size" in text


@pytest.mark.parametrize(("response", "options"), [("b", {}), ("count", {"family": "poisson"})])
def test_a_mean_for_every_cell_has_no_misfit(response, options):
    data = counted(60).assign(g=np.resize(["p", "q"], 60))
    result = Result.of(eb(f"{response} ~ f * g", data, **options))
    whole, additive = (verdict_on(result, 1, label) for label in ("f + g + f:g", "f + g"))
    assert whole.cost.parts["mean"].upper == 0 < additive.cost.parts["mean"].upper
    assert "off by" not in whole.cost.sentence() and "every cell" not in additive.cost.sentence()


def test_one_far_row_is_a_misfit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.lognormal(size=35), "b": rng.lognormal(size=35)})
    data["y"] = data["a"] + data["b"] + rng.normal(size=35)
    data.loc[data["b"].idxmin(), "y"] += 8
    theirs = smf.ols("y ~ a + b", data).fit().outlier_test().loc[data["b"].idxmin()]
    idata = dp.fit("y ~ a + b", data, candidates={"m": "a + b"}, **FLEXIBLE)
    own = LeastSquares.of(Result.of(idata).problem, 0).furthest()
    assert (own.size, own.p_value) == pytest.approx((theirs["student_resid"], theirs["bonf(p)"]))
    assert dp.calibrate(idata, **SEEDED).p_value < 0.05
    for fitted in (idata, eb("y ~ a + b", data, candidates={"m": "a + b"})):
        assert f"a studentised residual of {own.size:.1f}" in words(fitted)


def test_a_prior_is_tested_on_any_scale():
    data = simulate(lambda a: 15 * a, 80)
    idata = eb("y ~ a", data, g=1, candidates={"plain": "a", "twice": "I(2 * y) ~ a"})
    plain, twice = (dp.calibrate(idata, m, **SEEDED).p_values["prior"] for m in ("plain", "twice"))
    assert twice == pytest.approx(plain) and plain < 0.005


def test_a_warning_stands_in_the_verdict_and_the_sampling_line_claims_no_more_than_it_knows():
    text = words(fixed("y ~ a", simulate(lambda a: 5 * a, 100), bandwidth=0.002))
    assert "Warning: The reference predicts clearly worse" in text[: text.index("Leading models")]
    figures = {"r_hat": 1.0, "ess_bulk": 900, "divergences": 0}
    assert convergence.sentence({"diagnostics": figures}).endswith("The chains converged.")
    doubted = {"diagnostics": figures, "sampling_warnings": ["The chains missed a mode."]}
    assert "converged" not in convergence.sentence(doubted)


def test_the_papers_scale_is_shown_only_on_request(tmp_path):
    idata = fixed("y ~ a", simulate(lambda a: 3 * np.sin(6 * a)))
    for asked in (False, True):
        dp.report(idata, tmp_path / "r.html", evidence=asked)
        assert ("very strong" in (tmp_path / "r.html").read_text("utf-8")) == asked
        assert ("very strong" in " ".join(dp.describe(idata, evidence=asked).split())) == asked
        assert len(dp.plot_dprob(idata, evidence=asked).patches) == 4 * asked
        assert ("evidence" in dp.summary(idata, evidence=asked)) == asked


def test_the_parameters_of_one_listed_model_are_drawn():
    listed = {"n": "a", "t": dp.GLM("a", family="student_t")}
    idata = eb("y ~ a", simulate(lambda a: 3 * a), candidates=listed)
    table, panels = dp.coefficients(idata, "t"), dp.plot_coefficients(idata, using="t").axes
    ends = [ax.collections[0].get_segments()[0][:, 0] for ax in panels]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_along_a_predictor_that_piles_up_at_its_top_is_drawn(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": 400 - rng.lognormal(1, 2, 200).clip(max=399) * (rng.random(200) > 0.2)}
    )
    figure = dp.plot_misfit(eb("y ~ x", data.assign(y=rng.normal(size=200))))
    along, gap = figure.axes[1].lines[-1].get_data()
    assert np.isfinite(gap).all() and np.ptp(along) == pytest.approx(np.ptp(data["x"]))


def test_a_gamma_model_is_sent_to_its_listed_twin_on_the_log_scale():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=200)})
    data["y"] = np.exp(1 + data["x"] + rng.normal(size=200))
    idata = eb("y ~ x", data, candidates={"g": dp.GLM("x", family="gamma"), "logs": "log(y) ~ x"})
    scales = other_scales(Result.of(idata).problem, 0)
    assert "Use the candidate logs, which has log(y)." in filtered(idata, "g", "mean", *scales)
