"""Polynomials and splines, on a skewed predictor with many ties."""

import numpy as np
import pandas as pd
import pytest
from designs import least_squares, only, predicted

import dprob_mcmc as dp

X = np.array([0.0] * 9 + [1, 1, 1, 2, 2, 3, 5, 8, 13, 40, 200])
DATA = pd.DataFrame({"x": X, "y": np.sin(np.arange(1, 21)) + np.log1p(X)})
NEW = pd.DataFrame({"x": [-1, 0, 0.5, 4, 100, 210]})

# From lm and predict in R 4.2.2. For cr, R's term is ns with the same knots.
PREDICTIONS = {
    "poly(x, 3)": [0.140968175, 0.339493198, 0.436356969, 1.07045384, -0.238875161, 9.97797309],
    "bs(x, df=4)": [-2.93537434, 0.217245498, 0.661976257, 1.1686559, 3.32751667, 7.7986794],
    "bs(x, df=6)": [20.4718837, 0.217245498, -1.00320021, 1.89476512, 17.6736126, -1.08553877],
    "bs(x, knots=c(8, 2, 2), degree=2)": [
        *(2.58110127, 0.217245498, -0.159846372, 1.53936198, 6.64322974, 5.82500464)
    ],
    "bs(x, df=3, degree=1)": [
        *(-0.682979852, 0.0775140298, 0.457760971, 1.64757912, 4.00329076, 6.70254368)
    ],
    "bs(x, df=4, lower_bound=1, upper_bound=50)": [
        *(-1.24446385, 0.158175147, 0.570325337, 1.2647847, 6.07772171, 6.11082048)
    ],
    "cr(x, knots=[8, 2])": [
        *(-0.247933265, 0.179955529, 0.392958299, 1.48960455, 5.5042167, 6.23980579)
    ],
    "cr(x, df=3)": [-0.149439918, 0.21202372, 0.39227549, 1.42462844, 5.49121226, 6.2416137],
}
COEFFICIENTS = {
    "poly(x, 3)": [1.11530504, 5.86961125, -2.58647034, 0.904451345],
    "bs(x, df=4)": [0.217245498, 0.476180893, 9.48120826, -3.34815917, 5.99921727],
    "bs(x, df=3, degree=1)": [6.45715705, -6.37964302, -4.85865526, 0],
}


@pytest.mark.parametrize("term", PREDICTIONS)
def test_predictions_are_those_of_r(term):
    np.testing.assert_allclose(predicted(only(f"y ~ {term}", DATA), NEW), PREDICTIONS[term], 1e-7)


@pytest.mark.parametrize("term", COEFFICIENTS)
def test_coefficients_are_those_of_r(term):
    built = only(f"y ~ {term}", DATA)
    found = built.geometry.to_user_units @ built.candidates.fit(0).coefficients
    np.testing.assert_allclose(found, COEFFICIENTS[term], 1e-7)


@pytest.mark.parametrize("variable", ["x", "-x"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_spline_is_continuous_where_ties_put_knots_at_its_end(variable, degree):
    with pytest.warns(dp.DProbWarning, match="a knot at or past its end"):
        built = only(f"y ~ bs({variable}, df={degree + 4}, degree={degree})", DATA)
    knots = np.quantile(X, [0.6, 0.8])  # the other two are at 0
    pieces = [(X / 200) ** power for power in range(1, degree + 1)]
    expected = least_squares(DATA["y"], *pieces, *(np.maximum(k - X, 0) ** degree for k in knots))
    np.testing.assert_allclose(predicted(built, DATA), expected)
    beside = predicted(built, pd.DataFrame({"x": [-1e-9, 1e-9]}))
    np.testing.assert_allclose(beside, expected[0], atol=1e-6)


@pytest.mark.parametrize("far", [-5, 500])
def test_a_knot_past_the_bounds_changes_nothing_and_is_reported(far):
    with pytest.warns(dp.DProbWarning, match="a knot at or past its end"):
        built = only(f"y ~ bs(x, knots=[3, {far}])", DATA)
    expected = predicted(only("y ~ bs(x, knots=3)", DATA), NEW)
    np.testing.assert_allclose(predicted(built, NEW), expected)


@pytest.mark.parametrize("term", ["poly(x, 4)", "bs(x, df=4)", "cr(x, df=3)"])
@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 3600), (0, 1e-12), (0, 1e60)])
def test_the_units_do_not_matter(term, origin, unit):
    moved = only(f"y ~ {term}", DATA.assign(x=origin + unit * X))
    expected = predicted(only(f"y ~ {term}", DATA), NEW)
    np.testing.assert_allclose(predicted(moved, origin + unit * NEW), expected, 1e-6)


@pytest.mark.parametrize("truth", ["T", "TRUE", "True"])
def test_raw_powers_even_beside_a_column_named_t(truth):
    built = only(f"y ~ poly(x, 2, raw={truth})", DATA.assign(T=X))
    np.testing.assert_array_equal(built.columns.designs[0].values, np.vander(X, 3, increasing=True))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cr(x, df=1)", r"Cannot compute cr\(x, df=1\): it needs knots, or a df of at least 2"),
        ("cr(x)", "it needs knots"),
        ("cr(x, knots=[0, 5])", "strictly between 0 and 200"),
        ("cr(x, knots=1e-320)", "too close together"),
        ("bs(x, df=2)", "df must be at least the degree, 3"),
        ("bs(x, df=5, knots=[3])", "df or knots, and not both"),
        ("cr(x, knots=[3, 500])", "strictly between 0 and 200"),
        ("bs(x, lower_bound=300)", "would run from 300 to 200"),
        ("bs(x > 500)", "needs values that vary"),
        ("bs(x, df=4.5)", "whole number"),
        ("bs(x, knots=x)", "written out as a number"),
        ("bs(x, 4, df=5)", r"the form is bs\(x, df, knots"),
        ("bs(x, Boundary.knots=c(0, 9))", "ends are lower_bound and upper_bound"),
        ("bs(log(x), df=4)", "infinite or undefined in row 0"),
        ("ns(x, 3)", r"write cr\(x"),
        ("poly(x, 9)", "needs 10 different values, and there are 9"),
        ("log(poly(x, 2))", "cannot stand inside another function"),
    ],
)
def test_refusals_name_the_cause(term, message):
    with pytest.raises(dp.InputError, match=message):
        only(f"y ~ {term}", DATA)


def test_a_model_never_has_more_rank_than_its_predictor_has_values():
    """Whether rounding error passes for a column depends on the machine, so either end is right."""
    for values in range(5, 8):
        data = pd.DataFrame({"x": np.arange(60.0) % values, "y": np.sin(np.arange(60))})
        for df in range(10, 15):
            try:
                assert len(only(f"y ~ cr(x, df={df})", data).candidates.fit(0).shrinkage) == values
            except dp.InputError as error:
                assert "too nearly collinear" in str(error)
