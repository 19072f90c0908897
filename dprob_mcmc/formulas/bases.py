"""Polynomials and splines. Each takes the fitted values, and returns the basis that they set."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import FormulaicError
from scipy.interpolate import BSpline

from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats

Basis = Callable[[Floats], Floats]
Knots = Sequence[float] | None
End = float | None
"""Where a spline starts or stops. None is the end of the fitted values."""


def from_formulaic(function: str, fitted: Floats, **settings: Any) -> Basis:
    """One of formulaic's transforms. The settings reach it as values, and never as text."""
    arguments = ", ".join(f"{name}={name}" for name in settings)
    text = f"0 + {function}(x, {arguments})"
    rows = pd.DataFrame({"x": fitted})
    spec = model_matrix(text, rows, context=settings, na_action="ignore", output="numpy").model_spec
    return lambda x: np.array(spec.get_model_matrix(pd.DataFrame({"x": x}), context=settings))


def poly(fitted: Floats, degree: int, raw: bool) -> Basis:
    """Polynomials that are orthogonal over the fitted values or, if `raw`, plain powers."""
    if raw:
        return lambda x: np.column_stack([x**power for power in range(1, degree + 1)])
    if degree >= (distinct := len(np.unique(fitted))):
        raise InputError(
            f"a polynomial of degree {degree} needs {degree + 1} different values, and there are "
            f"{distinct}. Lower the degree."
        )
    # The basis does not depend on the units, but its norms could overflow in them.
    centre, width = fitted.mean(), np.ptp(fitted)
    basis = from_formulaic("poly", (fitted - centre) / width, degree=degree)
    return lambda x: basis((x - centre) / width)


def _bounds(
    fitted: Floats, df: int | None, knots: Knots, lower_bound: End, upper_bound: End
) -> tuple[float, float, Floats]:
    """A spline's two ends, and the fitted values between them."""
    low = float(fitted.min()) if lower_bound is None else lower_bound
    high = float(fitted.max()) if upper_bound is None else upper_bound
    inside = fitted[(low <= fitted) & (fitted <= high)]
    if df is not None and knots is not None:
        raise InputError("give df or knots, and not both.")
    if not (low < high and len(inside)):
        raise InputError(
            f"it would run from {low:g} to {high:g}. A spline needs values that vary, with "
            "lower_bound below them and upper_bound above."
        )
    return low, high, inside


def bs(
    fitted: Floats, df: int | None, knots: Knots, degree: int, lower_bound: End, upper_bound: End
) -> Basis:
    """R's B-splines, which leave out the first. The outer pieces carry on past the bounds."""
    low, high, inside = _bounds(fitted, df, knots, lower_bound, upper_bound)
    if df is not None and df < degree:
        raise InputError(f"df must be at least the degree, {degree}. Raise df, or lower degree.")
    given = np.sort(knots or [])
    if df is not None:
        given = np.quantile(inside, np.linspace(0, 1, df - degree + 2)[1:-1])
    # A knot past a bound, or at one, where ties can put it, makes a piece of no width. Its function
    # is zero, and the piece that carries on must be the next.
    inner = given[(low < given) & (given < high)]
    sequence = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
    spline = BSpline(sequence, np.eye(len(inner) + degree + 1), degree)
    empty = (int((given <= low).sum()), int((given >= high).sum()))
    return lambda x: np.pad(spline(x), [(0, 0), empty])[:, 1:]


def cr(fitted: Floats, df: int | None, knots: Knots, lower_bound: End, upper_bound: End) -> Basis:
    """Natural cubic splines, centred so that they do not repeat the intercept."""
    low, high, inside = _bounds(fitted, df, knots, lower_bound, upper_bound)
    inner = np.unique(knots or [])
    if df is not None:
        inner = np.quantile(np.unique(inside), np.linspace(0, 1, df + 1)[1:-1])
    if not len(inner):
        raise InputError("it needs knots, or a df of at least 2. For a line, write the variable.")
    if not (np.diff([low, *inner, high]) > 0).all():
        raise InputError(
            f"its knots must be different, and strictly between {low:g} and {high:g}. Move the "
            "knots or the bounds, or lower df."
        )
    ends = {"lower_bound": low, "upper_bound": high}
    try:
        return from_formulaic("cr", fitted, knots=inner, constraints="center", **ends)
    except FormulaicError:
        raise InputError(
            "its knots are too close together, or too far apart, for double precision. Move them, "
            "or rescale the variable."
        ) from None
