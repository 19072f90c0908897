"""A list that mixes kinds of candidate, or scales of the response."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import sem

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.candidates.linear.fits import LinearModel
from dprob_mcmc.candidates.scales import PLAIN, Scale
from dprob_mcmc.candidates.sets import (
    NO_MEAN,
    Averages,
    CandidateSet,
    Coefficients,
    NewRows,
    Predictor,
    Sums,
)
from dprob_mcmc.candidates.spaces import Blocks
from dprob_mcmc.candidates.tabulation.model import BATCHES, DensityTable, batch_sums
from dprob_mcmc.candidates.tabulation.pareto import lacks_mean, no_mean_warning
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, naming, warn
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.responses.base import Response
from dprob_mcmc.seams.rows import Divergences, RowsAt
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, Ints, blocks, spaced

_DRAWS_PER_TASK, _ROWS_AT_ONCE, _DRAWS_FOR_ERRORS = 250, 256, 8
_ROWS_FOR_ERRORS, _NEGLIGIBLE_WEIGHT = 2000, 1e-6


def _n_kls(rows: RowsAt, tables: list[DensityTable], draws: list[int]) -> list[list[float]]:
    n_kls = []
    for draw in rows(draws):
        nodes, weights = draw.distributions.quadrature()
        entropy = float(draw.entropy.sum())
        n_kls.append([-entropy - table.weighted_sum(nodes, weights) for table in tables])
    return n_kls


def _summarised(samples: list[Floats], shares: Floats, level: float) -> Floats:
    """The mean and interval of a mixture. A sample that is NaN does not count."""
    kept = map(np.isfinite, samples)
    weights = np.vstack([s * k / k.sum(axis=0) for s, k in zip(shares, kept, strict=True)])
    values, ends = np.vstack(samples), [(1 - level) / 2, (1 + level) / 2]
    summary = np.full((3, values.shape[1]), np.nan)
    for row in np.flatnonzero(np.isfinite(weights).all(axis=0)):
        order = np.argsort(values[:, row])[: np.count_nonzero(~np.isnan(values[:, row]))]
        order = order[weights[order, row] > 0]
        ordered, masses = values[order, row], weights[order, row]
        summary[0, row] = ordered @ masses
        summary[1:, row] = np.interp(ends, np.cumsum(masses) - masses / 2, ordered)
    return summary


@dataclass(frozen=True)
class MixedSet(CandidateSet):
    """Listed candidates, of which some are scored through a table of their density."""

    plain: CandidateSet
    """The set that scores the models that have no table, through its own seam."""
    scales: list[Scale]
    reference_scale: Scale
    response: Response
    """The response, on its own scale."""
    rivals = ("bic", "aic")

    @property
    def closed_forms(self) -> CandidateSet:
        return self.plain

    def as_linear(self, model: int, y: Floats) -> tuple[LinearModel, Floats] | None:
        if model not in self.tabulated:
            return self.plain.as_linear(model, y)
        exact = self.listed[model].closed_form
        return exact and (exact, self.listed[model].y)

    @property
    def needs(self) -> Any:
        return self.plain.needs

    def at_rows(self, model: int) -> FittedModel:
        return self.tabulated.get(int(model)) or self.plain.at_rows(model)

    def complete(self, statistics: Any, rows: RowsAt, cores: int | None, show: bool) -> Divergences:
        draws = len(statistics.base)
        n_kls = np.empty((draws, len(self.listed)))
        if len(others := np.setdiff1d(range(len(self.listed)), list(self.tabulated))):
            n_kls[:, others] = -self.plain.log_dprob(others, statistics)[:, 0]
        tasks = [list(range(draws)[part]) for part in blocks(draws, _DRAWS_PER_TASK)]
        tasks = tasks if self.tabulated else []
        work = partial(_n_kls, rows, [fitted.table for fitted in self.tabulated.values()])
        scored = runner.in_blocks("Scoring the candidates", work, tasks, cores, show)
        for task, values in zip(tasks, scored, strict=True):
            n_kls[np.ix_(task, list(self.tabulated))] = values
        return Divergences(n_kls, self.errors(rows, draws))

    def errors(self, rows: RowsAt, count: int) -> Floats:
        """The error that each model's own draws leave, from a few of the reference's `count`."""
        few = int(np.clip(_ROWS_FOR_ERRORS // self.geometry.rows, 2, _DRAWS_FOR_ERRORS))
        draws = spaced(count, few)
        sums = np.zeros((len(self.listed), BATCHES))
        batches = {m: t.batches for m, t in self.tabulated.items() if t.batches is not None}
        rules = [draw.distributions.quadrature() for draw in (rows(draws) if batches else [])]
        for model, values in batches.items():
            sums[model] = batch_sums(self.tabulated[model].table, values, rules)
        return sem(sums / len(draws), axis=1)

    def log_dprob(self, models: Ints, statistics: Divergences) -> Floats:
        return -statistics.base[:, None, models]

    def scores(self, statistics: Divergences) -> Blocks:
        yield np.arange(len(self.listed)), -statistics.base

    def rival_scores(self, method: str, g: float | None, noise_variance: float) -> Blocks:
        charge, scores = self.charge(method), []
        for model, (candidate, scale) in enumerate(zip(self.listed, self.scales, strict=True)):
            with naming(self.space.label(model)):
                peak, parameters = candidate.maximum()
            scores.append(peak + scale.log_slope(self.response.values).sum() - charge * parameters)
        yield np.arange(len(scores)), np.array(scores)

    def in_use(self, models: Ints, shares: Floats) -> tuple[Ints, Floats]:
        """Drop the models that are too light to matter, which need not be able to predict."""
        kept = shares >= _NEGLIGIBLE_WEIGHT * shares.max()
        return models[kept], shares[kept] / shares[kept].sum()

    def _responses(self, model: int, rows: pd.DataFrame) -> Floats:
        return self.scales[model].inverse(self.listed[model].samples(rows))

    @np.errstate(all="ignore")
    def _means(self, model: int, rows: pd.DataFrame) -> Floats:
        if self.scales[model] != PLAIN or not (means := list(self.listed[model].means(rows))):
            raise InputError(NO_MEAN)
        return np.array(means)

    def _from_samples(self, models: Ints, shares: Floats, level: float, new: NewRows) -> Floats:
        """The mean and the ends of an interval, on the response's own scale."""
        rows, is_of_mean = new.frame, self.response.has_scales and not new.noise.all()
        parts, meanless = [], dict[int, int]()
        for part in blocks(len(rows), max(_ROWS_AT_ONCE, min(self.geometry.rows, 1024))):
            samples = []
            for model in models:
                with naming(self.space.label(model)):
                    draw = self._means if is_of_mean else self._responses
                    samples.append(draw(model, rows[part]))
            with np.errstate(all="ignore"):
                parts.append(_summarised(samples, shares, level))
            for model, sample, share in zip(models, samples, shares, strict=True):
                if self.listed[model].is_chained or self.scales[model] != PLAIN:
                    lacks = lacks_mean(sample, share)
                    parts[-1][0, lacks] = np.nan
                    meanless[model] = meanless.get(model, 0) + int(lacks.sum())
        for model, count in meanless.items():
            if count:
                warn(no_mean_warning(self.space.label(model), count, len(rows)))
        values = np.hstack(parts)
        if len(lost := np.flatnonzero(np.isnan(values[1:]).any(axis=0))):
            warn(
                f"A candidate has no finite prediction in {len(lost)} of {len(rows)} new rows, "
                f"first in {row_name(rows.index, lost[0])}. They get missing values."
            )
        return values

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        if self.reference_scale is PLAIN and self.tabulated.keys().isdisjoint(models):
            return self.plain.predictor(models, shares, level)
        return partial(self._from_samples, models, shares, level)

    @np.errstate(all="ignore")
    def averages(self, model: int, sums: Sums) -> Averages | None:
        if self.scales[model] != PLAIN or self.listed[model].context.groups:
            return None
        if model not in self.tabulated and self.reference_scale is PLAIN:
            return self.plain.averages(model, sums)
        draws = [sums.weights @ means for means in self.listed[model].means(sums.rows.frame)]
        return Averages(np.nanmean(draws, axis=0), np.nanstd(draws, axis=0)) if draws else None

    def families_at(self, model: int, rows: NewRows) -> list[tuple[Discrete, Floats]]:
        own = self.listed[model].families_at(rows.frame)
        return own if model in self.tabulated else self.plain.families_at(model, rows)

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        if any(model in self.tabulated for model in models):
            raise InputError(
                "These candidates are of different kinds or scales, so their parameters have no "
                'average. Give using="best", or a model\'s label.'
            )
        return self.plain.coefficients(models, shares, level)
