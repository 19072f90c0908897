"""Which of a curve's parameters the data leave unbounded, by their profile likelihoods."""

from functools import partial

import numpy as np
from scipy import stats

from dprob_mcmc.candidates.nonlinear.search import Squares, linear_parameters, trials
from dprob_mcmc.support.arrays import Bools, Floats

_LEVEL = 0.95
_NEAR, _FAR = (3, 10, 30), (100, 300, 1000)
"""A parameter is walked out by these multiples of its size, or of its standard error if that is
more. It must fit at all the far ones."""
_HOPELESS = 20
"""A rise in the sum of squares of this many times the interval's ends the walk."""
_STEPS = 60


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
