"""The averages that some changes ask for, on the response's own scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.candidates import by_delta_method
from dprob_mcmc.candidates.linear.fits import broken_relations
from dprob_mcmc.candidates.scales import PLAIN
from dprob_mcmc.candidates.sets import Averages
from dprob_mcmc.checks.effects.changes import ChangedRows, changeable
from dprob_mcmc.checks.effects.confounding import Confounding
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.problem.directions import Shape, interpolated
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints, blocks

_WORK, _CELLS, _FEWEST_ROWS, _MOST_ROWS = 6e8, 5e6, 40, 20_000
"""The multiplications and the size of one matrix that an average may take, and its rows."""
_STRATA, _NUDGE = 64, 1e-4
_WIDE = 2.0
"""What a free column may add in a typical row, in noise standard deviations or on the link."""


def _untransformer(problem: Problem, fitted: Floats) -> Callable[[Floats], Floats]:
    """A function from means on the reference's scale to the response's, by Duan's smearing."""
    if (scale := problem.scaling.reference) is PLAIN:
        return np.positive
    parts = np.array_split(np.sort(problem.data.y - fitted), min(_STRATA, len(fitted)))
    errors, sizes = np.array([part.mean() for part in parts]), list(map(len, parts))
    return lambda means: np.average(scale.inverse(means + errors[:, None]), 0, sizes)


def _by_interpolation(model: int, changed: ChangedRows) -> Averages:
    """For a model that is known only at the fitted rows. Its mean, and the directions in which its
    parameters move that, are carried to the new rows by the formulas' columns and then a spline."""
    problem, sums = changed.problem, changed.sums
    candidate, data = problem.candidates.at_rows(model), problem.data
    shape = Shape.of("", candidate, data, has_terms=False)
    known = np.column_stack([shape.fitted, shape.moves * np.sqrt(shape.noise_variance)])
    design = np.hstack([problem.geometry.basis @ problem.geometry.columns, data.places])
    slopes = np.linalg.lstsq(design, known, rcond=1e-9)[0]
    unit = changed.places[:, : data.unit.shape[1]]
    new = interpolated(data, known - design @ slopes, unit, sums.rows.offset)
    new += np.hstack([sums.rows.design, changed.places]) @ slopes
    untransform = _untransformer(problem, shape.fitted)

    def means(point: Floats) -> Floats:
        linear = sums.rows.offset + new[:, 0] + new[:, 1:] @ point
        return untransform(data.response.mean_from(linear))

    count = shape.moves.shape[1]
    return by_delta_method(sums, means, np.zeros(count), np.eye(count, max(count, 1)))


def under_candidate(model: int, changed: ChangedRows) -> Averages:
    """Average under one candidate. What its aliased columns leave undetermined is NaN."""
    problem, sums = changed.problem, changed.sums
    averages = problem.candidates.averages(model, sums) or _by_interpolation(model, changed)
    fit, has_intercept = problem.candidates.fit(model), 0 in problem.space.columns(model)
    if not len(fit.aliased):
        return averages
    broken = broken_relations(problem.geometry, fit, has_intercept, sums.weights @ sums.rows.design)
    return averages._replace(centres=np.where(broken.any(axis=1), np.nan, averages.centres))


@dataclass(frozen=True)
class Averager:
    """Averages under a result's reference, to set beside those of one candidate.

    The reference shrinks weak effects towards zero. That suits predictions, but would pass for a
    disagreement here. So the candidate's columns and each predictor's line get a wide prior,
    as do the curves along which the predictors follow one another.
    """

    result: Result
    model: int

    @cached_property
    def _axes(self) -> list[int]:
        return list(map(self.result.problem.predictors.index, changeable(self.result.problem)))

    def _columns(self, rows: pd.DataFrame, unit: Floats) -> Floats:
        problem, data = self.result.problem, self.result.problem.data
        own = problem.columns.at(rows, problem.space.columns(self.model))
        return np.hstack([own, *(data.main_effect(axis, unit) for axis in self._axes)])

    @cached_property
    def _freeing(self) -> tuple[Floats, Floats]:
        """The centres and the loadings that make those columns orthogonal, with the prior's size.
        There are none if they would leave too few rows to learn anything else from."""
        problem = self.result.problem
        columns = self._columns(problem.frame, problem.data.unit)
        centres, sds = columns.mean(axis=0), columns.std(axis=0)
        sds[sds == 0] = 1.0
        _, sizes, turn = np.linalg.svd((columns - centres) / sds, full_matrices=False)
        kept = (sizes > 1e-7 * sizes[0]) & (2 * (sizes > 1e-7 * sizes[0]).sum() <= len(columns))
        return centres, _WIDE * np.sqrt(len(columns)) * turn[kept].T / np.outer(sds, sizes[kept])

    @cached_property
    def _confounding(self) -> Confounding:
        return Confounding.of(self.result.problem.data, self._axes)

    def _places(self, rows: pd.DataFrame, places: Floats) -> Floats:
        """The reference's places, with the free columns after them."""
        (centres, loadings), unit = self._freeing, places[:, : len(self.result.problem.predictors)]
        lines = (self._columns(rows, unit) - centres) @ loadings
        return np.hstack([places, lines, _WIDE * self._confounding.at(unit)])

    @cached_property
    def _fitted_places(self) -> Floats:
        return self._places(self.result.problem.frame, self.result.problem.data.places)

    @cached_property
    def _surfaces(self) -> list[list[Surface]]:
        """Those that have the same hyperparameters are together, and share their covariances."""
        free = self._fitted_places[:, self.result.problem.data.places.shape[1] :]
        surfaces = self.result.reference.surfaces(free)
        return [list(same) for _, same in groupby(surfaces, lambda each: each.point.tobytes())]

    def origins(self, count: int, most: int = _MOST_ROWS) -> Ints:
        """The rows to take `count` averages over: all, or a sample if that would be slow."""
        data, size = self.result.problem.data, len(self._surfaces[0][0].along_cross)
        work = count * len(self._surfaces) * 4 * size * (data.unit.shape[1] + 6)
        rows = max(int(min(_WORK / work, _CELLS / size, most)), _FEWEST_ROWS)
        return np.sort(np.random.default_rng(0).permutation(data.rows)[:rows])

    def _features(self, surface: Surface, places: Floats) -> tuple[Floats, Floats]:
        data = self.result.problem.data
        cross = surface.kernel.cross_covariance(surface.point, data.warped(places))
        return cross, data.trend_at(places).T

    def _at_rows(self, same: list[Surface]) -> Floats:
        """The process at the fitted rows, by surface, for surfaces that share their point."""
        places = self._fitted_places
        parts = (self._features(same[0], places[part]) for part in blocks(len(places), 2048))
        return np.hstack([[surface.mean(*part) for surface in same] for part in parts])

    def fitted(self) -> Floats:
        """The reference's mean at the fitted rows, on the response's own scale."""
        data, means = self.result.problem.data, []
        for same in self._surfaces:
            for surface, process in zip(same, self._at_rows(same), strict=True):
                link = self._link(surface, data.places, data.response.offset, np.arange(data.rows))
                means.append(link(process + self._effects(surface)))
        return np.mean(means, axis=0)

    def _effects(self, surface: Surface) -> Floats:
        """By fitted row, what its group, time or place adds to the linear predictor."""
        data = self.result.problem.data
        if surface.predictor is None or not data.structure:
            return np.zeros(data.rows)
        return surface.predictor - data.response.offset - self._at_rows([surface])[0]

    def _link(
        self, surface: Surface, places: Floats, offset: Floats, origins: Ints
    ) -> Callable[..., Floats]:
        """From the process at some changed rows to their means. For events and counts, these allow
        for the process's uncertainty, as it is at the rows that they were made from."""
        if surface.family_at is None or surface.predictor_sd is None:
            return self._untransform
        nodes, weights = normal_rule(5)
        family = surface.family_at(places, offset)
        spread = offset + np.outer(nodes, surface.predictor_sd[origins])
        return lambda process: weights @ family.mean(process + spread)

    @cached_property
    def _untransform(self) -> Callable[[Floats], Floats]:
        return _untransformer(self.result.problem, self.result.by_row("fitted"))

    def _at_one_point(self, same: list[Surface], changed: ChangedRows, places: Floats) -> Floats:
        """By change and surface: the mean, its variance, and the variance of the rows' terms."""
        data, effects, moments = self.result.problem.data, list(map(self._effects, same)), []
        for change, ends in zip(changed.changes, pairwise(changed.ends), strict=True):
            part, weights, means, slopes = slice(*ends), change.weights.ravel(), [], []
            cross, trend = self._features(same[0], places[part])
            for surface, own in zip(same, effects, strict=True):
                offset, origins = changed.sums.rows.offset[part], changed.sums.origins[part]
                link = self._link(surface, changed.places[part], offset, origins)
                process = surface.mean(cross, trend) + own[origins]
                step = _NUDGE * np.sqrt(surface.unit)
                means.append((weights * link(process)).reshape(change.weights.shape).sum(axis=0))
                slopes.append(weights * (link(process + step) - link(process - step)) / (2 * step))
            inputs, columns = data.warped(places[part]), np.transpose(slopes)
            priors = same[0].kernel.variance_of_sums(same[0].point, inputs, columns)
            sums = zip(same, priors, (cross @ columns).T, (trend @ columns).T, strict=True)
            variances = [s.variance(prior, k[:, None], t[:, None])[0] for s, prior, k, t in sums]
            moments.append([np.sum(means, axis=1), variances, np.var(means, axis=1)])
        return np.array(moments, float).swapaxes(0, 1)

    def under_reference(self, changed: ChangedRows) -> tuple[Averages, Floats]:
        """The averages, and the variance that comes of taking each over a sample of the rows."""
        places = self._places(changed.frame, changed.places)
        parts = [self._at_one_point(same, changed, places) for same in self._surfaces]
        means, variances, of_terms = np.concatenate(parts, axis=2)
        between = means.var(axis=1, ddof=means.shape[1] > 1) * (1 + 1 / means.shape[1])
        sizes = np.array([len(change.origins) for change in changed.changes])
        of_sample = of_terms.mean(axis=1) * sizes * (1 - sizes / self.result.rows)
        return Averages(means.mean(axis=1), np.sqrt(variances.mean(axis=1) + between)), of_sample
