"""What the reference holds of a candidate that its terms do not describe.

A curve or a sampled model has no terms, and a model with another link or scale is not linear in
its own. Its fitted values, and the directions in which its parameters move them, serve instead.
They are known only at the fitted rows, so a result stores them, and new rows are interpolated.
"""

import base64
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.problem.terms import residual_of
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.holding import GENEROSITY
from dprob_mcmc.support.arrays import Floats, Ints

_NEW_DIRECTION = 0.05
"""The least sine of the angle between a direction and all that is held already."""
_VISIBLE = 0.1
"""The least length, in standard errors, of what the held columns leave of the fitted values."""
_MOST_KNOTS = 2000


@dataclass(frozen=True)
class Shape:
    """One candidate's mean, on the reference's scale."""

    label: str
    fitted: Floats
    """Less any offset."""
    root_weight: Floats
    moves: Floats
    """By row and direction. A candidate with terms has none."""
    noise_variance: float
    """The unit of the reference's variances, which for events and counts is 1."""

    @classmethod
    def of(cls, label: str, candidate: FittedModel, data: Data, *, has_terms: bool) -> "Shape":
        working, furthest = candidate.working, data.response.furthest
        root = working.root_weight
        moves = np.empty((data.rows, 0))
        if not has_terms:
            moves = candidate.span / root[:, None].clip(1e-6 * root.max())
        fitted = working.values.clip(-furthest, furthest) - data.response.offset
        return cls(label, fitted, root, moves, working.dispersion)

    def beyond(self, held: Floats) -> float:
        """How many standard errors of the fitted values lie outside these columns."""
        root = self.root_weight[:, None] / np.sqrt(self.noise_variance)
        return float(np.linalg.norm(residual_of(root * self.fitted[:, None], root * held)[0]))


class Direction(NamedTuple):
    """The columns that the reference holds for one candidate."""

    label: str
    columns: Floats
    """Orthonormal."""
    largest: float
    """The most prior variance that it needs. Where no parameter moves a fit along it, that is only
    enough to reach the fits. With more, it would stand in for curves that it is merely like."""


def new_directions(shapes: list[Shape], held: Floats) -> Iterator[Direction]:
    """Find, for each candidate, what `held` and the smaller candidates lack of it."""
    for shape in sorted(shapes, key=lambda other: other.moves.shape[1]):
        rest = residual_of(np.linalg.qr(shape.moves)[0], held)[0]
        vectors, sizes, _ = np.linalg.svd(rest, full_matrices=False)
        new = vectors[:, sizes > _NEW_DIRECTION]
        if shape.beyond(both := np.hstack([held, new])) > _VISIBLE:
            last = residual_of(shape.fitted[:, None], both)[0]
            new = np.hstack([new, last / np.linalg.norm(last)])
        if new.size:
            held = np.hstack([held, new])
            reach = max((other.fitted @ new[:, -1]) ** 2 / other.noise_variance for other in shapes)
            largest = np.inf if shape.moves.size else GENEROSITY * float(reach)
            yield Direction(shape.label, new, largest)


def standard_order(frame: pd.DataFrame, data: Data) -> Ints:
    """An order of the rows that depends on their values alone."""
    keys = [
        frame[name].to_numpy(str if is_factor(frame[name]) else float)
        for name in sorted(data.predictors)
    ]
    return np.lexsort([data.y, *data.response.exposures, *keys])


def to_text(columns: Floats, order: Ints) -> str:
    """Encode columns for JSON, with the rows in a standard order."""
    return base64.b64encode(columns[order].astype("<f4").tobytes()).decode()


def from_text(text: str, order: Ints) -> Floats:
    """Decode what `to_text` gave."""
    stored = np.frombuffer(base64.b64decode(text), dtype="<f4").reshape(len(order), -1)
    return stored[np.argsort(order)].astype(float)


def interpolated(data: Data, columns: Floats, unit: Floats, offset: Floats) -> Floats:
    """The columns at new rows, by a cubic spline through their values at the fitted ones."""
    known = data.response.offset

    def coordinates(unit: Floats, offset: Floats) -> Floats:
        inputs = data.warped(unit)
        by_axis = [
            np.equal.outer(values, np.unique(data.unit[:, axis])) if has_levels else values
            for axis, (values, has_levels) in enumerate(zip(inputs.T, data.is_factor, strict=True))
        ]
        return np.column_stack([*by_axis, offset / (np.ptp(known) or np.inf)])

    fitted = coordinates(data.unit, known)
    points, places, counts = np.unique(fitted, axis=0, return_inverse=True, return_counts=True)
    means = np.zeros((len(points), columns.shape[1]))
    np.add.at(means, places.ravel(), columns / counts[places.ravel(), None])
    chosen = np.random.default_rng(0).permutation(len(points))[:_MOST_KNOTS]
    knots = points[chosen] - (centre := points[chosen].mean(axis=0))
    _, sizes, turn = np.linalg.svd(knots, full_matrices=False)
    turn = turn[sizes > 1e-6 * sizes[0]].T  # a factor's indicators, for one, are collinear
    spline = RBFInterpolator(knots @ turn, means[chosen], smoothing=1e-9, kernel="cubic")
    return np.asarray(spline((coordinates(unit, offset) - centre) @ turn))
