"""`improve`: from a rejected model to one that mends it."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.analysis import fitting
from dprob_mcmc.analysis.notebook import Checked
from dprob_mcmc.checks.calibration import calibrate
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.consequences.judgement import Conclusion
from dprob_mcmc.checks.recipes import Recipe, as_given, fit_arguments
from dprob_mcmc.checks.repair import crossing
from dprob_mcmc.checks.repair.bench import Bench
from dprob_mcmc.checks.repair.search import Repair
from dprob_mcmc.checks.repair.steps import Mend
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.errors import InputError
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.progress import progress

_MOST_ROWS = 5000
"""The search takes a sample of so many. A step that they cannot show is negligible."""


def _in_words(result: Result, label: str, seed: int) -> InputError:
    """The error for a model that has no formula, with the verdict's advice."""
    if not Case(result, result.model(label)).p_values:
        calibrate(result := Result(dict(result.groups)), label, random_seed=seed, progressbar=False)
    advice = verdict_on(result, 1, label).advice()
    texts = [f"{part.capitalize()}: {text}" for part, text in advice.items()]
    return InputError(
        f"improve edits formulas, and {label!r} is a curve or a model of another library. "
        + " ".join(texts or ["The test finds nothing in it to mend."])
    )


def _needs_nothing(result: Result, label: str) -> bool:
    """Whether a stored test of all its aspects has passed it, or found its misfit negligible."""
    if result.aspects != result.problem.data.response.aspects:
        return False
    verdict = verdict_on(result, 1, label)
    if not verdict.judgement:
        return False
    return not verdict.case.faults or verdict.judgement.conclusion is Conclusion.SMALL


def _with_groupings(result: Result) -> pd.DataFrame:
    """The result's rows, with the columns that were left out of it and may be groups."""
    frame = result.problem.frame
    found = {clue.names[0]: clue.factor for clue in result.clues if clue.labels}
    return frame.assign(**{name: factor for name, factor in found.items() if name not in frame})


def search_from(result: Result, label: str, seed: int) -> Repair:
    """Prepare the search from one of a result's candidates."""
    if not (start := Recipe.of(result.problem, result.model(label))):
        raise _in_words(result, label, seed)
    bench = Bench.of(result.problem, start, _with_groupings(result))
    sample = np.sort(runner.generator(seed, 0).permutation(bench.rows)[:_MOST_ROWS])
    return Repair(replace(bench, rows=sample), result.clues, seed)


def _searched(search: Repair, show: bool) -> tuple[list[Mend], dict[str, Any]]:
    """The steps, and the record of their gains."""
    bench, rows = search.bench, len(search.bench.frame)
    with progress("Searching", 1 + crossing.FOLDS, show) as meter:
        first, steps = search.path()
        scores = [first.score, *(step.fit.score for step in steps)]
        record: dict[str, Any] = {"gains": (np.diff(scores) * rows / len(bench.rows)).tolist()}
        folds = []
        for held_out in crossing.folds_of(len(bench.rows), search.seed) if steps else []:
            meter.advance()
            folds.append(crossing.without(search, steps[-1].fit.recipe, held_out))
    if len(done := [fold for fold in folds if fold]) > 1:
        y = bench.response.values[bench.rows]
        record["crossed"] = asdict(crossing.CrossValidation.of(done, y, rows))
    return steps, record


def _fitted(
    result: Result, frame: pd.DataFrame, recipes: dict[str, Recipe], seed: int, show: bool
) -> Result:
    """Fit and test the list, with a reference that can see every aspect."""
    problem, labels = result.problem, list(recipes)
    formula, options = fit_arguments(problem, recipes)
    is_flexible = problem.data.response.has_scales and not problem.data.has_copies
    covariance = problem.specification.prior_covariance.get(labels[0])
    options = replace(
        options,
        method="eb",
        noise="flexible" if is_flexible else None,
        prior_covariance=covariance and {labels[0]: covariance},
        random_seed=seed,
        progressbar=show,
    )
    analysis = fitting.checked(formula, as_given(problem, frame), options)
    counted = replace(analysis.problem.specification, frequencies=problem.specification.frequencies)
    analysis = replace(
        analysis,
        problem=replace(analysis.problem, specification=counted),
        dropped_rows=result.settings["dropped_rows"],
        clues=[clue for clue in result.clues if clue.is_news_to(analysis.problem)],
    )
    calibrate(
        better := fitting.run(analysis, options), labels[-1], random_seed=seed, progressbar=show
    )
    return better


@one_blas_thread()
def improved(result: Result, model: str | None, random_seed: runner.Seed, show: bool) -> Result:
    """All of `improve` but the container."""
    seed, problem = runner.resolve_seed(random_seed), result.problem
    if model is None and "calibration" in result.groups:
        model = result.groups["calibration"].attrs["model"]
    search = search_from(result, label := problem.space.label(result.model(model)), seed)
    steps, record = ([], {}) if _needs_nothing(result, label) else _searched(search, show)
    recipes = {label: search.bench.start}
    for step in steps:
        recipes[next(n for i in range(1, 99) if (n := f"step {i}") not in recipes)] = (
            step.fit.recipe
        )
    better = _fitted(result, search.bench.frame, recipes, seed, show)
    record |= {"labels": list(recipes), "changes": [step.words for step in steps]}
    record["code"] = list(recipes.values())[-1].code
    better.groups["improvement"] = xr.Dataset(
        {"steps": len(steps)}, attrs={"json": json.dumps(record)}
    )
    return better


def improve(
    idata: compat.InferenceData,
    model: str | None = None,
    *,
    random_seed: runner.Seed = None,
    progressbar: bool = True,
) -> compat.InferenceData:
    """Mend a rejected formula a step at a time, and cross-validate the whole search.

    A step transforms a predictor or the response, adds a curve, an interaction or group effects,
    models the spread or the zeros, or changes the family. The simplest that pays is taken, until
    the test finds no misfit or no step is worth its price. It never drops a row or your terms.

    Parameters
    ----------
    model
        The label to start from. By default it is the one that was tested, or else the best. For a
        curve or a model of another library there is an error, which has the advice in words.
    random_seed, progressbar
        As in `fit`.

    Returns
    -------
    A result by empirical Bayes, whose candidates are the starting model and "step 1", "step 2" and
    so on. The last has been tested. It prints as the path, the model to paste and its verdict.
    """
    return Checked.of(improved(Result.of(idata), model, random_seed, progressbar).groups)
