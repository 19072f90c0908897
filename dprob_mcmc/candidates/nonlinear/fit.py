"""A curve's posterior under Jeffreys' prior, which does not depend on how the curve is written.

For a line that prior is flat. Where a flat one would leave the posterior improper, as when a rate
or a half-saturation point may run off to infinity, this one vanishes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from dprob_mcmc.candidates import posterior
from dprob_mcmc.candidates.nonlinear.search import Squares, best_of, linear_parameters, trials
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.support.arrays import Bools, Floats, spaced

_LEVEL = 0.95
_NEAR, _FAR = (3, 10, 30), (100, 300, 1000)
"""A parameter is walked out by these multiples of its size, or of its standard error if that is
more. It must fit at all the far ones."""
_HOPELESS = 20
"""A rise in the sum of squares of this many times the interval's ends the walk."""
_STEPS = 60
_WEAK, _SINGULAR = 1e-6, 1e-10
"""Thresholds for the least singular value of the Jacobian, with columns of length 1."""
_CLEARLY_BETTER, _BENDING_STEPS = 2.0, 24
_PROBES, _LUCKY, _PROBED_CELLS = 64, 6, 2**21
_LEAST_SPREAD = 0.25
"""Each parameter adds about one noise variance to the fitted values' summed variance. Draws that
have less than this in all are stuck."""


def _runs_off(
    squares: Squares, start: Floats, least: float, linear: list[int], held: int, step: float
) -> bool:
    point, freedom = start.copy(), len(squares.response) - len(start)
    allowed = least * stats.f.ppf(_LEVEL, 1, freedom) / freedom
    for factor in (*_NEAR, *_FAR):
        point[held] = start[held] + factor * step
        point = squares.descend(point, _STEPS, held)
        rise = squares.rss(point) - least
        if rise > allowed and held not in linear and factor == _FAR[0]:  # the ridge may be lost
            for other in trials(squares, {squares.curve.parameters[held]: point[held]})[:1]:
                point = squares.descend(other, _STEPS, held)
                rise = squares.rss(point) - least
        if rise > allowed * (1 if factor in _FAR else _HOPELESS):
            return False
    return held not in linear or bool((np.delete(point * start, linear) >= 0).all())


def unbounded(squares: Squares, start: Floats, errors: Floats, least: float) -> Bools:
    """By parameter, whether its profile interval has no end on some side. `start` is a good fit.

    In a curve's mirror image, two linear parameters change places and a nonlinear one its sign.
    That does not count, so a linear one is only walked, and the nonlinear ones keep their signs.
    """
    linear = linear_parameters(squares, start[None], list(range(len(start))))
    runs_off = partial(_runs_off, squares, start, least, linear)
    sizes = np.maximum(np.abs(start), errors)
    return np.array([runs_off(i, size) or runs_off(i, -size) for i, size in enumerate(sizes)])


@dataclass(frozen=True, kw_only=True)
class CurveDraws(posterior.ParameterDraws):
    """Draws of a curve's parameters, and then of the noise's log standard deviation."""

    is_unbounded: Bools
    """Whether the data leave each parameter unbounded. Its mean and spread then say nothing."""


def _log_posterior(squares: Squares, points: Floats) -> Floats:
    """The log posterior at each point, with the noise variance integrated out."""
    values, slopes = squares.curve.at(points, squares.columns, with_slopes=True)
    jacobian = np.nan_to_num(np.stack(slopes, axis=-1)).clip(-1e100, 1e100)
    diagonal = np.abs(np.asarray(np.linalg.qr(jacobian, mode="r")).diagonal(axis1=-2, axis2=-1))
    rss = ((values - squares.response) ** 2).sum(axis=-1)
    logs = np.log(diagonal).sum(axis=-1) - len(squares.response) / 2 * np.log(rss)
    return np.where(np.isfinite(logs), logs, -np.inf)


def _directions(squares: Squares, point: Floats) -> tuple[Floats, Floats, Floats]:
    jacobian = np.nan_to_num(squares.jacobian(point)).clip(-1e100, 1e100)
    lengths = np.linalg.norm(jacobian, axis=0).clip(1e-150)
    _, sizes, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    return lengths, sizes, directions


def _root(squares: Squares, point: Floats) -> Floats:
    """A root of the covariance that the curve's tangent plane gives its parameters."""
    lengths, sizes, directions = _directions(squares, point)
    sd = np.sqrt(squares.rss(point) / (len(squares.response) - len(point)))
    return sd * directions.T / sizes.clip(_SINGULAR) / lengths[:, None]


def _log_mass(squares: Squares, point: Floats, normals: Floats) -> float:
    """The posterior's mass about a point, by importance sampling, less the luckiest draws."""
    root = _root(squares, point)
    log_weights = _log_posterior(squares, point + normals @ root.T) + (normals**2).sum(axis=1) / 2
    return float(logsumexp(np.sort(log_weights)[:-_LUCKY]) + np.linalg.slogdet(root)[1])


def _heaviest(squares: Squares, mode: Floats, points: Floats) -> Floats:
    """The point to draw around. The highest density will not do: it may be a spike with no mass."""
    points = np.vstack([mode, points])
    points = points[[_directions(squares, point)[1][-1] > _SINGULAR for point in points]]
    if not len(points):
        is_tied = np.abs(_directions(squares, mode)[2][-1]) > 0.01
        raise InputError(
            "The data cannot tell its parameters apart: "
            f"{quoted(np.array(squares.curve.parameters)[is_tied])} can change without moving the "
            "curve. Drop one, or write a number for it. Any name that is not a column counts as a "
            "parameter."
        )
    # The best fits to noise are often steps and spikes, so plainer ones are tried too.
    count = int(np.clip(_PROBED_CELLS // (_PROBES * len(squares.response)), 8, 200))
    plainer = trials(squares, {}, 10 * count)
    points = np.vstack([points[:count], plainer[spaced(len(plainer), count)]])
    normals = np.random.default_rng(0).normal(size=(_PROBES, len(mode)))
    masses = np.nan_to_num([_log_mass(squares, point, normals) for point in points], nan=-np.inf)
    if not masses.max() > -1e100:
        raise InputError(
            "Its best fits are at the edge of where the curve is finite, so its parameters have no "
            "posterior to draw from. Use a simpler curve, or write numbers for some of them."
        )
    # Of mirror images, the one that the least squares chose.
    flips = (np.sign(points) != np.sign(mode)).sum(axis=1)
    return points[np.lexsort([-masses, flips, masses < masses.max() - _CLEARLY_BETTER])[0]]


def _bent(squares: Squares, mode: Floats, root: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Parameters that move the curve by as much as its tangent plane would, by Newton's method.

    The posterior of those moves is nearly normal, however curved the parameters' is.
    """
    tangent = squares.jacobian(mode) @ root
    along, start = np.linalg.pinv(tangent), squares.residuals(mode)
    bent, ridge = np.tile(mode, (len(points), 1)), 1e-12 * np.eye(len(mode))
    for share in np.minimum(np.arange(1, _BENDING_STEPS + 9) / _BENDING_STEPS, 1):
        moves = (squares.residuals(bent) - start) @ along.T
        misses = np.nan_to_num(share * points - moves, nan=1e9)
        slopes = np.nan_to_num(along @ squares.jacobian(bent) @ root).clip(-1e50, 1e50) + ridge
        bent += (np.linalg.pinv(slopes) @ misses.clip(-3, 3)[..., None])[..., 0] @ root.T
    is_solved = (np.abs(misses).max(axis=1) < 1e-4) & np.isfinite(bent).all(axis=1)
    log_volumes = np.where(is_solved, -np.linalg.slogdet(slopes)[1], -np.inf)
    return np.where(is_solved[:, None], bent, mode), log_volumes


def _optimum(squares: Squares, start: Mapping[str, float]) -> tuple[Floats, Floats, list[str]]:
    """The least-squares estimates, the points that were tried, and any warning."""
    names, rows = squares.curve.parameters, len(squares.response)
    if not len(points := trials(squares, start)):
        where = "at the starting values" if start else "for any of the parameter values tried"
        raise InputError(
            f"The curve is not finite in every row {where}. Look for a division by zero, or a log "
            "or a power of a negative number, and give start= values that avoid it."
        )
    best = squares.descend(points[0]) if len(start) == len(names) else best_of(squares, points)
    if not (start and len(others := trials(squares, {}))):
        return best, points, []
    other, points = best_of(squares, others), np.vstack([points, others])
    if not rows / 2 * np.log(squares.rss(best) / squares.rss(other)) > _CLEARLY_BETTER:
        return best, points, []
    values = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, other, strict=True))
    note = f"Its start leads to a poorer fit than {values}, which was used instead."
    return other, points, [note]


@np.errstate(all="ignore")
def estimates(squares: Squares, start: Mapping[str, float]) -> Floats:
    """The least-squares estimates alone."""
    return _optimum(squares, start)[0]


@np.errstate(all="ignore")
def fit(squares: Squares, start: Mapping[str, float]) -> tuple[CurveDraws, float, list[str]]:
    """Fit a curve, and return its draws, the least residual sum of squares, and any warnings."""
    names, rows = squares.curve.parameters, len(squares.response)
    if rows < len(names) + 3:
        raise InputError(f"Its {len(names)} parameters need {len(names) + 3} rows, not {rows}.")
    mode, points, notes = _optimum(squares, start)
    if (least := float(squares.rss(mode))) <= 1e-16 * rows * squares.response.var():
        raise InputError("It fits the response exactly, so there is no noise to measure it by.")
    is_weak = _directions(squares, mode)[1][-1] < _WEAK
    if is_weak:  # the least squares lie at infinity, but the posterior's mass does not
        mode = _heaviest(squares, mode, points)
    errors = np.linalg.norm(_root(squares, mode), axis=1)
    is_unbounded = unbounded(squares, mode, errors, least)
    if is_unbounded.any():
        mode = mode if is_weak else _heaviest(squares, mode, points)
        notes.append(
            f"The data do not determine {quoted(np.array(names)[is_unbounded])}: values a thousand "
            "times as far out fit about as well. Those intervals come from the prior and from one "
            "of many such fits, and the others may be too narrow. Use a simpler curve, or write a "
            "number for such a parameter."
        )
    root = _root(squares, mode)
    bend = partial(_bent, squares, mode, root)
    drawn = posterior.draw(partial(_log_posterior, squares), mode, root, rows, bend)
    residuals = np.array([squares.residuals(draw) for draw in drawn.draws])
    rss = (residuals**2).sum(axis=1)
    has_spread = residuals.var(axis=0).sum() > _LEAST_SPREAD * least / rows
    shares = np.random.default_rng(0).chisquare(rows, len(rss))
    draws = np.column_stack([drawn.draws, np.log(rss / shares) / 2])
    has_settled = bool(drawn.has_settled and has_spread)
    return CurveDraws(draws, has_settled, is_unbounded=is_unbounded), least, notes
