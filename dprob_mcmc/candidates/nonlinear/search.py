"""Least squares for a curve, from starting values that are given or searched for.

The search tries sizes that the columns suggest. Parameters that enter linearly are solved for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.support.arrays import Floats, blocks, spaced

_TRIALS, _TRIAL_ROWS, _CLIMBS, _FIRST_STEPS = 4000, 120, 24, 25
_FAR = 1e60
_TOLERANCES = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


@dataclass(frozen=True)
class Squares:
    """The least-squares problem of a curve and its data."""

    curve: Curve
    columns: Mapping[str, Floats]
    response: Floats

    def few(self) -> Self:
        """The same problem on a few rows, evenly spread along the first column."""
        order = np.argsort(next(iter(self.columns.values())), kind="stable")
        rows = order[spaced(len(order), _TRIAL_ROWS)]
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, response=self.response[rows])

    def residuals(self, points: Floats) -> Floats:
        return self.curve.at(points, self.columns)[0] - self.response

    def jacobian(self, points: Floats) -> Floats:
        return np.stack(self.curve.at(points, self.columns, with_slopes=True)[1], axis=-1)

    def rss(self, points: Floats) -> Floats:
        return np.nan_to_num((self.residuals(points) ** 2).sum(axis=-1), nan=np.inf, posinf=np.inf)

    def descend(self, start: Floats, steps: int = 2000, held: int | None = None) -> Floats:
        """Descend to a least sum of squares. The parameter at the position `held` stays put."""
        is_free = np.arange(len(start)) != held
        if not is_free.any():
            return start

        def whole(free: Floats) -> Floats:
            point = start.astype(float)
            point[is_free] = free
            return point

        solution = least_squares(
            lambda x: np.nan_to_num(self.residuals(whole(x)), nan=_FAR).clip(-_FAR, _FAR),
            start[is_free],
            lambda x: np.nan_to_num(self.jacobian(whole(x))[:, is_free]).clip(-_FAR, _FAR),
            method="lm",
            x_scale="jac",
            max_nfev=steps,
            **_TOLERANCES,
        )
        return whole(solution.x)


def _guesses(squares: Squares, rng: np.random.Generator) -> Floats:
    """Random points, in which each parameter is a place, width, rate or number, of either sign."""
    shape, options = (_TRIALS, len(squares.curve.parameters)), []
    for values in [*squares.columns.values(), squares.response]:
        places, sizes = np.quantile(values, rng.random(shape)), 10 ** rng.uniform(-2, 0.7, shape)
        widths, largest = np.ptp(values) * sizes, np.abs(values).max()
        if values is squares.response:
            options += [places, widths]
        else:
            powers = largest ** -rng.integers(1, 4, shape).astype(float) * sizes * 3
            options += [places, places, widths, 1 / widths, 0.3 / widths, powers, np.log(places)]
    options += [10 ** rng.uniform(-1, 1, shape) for _ in range(len(options) // 3)]
    options.append(10 ** rng.uniform(-6, 6, shape))
    chosen = np.take_along_axis(np.array(options), rng.integers(len(options), size=(1, *shape)), 0)
    return np.nan_to_num(chosen[0], posinf=1.0, neginf=1.0) * rng.choice([1, 1, 1, -1], shape)


def linear_parameters(squares: Squares, points: Floats, free: list[int]) -> list[int]:
    """Parameters in which the curve is jointly linear: their slopes do not depend on them."""
    linear = list[int]()
    points = points[np.isfinite(squares.rss(points))][:20]
    for new in free if len(points) else []:
        tried, moved = [*linear, new], points.copy()
        moved[:, tried] = moved[:, tried] * 0.7 + 0.1
        before, after = (squares.jacobian(x)[..., tried] for x in (points, moved))
        if np.allclose(before, after, rtol=1e-9, atol=0, equal_nan=True):
            linear = tried
    return linear


def _solved(squares: Squares, points: Floats, linear: list[int]) -> Floats:
    points[:, linear] = 0.0
    design = np.nan_to_num(squares.jacobian(points)[..., linear]).clip(-_FAR, _FAR)
    lengths = np.linalg.norm(design, axis=1, keepdims=True).clip(1e-100)
    design = design / lengths
    rest = np.nan_to_num(-squares.residuals(points))[..., None]
    gram = design.mT @ design + 1e-10 * np.eye(len(linear))
    points[:, linear] = np.linalg.solve(gram, design.mT @ rest)[..., 0] / lengths[:, 0]
    return points


def trials(squares: Squares, given: Mapping[str, float], most: int = 10 * _CLIMBS) -> Floats:
    """Points at which the curve is finite, and that keep what is given. The best come first."""
    few, names = squares.few(), squares.curve.parameters
    points = _guesses(few, np.random.default_rng(0))
    for name, value in given.items():
        points[:, names.index(name)] = value
    free = [i for i, name in enumerate(names) if name not in given]
    if linear := linear_parameters(few, points, free):
        points = np.vstack([_solved(few, points[part], linear) for part in blocks(_TRIALS, 500)])
    rss = few.rss(points)
    points = points[np.unique(rss, return_index=True)[1][:most]]
    return points[np.isfinite([squares.rss(point) for point in points])]


def best_of(squares: Squares, points: Floats) -> Floats:
    """The best fit from these points. Of ties, such as mirror images, the most often positive."""
    few = squares.few()
    starts = np.vstack([points[: _CLIMBS // 2], points[spaced(len(points), _CLIMBS)]])
    ends = np.array([few.descend(start, _FIRST_STEPS) for start in np.unique(starts, axis=0)])
    ends = np.array([squares.descend(end, 400) for end in ends[np.argsort(few.rss(ends))[:6]]])
    ends = np.vstack([ends, points[:1]])
    rss = squares.rss(ends)
    ties = ends[rss <= rss.min() * (1 + 1e-7)]
    return squares.descend(ties[(ties < 0).sum(axis=1).argmin()])
