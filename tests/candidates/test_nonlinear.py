import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, QUIET, eb, fixed
from scipy.optimize import curve_fit
from scipy.special import digamma, softmax

import dprob_mcmc as dp
from dprob_mcmc.candidates.nonlinear import search
from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.results.record import Result

NIST = json.loads((DATA / "nist.json").read_text())
CURVES = {
    "Misra1a": "b1 * (1 - exp(-b2 * x))",
    "Chwirut2": "exp(-b1 * x) / (b2 + b3 * x)",
    "Thurber": "(b1 + b2*x + b3*x^2 + b4*x^3) / (1 + b5*x + b6*x^2 + b7*x^3)",
    "Rat43": "b1 / (1 + exp(b2 - b3 * x))^(1 / b4)",
    "Eckerle4": "b1 / b2 * exp(-0.5 * ((x - b3) / b2)^2)",
}
SATURATING = "top * x / (half + x)"


def enzyme(rows=25, half=1.5, sd=0.6, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.1, 3, rows)
    return pd.DataFrame({"x": x, "y": 8 * x / (half + x) + sd * rng.normal(size=rows)})


def one(expression, data, **options):
    return fixed("y ~ x", data, candidates={"m": dp.Nonlinear(expression, **options)})


@pytest.mark.parametrize("name", CURVES)
@np.errstate(all="ignore")
def test_the_certified_sums_of_squares_are_reached_from_both_starts_and_from_none(name):
    case, curve = NIST[name], Curve.read(CURVES[name], ["x"])
    squares = search.Squares(curve, {"x": np.array(case["x"])}, np.array(case["y"]))
    ends = [squares.descend(np.array([s[p] for p in curve.parameters])) for s in case["starts"]]
    for end in [*ends, search.best_of(squares, search.trials(squares, {}))]:
        assert squares.rss(end) == pytest.approx(case["rss"], rel=1e-9)  # certified to 11 digits
        assert end == pytest.approx([case["certified"][p] for p in curve.parameters], rel=1e-5)


def test_a_nearly_linear_curve_has_the_certified_errors_and_its_own_bic():
    case = NIST["Chwirut2"]
    data = pd.DataFrame({"x": case["x"], "y": case["y"]})
    curve = dp.Nonlinear(CURVES["Chwirut2"], start=case["starts"][0])
    idata = fixed("y ~ x", data, candidates={"m": curve, "quartic": "poly(x, 4)"})
    found = dp.coefficients(idata, "m")["sd"].drop("noise sd")
    # The posterior has 54 degrees of freedom, and 1,024 draws give its spread to 2%.
    assert found.to_dict() == pytest.approx(case["sd"], rel=0.1)
    rss, weights = (
        np.polyfit(data["x"], data["y"], 4, full=True)[1][0],
        dp.classical_weights(idata, "bic"),
    )
    expected = -27 * np.log(case["rss"] / rss) + np.log(54)
    assert np.log(weights["m"] / weights["quartic"]) == pytest.approx(expected)


def test_every_function_has_its_derivative():
    text = (
        "log(a*x) + log2(a+x) * log10(b*x) - log1p(b/x) + exp(-a*x) + sqrt(b+x) * abs(a-x) + "
        "sin(a*x) / cos(b*x/9) + tan(a/9) * tanh(+b*x) + minimum(a, x) * maximum(b, x) + "
        "x^a + (a*x)^b * (x > 1) + pi * I(a)"
    )
    curve, x, point = Curve.read(text, ["x"]), {"x": np.linspace(0.2, 3, 9)}, np.array([1.2, 0.7])
    for step, slope in zip(1e-6 * np.eye(2), curve.at(point, x, True)[1], strict=True):
        difference = curve.at(point + step, x)[0] - curve.at(point - step, x)[0]
        np.testing.assert_allclose(slope, difference / 2e-6, rtol=1e-7, atol=1e-8)


def test_a_skewed_posterior_gives_the_divergence_that_quadrature_does():
    data = enzyme(rows=14, half=4, sd=0.5)
    result, x, y = Result.of(one(SATURATING, data)), data["x"].to_numpy(), data["y"].to_numpy()
    # The same curves as slope * x / (1 + bend * x), in which the posterior is compact.
    slope, bend = (
        a[..., None] for a in np.meshgrid(np.linspace(0.2, 9, 300), np.linspace(-0.3, 4, 300))
    )
    means, shape = slope * x / (1 + bend * x), x / (1 + bend * x)
    jacobian, rss = np.stack([shape, -means * shape], axis=-1), ((y - means) ** 2).sum(axis=-1)
    weights = softmax(np.linalg.slogdet(jacobian.mT @ jacobian)[1] / 2 - 7 * np.log(rss))
    rows = next(result.reference.rows([0]))
    squares = ((rows.distributions.mean - means) ** 2 + rows.distributions.variance).sum(axis=-1)
    loss = 7 * (np.log(np.pi * rss) - digamma(7)) + 7 * squares / rss
    expected = (weights * loss).sum() - rows.entropy.sum()
    # The loss has a posterior sd of about 2.5, and there are about 500 effective draws.
    assert -dp.summary(result).loc["m", "log_dprob"] == pytest.approx(expected, abs=0.35)


def test_the_divergence_does_not_depend_on_how_the_curve_is_written():
    forms = {"a": SATURATING, "b": "x / (u + v * x)", "c": "exp(p) * x / (exp(q) + x)"}
    found = dp.summary(
        fixed("y ~ x", enzyme(60), candidates={k: dp.Nonlinear(v) for k, v in forms.items()})
    )
    assert np.ptp(found["log_dprob"]) < 0.25  # each has a Monte Carlo error of 0.05


def test_a_dose_of_zero_and_a_curve_that_the_data_do_not_bend_are_fitted():
    rng, x = np.random.default_rng(1), np.repeat([0, 0.1, 0.3, 1, 3, 10, 30], 6)
    data = pd.DataFrame(
        {"x": x, "y": 2 + 10 * x**1.5 / (2**1.5 + x**1.5) + 0.3 * rng.normal(size=42)}
    )
    found = dp.coefficients(one("low + rise / (1 + (half / x)^hill)", data))
    truth = pd.Series({"low": 2, "rise": 10, "half": 2, "hill": 1.5, "noise sd": 0.3})
    assert (np.abs(found["mean"] - truth) < 4 * found["sd"]).all()
    data["y"] = 0.5 * x + 0.002 * x**2 + rng.normal(size=42)
    idata = one("top * x / (half^2 + x)", data)
    assert dp.predict(idata, data.tail(1))["mean"].item() == pytest.approx(
        data["y"].tail(6).mean(), rel=0.1
    )


def test_a_start_that_leads_astray_is_replaced_with_a_warning():
    data = enzyme(60).assign(y=lambda d: 5 * np.exp(-((d["x"] - 2) ** 2) * 8) + d["y"] / 10)
    with pytest.warns(dp.DProbWarning, match="poorer fit than"):
        idata = one("a * exp(-((x - c) / w)^2)", data, start={"a": 1, "c": 0.3, "w": 0.05})
    assert dp.coefficients(idata).loc["c", "mean"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("expression", "start", "message"),
    [
        ("a * b * x", None, "cannot tell its parameters apart: 'a', 'b'"),
        ("a * exp(b * x + c)", None, "apart: 'a', 'c'"),
        ("a * log(x - b)", {"a": 1, "b": 2}, "not finite in every row at the starting"),
        ("a * sqrt(-x)", None, "not finite in every row for any"),
        ("a * xx", None, "uses no column.*Did you mean 'x'"),
        ("2 * x", None, "no parameter"),
        ("a * y", None, "is in the response"),
        ("a * x", {"b": 1}, "no parameter 'b'"),
        ("a * x", {"x": 1}, "'x' is a column"),
        ("a * x", {"a": np.nan}, "start of 'a'"),
        ("a * x", [1], "start must be a dict"),
        ("a * scale(x)", None, "cannot hold scale"),
        ("a * __import__('os').getpid()", None, "quoted text"),
        ("a * open(x)", None, "the only functions are"),
        ("a * x.real + b", None, "uses no column"),
        ("y ~ a ~ x", None, "Cannot read the curve"),
        (3, None, "A curve is text"),
    ],
)
def test_a_bad_curve_is_refused(expression, start, message):
    with pytest.raises(dp.InputError, match=message):
        one(expression, enzyme(), start=start)


@pytest.mark.parametrize("candidate", [dp.Nonlinear(SATURATING), "0 + x + I(x^2)"])
def test_a_model_with_no_intercept_is_rejected_for_a_line_that_it_leaves_out(candidate):
    data = enzyme(80).assign(z=np.random.default_rng(1).uniform(-1, 1, 80))
    data["y"] += 0.8 * data["z"]  # a t of 7
    idata = eb("y ~ x + z", data, candidates={"m": candidate})
    assert dp.calibrate(idata, "m", random_seed=0, **QUIET).p_value <= 0.01


def test_a_parameter_may_have_a_value_for_each_level():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 5, 60), "strip": np.resize([7, 8, 9], 60)})

    def curve(x, rate, *tops):
        return np.array(tops)[data["strip"] - 7] * -np.expm1(-rate * x)

    data["y"] = curve(data["x"], 0.8, 10, 14, 20) + rng.normal(size=60) / 2
    estimates, covariance = curve_fit(curve, data["x"], data["y"], [1, 10, 10, 10])
    model = dp.Nonlinear("top[strip] * (1 - exp(-rate * x))")
    idata = fixed("y ~ x", data, candidates={"m": model})
    table = dp.coefficients(idata, "m").loc[["rate", "top[7]", "top[8]", "top[9]"]]
    errors = np.sqrt(covariance.diagonal())
    assert (np.abs(table["mean"] - estimates) < 0.2 * errors).all()  # it is nearly linear here
    np.testing.assert_allclose(table["sd"], errors, rtol=0.1)
    np.testing.assert_allclose(
        dp.predict(idata, data)["mean"], curve(data["x"], *estimates), atol=0.05
    )
    for formula, text, message in [
        ("y ~ x + strip", "a[strip] * x", r"Write C\(strip\)"),
        ("y ~ x", "a[stripe] * x", "no column 'stripe'"),
        ("y ~ x", "a[strip] * x + a", "in the same way"),
        ("y ~ x", "a * x[strip]", "'x' is a column"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            fixed(formula, data, candidates={"m": dp.Nonlinear(text)})
