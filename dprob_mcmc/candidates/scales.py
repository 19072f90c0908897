"""Monotone transformations of the response. A divergence is the same on all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from dprob_mcmc.support.arrays import Floats

_REACH = 20
"""An edge is looked for within so many ranges of the data, and at zero."""
_TINY = 1e-100


class Scale(Protocol):
    """A monotone transformation of the response, with its inverse and the log of its slope."""

    def forward(self, y: Floats) -> Floats: ...

    def inverse(self, values: Floats) -> Floats: ...

    def log_slope(self, y: Floats) -> Floats: ...


@dataclass(frozen=True)
class Opened:
    """A scale that stretches an interval over the whole line. With no ends it changes nothing."""

    lower: float = -np.inf
    upper: float = np.inf

    @property
    def _ends(self) -> list[tuple[float, float]]:
        ends = (self.lower, 1), (self.upper, -1)
        return [(end, sign) for end, sign in ends if abs(end) < np.inf]

    def label(self, name: str) -> str:
        above = name if self.lower == 0 else f"{name} {'-+'[self.lower < 0]} {abs(self.lower):g}"
        if len(self._ends) == 2:
            numerator = name if self.lower == 0 else f"({above})"
            return f"log({numerator} / ({self.upper:g} - {name}))"
        if self.lower > -np.inf:
            return f"log({above})"
        return f"-log({self.upper:g} - {name})" if self._ends else name

    def forward(self, y: Floats) -> Floats:
        logs = [sign * np.log(sign * (y - end)) for end, sign in self._ends]
        return np.sum(logs, axis=0) if logs else y

    def inverse(self, values: Floats) -> Floats:
        if len(self._ends) == 2:
            return self.lower + (self.upper - self.lower) * expit(values)
        for end, sign in self._ends:
            return end + sign * np.exp((sign * values).clip(-300, 300))
        return values

    def log_slope(self, y: Floats) -> Floats:
        slopes = [1 / np.abs(y - end) for end, _ in self._ends]
        return np.log(np.sum(slopes, axis=0)) if slopes else np.zeros(np.shape(y))


PLAIN = Opened()
"""The response itself."""


@dataclass(frozen=True)
class Softened:
    """A scale that opens a half line, but bends only within a few widths of its end."""

    lower: float
    width: float

    def forward(self, y: Floats) -> Floats:
        return y + self.width * np.log(-np.expm1((self.lower - y) / self.width))

    def inverse(self, values: Floats) -> Floats:
        widths = ((values - self.lower) / self.width).clip(-600)
        return self.lower + self.width * np.logaddexp(0, widths)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(-np.expm1((self.lower - y) / self.width))


def support(is_inside: Callable[[float], bool], low: float, high: float) -> Opened:
    """The interval around the data in which a test holds, by bisection."""

    def edge(inside: float, sign: float) -> float:
        start, outside = inside, inside + sign * max(_REACH * (high - low), 2.5 * abs(inside))
        if is_inside(outside):
            return sign * np.inf
        if start * outside < 0 and is_inside(-sign * _TINY) and not is_inside(sign * _TINY):
            return 0.0
        for _ in range(90):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_inside(middle) else (inside, middle)
        rounded = float(f"{inside:.10g}") if abs(inside) > 1e-14 * abs(start) else 0.0
        is_clear = rounded == float(f"{inside:.4g}") and sign * (rounded - start) > 0
        return rounded if is_clear or abs(inside - start) > 1e-8 * abs(start) else start

    return Opened(edge(low, -1), edge(high, 1))


@dataclass(frozen=True)
class Transformation:
    """The scale of a function that the user wrote, such as the log in "log(y) ~ x"."""

    function: Callable[[Floats], tuple[Floats, Floats]]
    """From responses to the function's values and slopes."""
    observed: Floats

    def forward(self, y: Floats) -> Floats:
        return self.function(y)[0]

    def log_slope(self, y: Floats) -> Floats:
        return np.log(np.abs(self.function(y)[1]))

    @cached_property
    def _direction(self) -> float:
        return float(np.sign(np.median(self.function(self.observed)[1])))

    def is_monotone(self) -> bool:
        """Whether it is strictly monotone over the range of the data."""
        between = np.linspace(self.observed.min(), self.observed.max(), 1001)
        values, slopes = self.function(np.union1d(self.observed, between))
        steps = self._direction * np.diff(values) + 1e-12 * np.abs(values[1:])
        has_one_sign = (steps >= 0).all() and (self._direction * slopes >= 0).all()
        return bool(has_one_sign and self._direction)

    def domain(self, values: Opened) -> Opened:
        """The interval in which it stays monotone, and within these values."""
        low, high = self.observed.min(), self.observed.max()
        middle = (low + high) / 2
        centre = self.forward(np.array([middle]))[0]

        def is_inside(y: float) -> bool:
            (value,), (slope,) = self.function(np.array([y]))
            is_ordered = self._direction * np.sign(value - centre) == np.sign(y - middle)
            is_allowed = values.lower < value < values.upper
            return bool(is_ordered and is_allowed and self._direction * slope > 0)

        return support(is_inside, low, high)

    @cached_property
    def _grid(self) -> tuple[Opened, Floats, Floats]:
        opened = self.domain(Opened())
        places = opened.forward(self.observed)
        places = places.mean() + places.std() * np.sinh(np.linspace(-8, 8, 2**15))
        values = self.forward(opened.inverse(places))
        values, first = np.unique(values, return_index=True)
        return opened, values[np.isfinite(values)], places[first][np.isfinite(values)]

    def inverse(self, values: Floats) -> Floats:
        """Invert it, with NaN for a value that no response has, such as a negative square root."""
        opened, known, places = self._grid
        return opened.inverse(np.interp(values, known, places, np.nan, np.nan))
