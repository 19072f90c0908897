"""The honest gain of a search: all of it is repeated without each fold of the rows in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.repair.bench import Bench, QuickFit
from dprob_mcmc.checks.repair.search import Repair
from dprob_mcmc.errors import InputError
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, Ints

FOLDS, _DRAWS = 5, 400


class Fold(NamedTuple):
    """What came of one fold."""

    gains: Floats
    """By held-out row, the log predictive density of the fold's choice, less the start's."""
    means: Floats
    """Those of the start, the fold's choice and ours, at all the rows of the search."""
    held_out: Ints
    is_same: bool


def folds_of(rows: int, seed: int) -> list[Ints]:
    """Deal the rows' places out at random."""
    return np.array_split(runner.generator(seed, 1).permutation(rows), FOLDS)


def _log_predictive(bench: Bench, fit: QuickFit, rows: Ints, seed: int) -> Floats:
    """Average the density over the posterior. At the maximum alone, a parameter that the fold
    hardly fixes could make one row cost hundreds of nats."""
    steps = runner.generator(seed, 2).normal(size=(_DRAWS // 2, len(fit.peak.coefficients)))
    logs = bench.log_densities(fit.recipe, fit.predictors(rows, np.vstack([steps, -steps])), rows)
    return logsumexp(np.where(np.isnan(logs), -np.inf, logs), axis=0) - np.log(_DRAWS)


@np.errstate(all="ignore")
def without(search: Repair, chosen: Recipe, held_out: Ints) -> Fold | None:
    """Search again without some rows. It fails if the others cannot support the starting model."""
    rows = search.bench.rows
    bench = replace(search.bench, rows=np.delete(rows, held_out))
    try:
        first, steps = replace(search, bench=bench, is_a_fold=True).path()
    except InputError:
        return None
    last = steps[-1].fit if steps else first
    fits = first, last, bench.fit(chosen, last) or last
    means = np.array([bench.means(fit.recipe, fit.predictors(rows), rows) for fit in fits])
    before, after = (_log_predictive(bench, fit, rows[held_out], search.seed) for fit in fits[:2])
    is_same = last.recipe.noise == chosen.noise and set(last.recipe.terms) == set(chosen.terms)
    return Fold(after - before, means, held_out, is_same)


@dataclass(frozen=True)
class CrossValidation:
    """How the whole search predicts rows that it has not seen, beside the starting model."""

    folds: int
    gain: float
    gain_se: float
    """The gain in the log score, scaled to all the rows, and its standard error."""
    errors: tuple[float, float]
    """The root mean squared errors, before and after."""
    narrowing: float
    """How many times too narrow the last model's intervals for its mean are."""
    agreeing: int
    """How many folds ended at the same model."""

    @classmethod
    def of(cls, folds: list[Fold], y: Floats, rows: int) -> Self:
        """The folds' fits vary as the jackknife's do. Those that were chosen afresh vary more than
        those of one fixed model, by what the search adds to the uncertainty."""
        gains = np.hstack([fold.gains[np.isfinite(fold.gains)] for fold in folds])
        errors = np.hstack([fold.means[:2, fold.held_out] - y[fold.held_out] for fold in folds])
        _, searched, fixed = np.median(np.std([fold.means for fold in folds], axis=0), axis=1)
        before, after = np.sqrt(np.mean(errors**2, axis=1)).tolist()
        return cls(
            folds=len(folds),
            gain=float(rows * gains.mean()),
            gain_se=float(rows * gains.std() / np.sqrt(len(gains))),
            errors=(before, after),
            narrowing=float(max(searched / fixed, 1.0)),
            agreeing=sum(fold.is_same for fold in folds),
        )
