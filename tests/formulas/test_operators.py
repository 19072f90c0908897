"""The operators right of the tilde, and the spellings of one term."""

import sys

import numpy as np
import pytest
from designs import only, predicted, problem, table
from helpers import fixed

import dprob_mcmc as dp
from dprob_mcmc.formulas.formula import parse

DATA = table()


@pytest.mark.parametrize(
    ("written", "in_r"),  # from terms() in R 4.2.2
    [
        ("a %in% b", "a:b"),
        ("a + b %in% a", "a + a:b"),
        ("(a + b) %in% c", "a:c + b:c"),
        ("a %in% (b + c)", "a:b:c"),
        ("a * b %in% c", "a + b:c + a:b:c"),
        ("a:b %in% c + d", "d + a:b:c"),
        ("a / b", "a + a:b"),
        ("(a + b) / c", "a + b + a:b:c"),
        ("a / (b + c)", "a + a:b + a:c"),
        ("a / b / c", "a + a:b + a:b:c"),
        ("a / b * c", "a + c + a:b + a:c + a:b:c"),
        ("a * b / c", "a + b + a:b + a:b:c"),
        ("a / b:c", "a + a:b:c"),
        ("(a + b + c)^2 - b:a", "a + b + c + a:c + b:c"),
        ("(a + b:c)^2", "a + b:c + a:b:c"),
        ("(a + b)^5", "a + b + a:b"),
        ("a:(b + c)^2", "a:b + a:c + a:b:c"),
        ("a * b - a + a", "b + a + a:b"),
        ("a - a + b", "b"),
        ("a + b + c - (b - c)", "a + c"),
        ("a:b + b:a + a:a", "a + a:b"),
        ("(. - c - d)^2", "a + b + a:b"),
        ("a * . - a:b", "a + b + c + d + a:c + a:d"),
        ("a - 1", "0 + a"),
        ("0 + a + 1", "a"),
        ("a - 0", "a"),
        ("-1 + a", "0 + a"),
        ("0 + a - (b - 1)", "a"),
    ],
)
def test_terms_are_those_of_r(written, in_r):
    formula = parse(f"y ~ {written}", list("yabcd"))
    terms = [":".join(sorted(term.variables)) for term in formula.terms]
    assert " + ".join(terms if formula.intercept else ["0", *terms]) == in_r


def test_square_brackets_group_too():
    assert parse("[a + b]:c", list("abc")).source == "a:c + b:c"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("z + (x - 1)^2", r"I\(\(x - 1\)\^2\)"),
        ("z + (x + 1)^2", "power of a single term"),
        ("(x - z)^2", "power of a single term"),
        ("(x + z - 1)^2", "not numbers or signs"),
        ("(x + z)^0.5", "whole number"),
        ("(x + z)^t", "whole number"),
        ("(x - 1):z", "not numbers or signs"),
        ("(x - 1) * z", "not numbers or signs"),
        ("1 / x", "not numbers or signs"),
        ("x / 2", r"2 is not a term.*I\("),
        ("x > 3", r"I\(x > 3\)"),
        ("z + -x", "neither remove the term nor negate it"),
        ("x z", "z is out of place"),
        ("x %% z", "%% is out of place"),
        ("(x + z", "closing bracket"),
        ("(x + z]", "] is out of place"),
        ("log(x", "never closed"),
        ("x ~ z", "several parts"),
        ("x:z + x:f", "imply the term x, which R would leave out"),
        ("I(x * z):I(z * x)", "spelt two ways"),
    ],
    ids=lambda text: text[:30],
)
def test_what_would_mislead_is_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        only(f"y ~ {terms}", DATA)


def test_nesting_past_pythons_limit_is_refused():
    depth = sys.getrecursionlimit()  # which importing PyTensor raises
    with pytest.raises(dp.InputError, match="nested too deeply"):
        parse("y ~ " + "(" * depth + "x" + ")" * depth, ["y", "x"])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("x * z", "z * x"),
        ("f * g", "g * f"),
        ("f", "factor(f)"),
        ("C(t)", "as.factor(t)"),
        ("log(x)", "np.log( x )"),
        ("I(x^2)", "{x ** 2.0}"),
        ("I(x * z)", "I(z * x)"),
        ("poly(x, 2)", "poly(x, degree=2, raw=F)"),
        ("bs(z, knots=[3, 6])", "bs(z, knots=c(6, 3), degree=3)"),
    ],
)
def test_a_term_spelt_two_ways_is_one_term(one, other):
    alone, both = (
        only(f"y ~ {one}", DATA),
        problem("y ~ x", DATA, candidates={"a": one, "b": other}),
    )
    assert (
        both.columns.names
        == alone.columns.names
        == only(f"y ~ {one} + {other}", DATA).columns.names
    )
    assert both.space.terms == alone.space.terms
    np.testing.assert_allclose(predicted(both, DATA, 1), predicted(alone, DATA))


def test_the_average_pools_the_spellings_of_a_coefficient():
    idata = fixed("y ~ x + z", DATA, candidates={"a": "x * z", "b": "z * x + I(x^2)"})
    weights, average = dp.summary(idata)["weight"], dp.coefficients(idata)
    each = [weights[label] * dp.coefficients(idata, label).loc["x:z", "mean"] for label in "ab"]
    assert average.loc["x:z", ["mean", "probability"]].tolist() == pytest.approx([sum(each), 1])


def test_a_model_is_found_by_any_spelling():
    built = problem("y ~ f * x + I(z^2)", DATA, always=["{z ** 2}"])
    assert built.space.label(built.model("I(z^2) + x * C(f)")) == "f + x + I(z ** 2) + f:x"
    for label in ("f + x", "0 + I(z^2)", "I(z^2) + f:x", "log(y) ~ I(z^2)"):
        with pytest.raises(dp.InputError, match="There is no model"):
            built.model(label)
