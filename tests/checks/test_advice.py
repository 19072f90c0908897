"""Each sentence of advice, on data that have its fault."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUIET, eb, fixed
from scipy import stats
from traces import trace_of

import dprob_mcmc as dp
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.missing_terms import _with_terms
from dprob_mcmc.results.record import Result

ROWS = 400
X = np.linspace(0, 1, ROWS)
EVEN = (np.random.default_rng(0).permutation(ROWS) + 0.5) / ROWS
"""Quantiles in a random order, so that each noise has exactly its own shape."""
NORMAL, MEAN = stats.norm.ppf(EVEN), np.exp(1 + X)
IS_EXTRA = np.arange(ROWS) % 4 == 0


def frame(y):
    return pd.DataFrame({"x": X, "y": y, "n": 20})


def proposed(idata, aspect):
    """The finding, each remedy and the last resort, before any is tried."""
    case = Case(Result.of(idata), 0)
    aspect = ASPECTS[aspect]
    advice = (aspect.own_noise_advice if case.fitted.has_own_noise else aspect.advice)(case)
    return " | ".join([advice.finding, *(r.text for r in advice.remedies), advice.otherwise])


def assert_in_order(text, *phrases):
    assert re.search(".*".join(map(re.escape, phrases)), text), text


@pytest.mark.parametrize(
    ("aspect", "y", "phrases"),
    [
        ("mean", 9 + 8 * X**2 + NORMAL, ["Add poly(x, 2)", "Model log(y)", "plot_misfit shows"]),
        ("mean", 9 + X + np.resize([1, -1], ROWS), ["hardly differs"]),
        ("spread", np.exp(2 * X + NORMAL / 3), ["runs from", "with x.", "log(y)", "weights="]),
        ("shape", 9 + stats.gamma(3).ppf(EVEN), ["skewed to the right", "log(y)", '"gamma"']),
        ("shape", -stats.gamma(3).ppf(EVEN), ["skewed to the left", "give it skewed noise"]),
        ("shape", stats.t(3).ppf(EVEN), ["has heavy tails", '"student_t"', "outlying rows"]),
        ("shape", EVEN, ["has light tails", "a bound on the response"]),
        ("outlier", 9 + NORMAL, ["Check that row", '"student_t"', "log(y)", "If they are right"]),
        ("prior", NORMAL, ["Widen the prior on the coefficients."]),
    ],
)
def test_advice_on_a_normal_model(aspect, y, phrases):
    assert_in_order(proposed(fixed("y ~ x", frame(y), candidates={"m": "x"}), aspect), *phrases)


def test_noise_with_two_modes_is_named():
    data = frame(3 * np.sign(NORMAL) + np.roll(NORMAL, 1))[::3]
    options = {"noise": "flexible", "draws": 40, "tune": 60, "chains": 1, "random_seed": 0}
    idata = dp.fit("y ~ x", data, candidates={"m": "x"}, **options, **QUIET)
    assert_in_order(proposed(idata, "shape"), "more than one mode", "a mixture of regressions")


@pytest.mark.parametrize(
    ("aspect", "y", "phrases"),
    [
        ("spread", 20 + np.exp(2 * X) * NORMAL / 2, ["Along x", "follow x more closely"]),
        ("shape", 20 - stats.gamma(2).ppf(EVEN), ["more skewed to the left than the model's"]),
        ("shape", 20 + stats.t(3).ppf(EVEN), ["heavier tails than the model's"]),
        ("shape", 20 + EVEN, ["lighter tails than the model's"]),
    ],
)
def test_advice_on_a_model_with_its_own_noise(aspect, y, phrases):
    idata = fixed("y ~ x", frame(y), candidates={"m": dp.GLM("x", family="gamma")})
    assert_in_order(proposed(idata, aspect), *phrases)


POISSON = stats.poisson(MEAN).ppf(EVEN)
WIDE = stats.nbinom(1, 1 / (1 + MEAN)).ppf(EVEN)
NARROW = stats.binom(8, MEAN / 8).ppf(EVEN)
TRUNCATED = stats.poisson(MEAN / 3).ppf(1 - EVEN * -np.expm1(-MEAN / 3))
INFLATED = dp.GLM("x", zero_inflated=True)


@pytest.mark.parametrize(
    ("aspect", "y", "model", "phrases"),
    [
        (
            "dispersion",
            WIDE,
            "x",
            ['"negative_binomial")', "zero_inflated", "the dispersion change"],
        ),
        ("dispersion", NARROW, "x", ["vary less than", "have a ceiling"]),
        ("dispersion", WIDE, dp.GLM("x", family="negative_binomial"), ["from row to row"]),
        ("zeros", POISSON * ~IS_EXTRA, "x", ["zero_inflated=True", "an extra zero change"]),
        ("zeros", POISSON * ~(IS_EXTRA & (X > 0.5)), INFLATED, ["from row to row"]),
        ("zeros", TRUNCATED, "x", ["too few zeros", "went unrecorded", "hurdle"]),
    ],
)
def test_advice_on_a_count_model(aspect, y, model, phrases):
    idata = fixed("y ~ x", frame(y), family="poisson", candidates={"m": model})
    assert_in_order(proposed(idata, aspect), *phrases)


def test_advice_on_events_that_vary_too_little():
    data = frame(stats.hypergeom(24, 10, 20).ppf(EVEN))
    idata = fixed("y ~ x", data, family="binomial", trials="n", candidates={"m": "x"})
    assert_in_order(proposed(idata, "dispersion"), "vary less than", "trials of a row compete")


def sampled_level(y, size=None):
    """A model of one mean, with its posterior."""
    with pm.Model() as model:
        level = pm.HalfFlat("level")
        if size:
            pm.NegativeBinomial("y", mu=level, alpha=size, observed=y.astype(int))
        else:
            pm.Poisson("y", level, observed=y.astype(int))
    levels = np.random.default_rng(0).gamma(y.sum(), 1 / len(y), 400)
    return eb("y ~ x", frame(y), candidates={"m": dp.Sampled(model, trace_of({"level": levels}))})


def test_the_advice_and_the_numbers_for_a_sampled_count_model():
    y = WIDE
    idata = sampled_level(y)
    assert "Give it overdispersion" in proposed(idata, "dispersion")
    assert_in_order(proposed(idata, "zeros"), "too many zeros", "Let it have more")
    assert "Widen its priors" in proposed(idata, "prior")
    dp.calibrate(idata, random_seed=0, **QUIET)
    text = " ".join(dp.describe(idata).split())
    typical, ratio, expected, observed = (
        float(re.search(pattern, text)[1])
        for pattern in (r"off by ([\d.]+)", r"is ([\d.]+) times", r"expects (\d+)", r"are (\d+)\.")
    )
    # The slope of 400 such counts has a standard error of a fifth of itself.
    assert typical == pytest.approx(MEAN.std(), rel=0.4)
    assert ratio == pytest.approx(np.mean((y - MEAN) ** 2) / y.mean(), rel=0.05)
    assert expected == pytest.approx(ROWS * np.exp(-y.mean()), abs=1)  # it is rounded
    assert observed == (y == 0).sum()


def test_advice_on_a_sampled_model_with_too_much_variance():
    narrow = stats.binom(8, 0.5).ppf(EVEN)
    assert "A narrower family" in proposed(sampled_level(narrow), "dispersion")
    idata = sampled_level(narrow, size=2.0)
    assert_in_order(proposed(idata, "dispersion"), "vary less than the model", "Widen the prior")
    assert "too few zeros" in proposed(idata, "zeros")


def test_the_right_number_of_zeros_in_the_wrong_rows_is_not_called_too_few():
    y = stats.poisson(np.exp(2 * X - 1)).ppf(EVEN)
    low, high = np.flatnonzero(y == 0)[:12], np.flatnonzero(y > 0)[-12:]
    y[low], y[high] = 1, 0
    idata = fixed("y ~ x", frame(y), candidates={"m": "x"}, family="poisson")
    text = proposed(idata, "zeros")
    assert "fall in other rows" in text and "too few" not in text
    assert "not in the rows where" in ASPECTS["zeros"].consequence(Case(Result.of(idata), 0))


def test_a_product_is_advised_without_its_own_parts():
    data = frame(NORMAL).assign(z=np.roll(EVEN, 1))
    problem = Result.of(fixed("y ~ x + z", data, candidates={"m": "x"})).problem
    assert _with_terms(problem, 0, ["z", "z*x"], 0.5).text.startswith("Add z*x, which")
