"""Where a candidate fails: the gap between the reference's mean and its own."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import ndtri

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.checks.departures import MOST_PAIRED
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_MOST_PRODUCTS = 2500
_GOOD_ENOUGH = 0.8
"""The suggested term is the simplest one that explains this much of what the richest does."""


@dataclass(frozen=True)
class _Smoother:
    """Functions of one predictor: an indicator for each level, or cubic B-splines."""

    values: Floats
    knots: Floats | None

    @classmethod
    def build(cls, result: Result, axis: int) -> "_Smoother":
        sample = result.problem.sample
        values = sample.inputs[:, axis]
        distinct = np.unique(values)
        if sample.is_factor[axis] or len(distinct) <= 6:
            return cls(values, None)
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


def _beyond(span: Floats, columns: Floats, tolerance: float) -> Floats:
    """An orthonormal basis of what the columns add to an orthonormal span."""
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    vectors, sizes, _ = np.linalg.svd(columns - span @ (span.T @ columns), full_matrices=False)
    return vectors[:, sizes > tolerance]


def _gap(result: Result, candidate: Candidate) -> tuple[Floats, float]:
    """At the rows, weighted, and outside the candidate's span, where alone a new term can help.

    With it comes what turns its size into the units of the fitted values.
    """
    check, span, working = result.groups["reference_check"], candidate.span, candidate.working
    linear = check.get("linear", check["fitted"] / result.problem.sample.root).to_numpy()
    gap = (linear - working.values) * working.root_weight
    plain = np.linalg.norm(check["fitted"].to_numpy() - candidate.fitted)
    return gap - span @ (span.T @ gap), float(plain / np.linalg.norm(gap)) if plain else 1.0


def _powers(problem: Problem, axis: int, degree: int) -> Floats:
    values = problem.sample.unit[:, axis]
    if problem.sample.is_factor[axis]:
        return np.equal.outer(values, np.unique(values)[1:]).astype(float)
    return np.power.outer(values - values.mean(), np.arange(1, degree + 1))


def _term(problem: Problem, axis: int, degree: int) -> str:
    name = quote(problem.predictors[axis])
    return name if degree == 1 or problem.sample.is_factor[axis] else f"poly({name}, {degree})"


def _simple_terms(problem: Problem, axis: int) -> dict[str, Floats]:
    """The simplest first. A skewed predictor's logarithm comes before its powers."""
    name, terms = problem.predictors[axis], {_term(problem, axis, 1): _powers(problem, axis, 1)}
    if axis in problem.sample.warps and problem.frame[name].min() > 0:
        terms[f"log({quote(name)})"] = np.log(problem.frame[[name]].to_numpy())
    return terms | {_term(problem, axis, d): _powers(problem, axis, d) for d in (2, 3)}


def _paired(result: Result) -> list[int]:
    """All the predictors, or of many those along which the reference bends most."""
    widths = np.median(result.hyperparameters.bandwidth, axis=(0, 1))
    return sorted(
        np.argsort(widths)[: None if len(widths) <= MOST_PAIRED else MOST_PAIRED // 2].tolist()
    )


def _choose(options: dict[str, float]) -> tuple[float, str]:
    most = max(options.values())
    return most, next(term for term, share in options.items() if share >= _GOOD_ENOUGH * most)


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
    problem = result.problem
    candidate = problem.candidates.at_rows(result.model(model, estimator))
    (gap, unit), span, working = _gap(result, candidate), candidate.span, candidate.working

    # A sampled model's span comes from its draws, and is a little off.
    tolerance = 0.1 if isinstance(candidate, Tabulated) and not candidate.counted_rank else 1e-7

    def added(base: Floats, *columns: Floats) -> Floats:
        return _beyond(base, np.hstack(columns) * working.term_weight[:, None], tolerance)

    def explained(base: Floats, columns: Floats) -> float:
        return float(((gap @ added(base, columns)) ** 2).sum())

    rows = []
    for axis, name in enumerate(problem.predictors):
        options = {term: explained(span, x) for term, x in _simple_terms(problem, axis).items()}
        smoother = _Smoother.build(result, axis)
        curves = smoother.at(smoother.values)
        richest = (
            f"C({quote(name)})"
            if smoother.knots is None
            else f"bs({quote(name)}, df={min(curves.shape[1] - 1, 50)})"
        )
        rows.append((name, "predictor", *_choose(options | {richest: explained(span, curves)})))
    for pair in combinations(_paired(result), 2):
        if np.prod([_powers(problem, axis, 1).shape[1] for axis in pair]) > _MOST_PRODUCTS:
            continue
        base = np.hstack([span, added(span, *(_powers(problem, axis, 1) for axis in pair))])
        options = {}
        for degree in (1, 2):
            left, right = (_powers(problem, axis, degree) for axis in pair)
            # Without this, the squares' products would take the credit for a plain curve.
            base = np.hstack([base, added(base, left, right)])
            products = (left[:, :, None] * right[:, None, :]).reshape(len(gap), -1)
            if degree == 1 or products.shape[1] <= len(gap) // 8:
                options["*".join(_term(problem, axis, degree) for axis in pair)] = explained(
                    base, products
                )
        rows.append(
            (":".join(problem.predictors[axis] for axis in pair), "pair", *_choose(options))
        )
    table = pd.DataFrame(rows, columns=["term", "kind", "share", "add"]).set_index("term")
    table.insert(2, "gap", unit * np.sqrt(table["share"] / len(gap)))
    # A gap that is only rounding error has no parts.
    size = problem.geometry.total_ss if problem.sample.counts is None else 1.0
    table["share"] /= max(float(gap @ gap), 1e-12 * size)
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
    functionals = [
        np.linalg.pinv(root * smoother.at(smoother.values), rcond=1e-8).T for smoother in smoothers
    ]
    stacked = np.hstack(functionals)
    outside = stacked - span @ (span.T @ stacked)
    # What the candidate already spans has no gap, and rounding error must not be drawn as one.
    stacked = root * outside * (np.abs(outside).max(axis=0) > 1e-9 * np.abs(stacked).max(axis=0))
    mean, covariance = result.reference.projection(stacked)
    mean -= candidate.working.values @ stacked
    curves, start = {}, 0
    for name, smoother, functional in zip(predictors, smoothers, functionals, strict=True):
        part, grid, column = (
            slice(start, start + functional.shape[1]),
            smoother.grid(),
            problem.frame[name],
        )
        basis, start = smoother.at(grid), part.stop
        centre = basis @ mean[part]
        reach = ndtri((1 + level) / 2) * np.sqrt(
            np.einsum("ij,jk,ik->i", basis, covariance[part, part], basis).clip(0)
        )
        if warp := problem.sample.warps.get(problem.predictors.index(name)):
            grid = warp.inverse(grid)
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        positions = (
            column.cat.categories if is_factor else column.min() + grid * np.ptp(column.to_numpy())
        )
        curves[name] = pd.DataFrame(
            {"gap": centre, "lower": centre - reach, "upper": centre + reach}, index=positions
        )
    return curves
