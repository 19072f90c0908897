"""Where a candidate fails: the gap between the reference's mean and its own."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import ndtri

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.checks.departures import MOST_PAIRED
from dprob_mcmc.checks.simulation import outside
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_MOST_PRODUCTS, _SPARE_ROWS = 2500, 3
_LOG_RANGE, _LOG_SKEW = 10, 0.7
_GOOD_ENOUGH = 0.8
"""The suggested term is the simplest one that explains this much of what the richest does."""


@dataclass(frozen=True)
class _Smoother:
    """Functions of one predictor: an indicator for each level, or cubic B-splines."""

    values: Floats
    knots: Floats | None

    @classmethod
    def build(cls, result: Result, axis: int) -> "_Smoother":
        data = result.problem.data
        values = data.inputs[:, axis]
        if data.is_factor[axis] or len(np.unique(values)) <= 6:
            return cls(values, None)
        distinct = np.unique([0.0, *values.clip(0, 1), 1.0])  # a warp's ends are off by rounding
        # Enough knots to follow the reference, and few enough for the rows.
        wanted = np.ceil(1 / np.median(result.hyperparameters.bandwidth[..., axis]))
        inner = int(min(max(wanted, 2), 60, len(distinct) // 8))
        knots = np.quantile(distinct, np.linspace(0, 1, inner + 2))
        return cls(values, np.concatenate([[0.0] * 3, knots, [1.0] * 3]))

    def at(self, values: Floats) -> Floats:
        if self.knots is None:
            return np.equal.outer(values, np.unique(self.values)).astype(float)
        return BSpline.design_matrix(values.clip(0, 1), self.knots, 3).toarray()

    def grid(self) -> Floats:
        if self.knots is None:
            return np.unique(self.values)
        return np.linspace(0, 1, max(100, 6 * len(self.knots)))


def beyond(span: Floats, columns: Floats, tolerance: float) -> Floats:
    """An orthonormal basis of what the columns add to an orthonormal span."""
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    vectors, sizes, _ = np.linalg.svd(outside(span, columns), full_matrices=False)
    return vectors[:, sizes > tolerance]


def tolerance_of(candidate: FittedModel) -> float:
    """How far off a candidate's span may be. One that comes from a model's draws is inexact."""
    return 1e-7 if candidate.is_span_exact else 0.1


def _powers(problem: Problem, axis: int, degree: int) -> Floats:
    values = problem.data.unit[:, axis]
    if problem.data.is_factor[axis]:
        return np.equal.outer(values, np.unique(values)[1:]).astype(float)
    return np.power.outer(values - values.mean(), np.arange(1, degree + 1))


def _degrees(problem: Problem, axis: int, most: int) -> range:
    """The degrees, up to `most`, that a polynomial has enough different values for."""
    values = 2 if problem.data.is_factor[axis] else len(np.unique(problem.data.unit[:, axis]))
    return range(1, min(most, values - 1) + 1)


def _term(problem: Problem, axis: int, degree: int) -> str:
    name = quote(problem.predictors[axis])
    return name if degree == 1 else f"poly({name}, {degree})"


def _suits_a_logarithm(problem: Problem, axis: int) -> bool:
    values = problem.frame[problem.predictors[axis]]
    is_skewed = values.max() > _LOG_RANGE * values.min() and values.skew() > _LOG_SKEW
    return values.min() > 0 and values.nunique() > 2 and (is_skewed or axis in problem.data.warps)


def _simple_terms(problem: Problem, axis: int) -> dict[str, Floats]:
    """Terms in one predictor, the simplest first. A skewed one's log comes before its powers."""
    name = problem.predictors[axis]
    terms = {_term(problem, axis, 1): _powers(problem, axis, 1)}
    if not problem.data.is_factor[axis] and _suits_a_logarithm(problem, axis):
        terms[f"log({quote(name)})"] = np.log(problem.frame[[name]].to_numpy())
    for degree in _degrees(problem, axis, 3)[1:]:
        terms[_term(problem, axis, degree)] = _powers(problem, axis, degree)
    return terms


def _paired(result: Result) -> list[int]:
    """The predictors to pair: all, or of many those along which the reference bends most."""
    widths = np.median(result.hyperparameters.bandwidth, axis=(0, 1))
    most = None if len(widths) <= MOST_PAIRED else MOST_PAIRED // 2
    return sorted(np.argsort(widths)[:most].tolist())


def simplest(gains: dict[str, float]) -> str:
    """The first term that gains nearly as much as any."""
    return next(term for term, gain in gains.items() if gain >= _GOOD_ENOUGH * max(gains.values()))


@dataclass(frozen=True)
class Gap:
    """The reference's mean less a candidate's, and the terms that could close it."""

    result: Result
    candidate: FittedModel
    values: Floats
    """The gap at the rows, weighted, and outside the span, where alone a new term can help."""
    unit: float
    """The factor that turns its size into the units of the fitted values."""

    @classmethod
    def of(cls, result: Result, model: int) -> Self:
        candidate = result.problem.candidates.at_rows(model)
        check = result.groups["reference_check"]
        linear = check.get("linear", check["fitted"] / result.problem.data.root).to_numpy()
        gap = (linear - candidate.working.values) * candidate.working.root_weight
        plain = np.linalg.norm(result.by_row("fitted") - candidate.fitted)
        unit = float(plain / np.linalg.norm(gap)) if plain else 1.0
        return cls(result, candidate, outside(candidate.span, gap), unit)

    @cached_property
    def size(self) -> float:
        """Its sum of squares. A gap that is only rounding error has no parts."""
        problem = self.result.problem
        whole = problem.geometry.total_ss if problem.data.response.has_scales else 1.0
        return max(float(self.values @ self.values), 1e-12 * whole)

    @cached_property
    def _weights(self) -> Floats:
        return self.candidate.working.term_weight[:, None]

    def added(self, base: Floats, *columns: Floats) -> Floats:
        """An orthonormal basis of what these columns, once weighted, add to `base`."""
        return beyond(base, np.hstack(columns) * self._weights, tolerance_of(self.candidate))

    def share(self, base: Floats, columns: Floats) -> float:
        """The share of the squared gap that these columns explain beyond `base`."""
        return float(((self.values @ self.added(base, columns)) ** 2).sum()) / self.size

    def curves(self, axis: int) -> dict[str, Floats]:
        """Terms in one predictor with their columns, the simplest first."""
        problem, smoother = self.result.problem, _Smoother.build(self.result, axis)
        terms, name = _simple_terms(problem, axis), quote(problem.predictors[axis])
        columns = smoother.at(smoother.values)
        if smoother.knots is not None:
            terms[f"bs({name}, df={min(columns.shape[1] - 1, 50)})"] = columns
        elif not problem.data.is_factor[axis] and 4 < columns.shape[1] <= len(columns) // 2:
            terms[f"C({name})"] = columns
        return terms

    def products(self, pair: tuple[int, int]) -> dict[str, tuple[Floats, Floats]]:
        """Interactions, the simplest first, with their margins' columns and their own."""
        problem, terms = self.result.problem, {}
        for most in (1, 2):
            sides = [(axis, _degrees(problem, axis, most)[-1]) for axis in pair]
            left, right = (_powers(problem, *side) for side in sides)
            if left.shape[1] * right.shape[1] <= (_MOST_PRODUCTS if most == 1 else len(left) // 8):
                cross = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
                terms["*".join(_term(problem, *s) for s in sides)] = np.hstack([left, right]), cross
        return terms

    def _fits(self, *columns: Floats) -> bool:
        """Whether a model with these as well would leave rows to learn the noise from."""
        size = self.candidate.rank + sum(block.shape[1] for block in columns)
        return size + _SPARE_ROWS <= len(self.values)

    def shares(self) -> dict[tuple[int, ...], dict[str, float]]:
        """Each term's share, by predictor or pair. The simplest term of each is always there."""
        span, table = self.candidate.span, dict[tuple[int, ...], dict[str, float]]()
        for axis in range(len(self.result.problem.predictors)):
            terms = enumerate(self.curves(axis).items())
            table[axis,] = {t: self.share(span, x) for i, (t, x) in terms if not i or self._fits(x)}
        for pair in combinations(_paired(self.result), 2):
            for place, (term, (margins, cross)) in enumerate(self.products(pair).items()):
                if not place or self._fits(margins, cross):
                    # Without this, the squares' products would take the credit for a plain curve.
                    base = np.hstack([span, self.added(span, margins)])
                    table.setdefault(pair, {})[term] = self.share(base, cross)
        return table


@one_blas_thread()
def misfit(idata: InferenceData, model: str | None = None, *, estimator: int = 1) -> pd.DataFrame:
    """Rank predictors and pairs by how much of a candidate's misfit they explain.

    The gap is the reference's posterior mean less that of `model`, by default the best candidate.
    There is always some gap, so first see whether `calibrate` rejects the candidate.

    Columns
    -------
    kind
        "predictor" for a curve in one variable, and "pair" for an interaction.
    share
        The part of the squared gap that it explains. A pair is credited only with what its
        products add to its two linear terms. Shares overlap when predictors are correlated.
    gap
        The root mean square of that part, in the response's units, or for events as a probability.
    add
        The simplest term that captures most of it, to add to the formula.
    """
    result = Result.of(idata)
    gap, names = Gap.of(result, result.model(model, estimator)), result.problem.predictors
    rows = []
    for axes, shares in gap.shares().items():
        term = ":".join(names[axis] for axis in axes)
        kind = "predictor" if len(axes) == 1 else "pair"
        rows.append((term, kind, max(shares.values()), simplest(shares)))
    table = pd.DataFrame(rows, columns=["term", "kind", "share", "add"]).set_index("term")
    table.insert(2, "gap", gap.unit * np.sqrt(table["share"] * gap.size / result.rows))
    return table.sort_values("share", ascending=False, kind="stable")


@one_blas_thread()
def gap_curves(
    result: Result, model: int, predictors: list[str], level: float = 0.9
) -> dict[str, pd.DataFrame]:
    """The gap smoothed along each predictor, with the reference's pointwise posterior bands."""
    problem = result.problem
    candidate = problem.candidates.at_rows(model)
    span, root = candidate.span, candidate.working.root_weight[:, None]
    smoothers = [_Smoother.build(result, problem.predictors.index(name)) for name in predictors]
    # Each spline coefficient of the gap is a linear function of f at the rows.
    functionals = [np.linalg.pinv(root * s.at(s.values), rcond=1e-8).T for s in smoothers]
    stacked = np.hstack(functionals)
    rest = outside(span, stacked)
    # What the candidate already spans has no gap, and rounding error must not be drawn as one.
    stacked = root * rest * (np.abs(rest).max(axis=0) > 1e-9 * np.abs(stacked).max(axis=0))
    mean, covariance = result.reference.projection(stacked)
    mean -= candidate.working.values @ stacked
    curves, start = {}, 0
    for name, smoother, functional in zip(predictors, smoothers, functionals, strict=True):
        part = slice(start, start + functional.shape[1])
        start = part.stop
        grid, column = smoother.grid(), problem.frame[name]
        basis = smoother.at(grid)
        centre = basis @ mean[part]
        variance = np.einsum("ij,jk,ik->i", basis, covariance[part, part], basis).clip(0)
        reach = ndtri((1 + level) / 2) * np.sqrt(variance)
        if warp := problem.data.warps.get(problem.predictors.index(name)):
            grid = warp.inverse(grid)
        if is_factor(column):
            positions = column.cat.categories
        else:
            positions = column.min() + grid * np.ptp(column.to_numpy())
        band = {"gap": centre, "lower": centre - reach, "upper": centre + reach}
        curves[name] = pd.DataFrame(band, index=positions)
    return curves
