"""Predictions, from one model, an average of models or the reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.linear.fits import broken_relations
from dprob_mcmc.candidates.scales import PLAIN, Scale
from dprob_mcmc.candidates.sets import NO_MEAN, NewRows
from dprob_mcmc.candidates.spaces import Listed
from dprob_mcmc.data.columns import as_frame, row_name
from dprob_mcmc.errors import InputError, quoted, require_between, require_choice, warn
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.formulas.design import conform
from dprob_mcmc.formulas.formula import parse_response
from dprob_mcmc.problem.dependence import placed
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.weights import noise_at
from dprob_mcmc.results import new_counts
from dprob_mcmc.results.levels import of_candidates, of_reference, with_chances
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import checked_weights, classical_weighting, inclusion
from dprob_mcmc.support.arrays import Bools, Floats, Ints, blocks, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_ROWS_AT_ONCE, _MOST_FOR_COUNTS = 4096, 32
_NEGLIGIBLE_WEIGHT = 1e-3


@dataclass(frozen=True)
class _Predictor:
    """A way to predict, and the `variables` that it needs in new rows."""

    variables: list[str]
    at: Callable[[pd.DataFrame, Floats], tuple[Floats, Bools]]
    """From rows, and the share of the noise variance that each one's interval takes in: the mean
    and the interval, and by row the aliased columns that leave them undetermined."""
    of_terms: Sequence[str] = ()
    """Those of the variables that formulas' terms use."""


def _median(result: Result, weights: str | pd.Series | None, estimator: int) -> int:
    """The model of the terms whose inclusion probability is over a half."""
    space = result.problem.space
    if isinstance(weights, pd.Series):
        shares = space.weight_by_term(*ensemble(result, "average", weights, estimator))
    else:
        table = inclusion(result, estimator, weights=weights)
        shares = table["probability"][space.terms].to_numpy()
    if isinstance(space, Listed):
        if space.terms and (is_same := (space.members == (shares > 0.5)).all(axis=1)).sum() == 1:
            return int(is_same.argmax())
        raise InputError(
            "No one listed candidate has just the terms whose inclusion probability is over a half."
        )
    chosen = shares[space.free] > 0.5
    for term in reversed(range(len(chosen))):  # a search's error could leave a main effect out
        chosen |= space.needed[term] & chosen[term]
    return int(space.numbers(chosen[None])[0])


def ensemble(
    result: Result, using: str, weights: str | pd.Series | None, estimator: int
) -> tuple[Ints, Floats]:
    """The models to use, and their weights."""
    scores = result.scores(estimator)
    if using == "median" and "median" not in (result.problem.specification.candidates or ()):
        return np.array([_median(result, weights, estimator)]), np.ones(1)
    if using not in ("average", "best"):
        if weights is not None:
            raise InputError('weights= applies to using="average", "best" and "median".')
        return np.array([result.model(using)]), np.ones(1)
    if weights is None:
        models, shares = scores["stand_in_number"].to_numpy(), scores["stand_in_weight"].to_numpy()
        best = result.model(None, estimator)
    elif isinstance(weights, pd.Series):
        shares = checked_weights(weights).to_numpy()
        models = np.array(result.numbers(weights.index))
        best = models[shares.argmax()]
    else:
        weighting = classical_weighting(result, weights)
        models, shares, best = weighting.stand_ins, weighting.stand_in_weights, weighting.leading[0]
    if using == "best":
        return np.array([best]), np.ones(1)
    return models[shares > 1e-16], shares[shares > 1e-16]


def _from_models(problem: Problem, models: Ints, shares: Floats, level: float) -> _Predictor:
    models, shares = problem.candidates.in_use(models, shares)
    listed = [candidate for candidate in problem.candidates.listed if candidate.model in models]
    variables = [n for candidate in listed for n in candidate.variables if n in problem.predictors]
    fits = [problem.candidates.fit(model) for model in models]
    by_model = [problem.space.columns(model) for model in models]
    columns = np.unique(np.concatenate(by_model))
    predictor = problem.candidates.predictor(models, shares, level)

    def at(rows: pd.DataFrame, noise: Floats) -> tuple[Floats, Bools]:
        design = problem.columns.standardised(problem.geometry, rows, columns)
        culprits, weight = np.zeros(design.shape, dtype=bool), np.zeros(len(rows))
        for fit, used, share in zip(fits, by_model, shares, strict=True):
            if len(fit.aliased):
                broken = broken_relations(problem.geometry, fit, 0 in used, design)
                culprits[:, fit.aliased] |= broken
                weight += share * broken.any(axis=1)
        culprits[weight < _NEGLIGIBLE_WEIGHT] = False
        return predictor(NewRows(rows, design, problem.offset_at(rows), noise)), culprits

    of_terms = problem.columns.variables(columns)
    return _Predictor(list(dict.fromkeys([*of_terms, *variables])), at, of_terms)


def _new_counts(
    problem: Problem,
    models: Ints,
    shares: Floats,
    rows: pd.DataFrame,
    given: pd.DataFrame,
    level: float,
) -> Floats:
    """The interval for new counts. `given` are the rows as the user has them, with any trials."""
    response, ones = problem.data.counts, np.ones(len(rows))
    trials = ones
    if text := problem.specification.response.trials:
        needed = parse_response(text, list(problem.frame)).variables
        if lacking := [name for name in needed if name not in given]:
            raise InputError(
                f"A new count needs its trials, and the new data lack {quoted(lacking)}."
            )
        trials = problem.specification.evaluated(
            text, problem.frame, conform(given, problem.frame, [], needed)
        )
    models, shares = problem.candidates.in_use(models, shares)
    heaviest, parts = np.argsort(-shares)[:_MOST_FOR_COUNTS], []
    for model, share in zip(
        models[heaviest], shares[heaviest] / shares[heaviest].sum(), strict=True
    ):
        if (family := problem.candidates.at_rows(model).discrete_family) is None:
            if not (draws := problem.candidates.listed[model].families_at(rows)):
                raise InputError(
                    'interval="count" is for formulas. Simulate from a model of your own.'
                )
            parts += [new_counts.NewCount(share / len(draws), f, eta, 0 * eta) for f, eta in draws]
            continue
        ends = _from_models(problem, np.array([model]), np.ones(1), level).at(rows, ones)[0][1:]
        parts.append(
            new_counts.NewCount.of(share, family, ends, level, replace(response, trials=trials))
        )
    return new_counts.interval(parts, replace(response, trials=trials), level)


def _on_own_scale(mixture: Mixture, scale: Scale, level: float) -> Floats:
    """The mean and the interval, transformed back. The mean leaves out the furthest tails, where
    the reference has only its prior."""
    parts = []
    for part in blocks(len(mixture.centres), 64):
        weights = np.broadcast_to(mixture.weights, mixture.centres.shape)[part]
        rows = Mixture(mixture.family, weights, mixture.centres[part], mixture.scales[part])
        nodes, weights = rows.quadrature()
        values = scale.inverse(nodes.clip(*rows.interval(0.9998)[..., None]))
        mean = np.nansum(values * weights, axis=1) / (weights * ~np.isnan(values)).sum(axis=1)
        parts.append(np.vstack([mean, np.sort(scale.inverse(rows.interval(level)), axis=0)]))
    return np.hstack(parts)


def _from_reference(result: Result, level: float) -> _Predictor:
    problem = result.problem

    def at(rows: pd.DataFrame, noise: Floats) -> tuple[Floats, Bools]:
        if problem.scaling.reference is not PLAIN and not noise.all():
            raise InputError(NO_MEAN)
        places, offset = problem.places_at(rows), problem.offset_at(rows)
        mixture = result.reference.predictive(places, offset, noise, rows)
        if (scale := problem.scaling.reference) is PLAIN:
            values = np.vstack([mixture.mean, mixture.interval(level)])
        else:
            values = _on_own_scale(cast(Mixture, mixture), scale, level)
        return values, np.zeros((len(rows), 1), dtype=bool)

    return _Predictor(problem.predictors, at)


@one_blas_thread()
def predict(
    idata: InferenceData,
    new_data: pd.DataFrame,
    using: str = "average",
    *,
    weights: str | pd.Series | None = None,
    estimator: int = 1,
    level: float = 0.9,
    interval: Literal["observation", "mean", "count"] = "observation",
) -> pd.DataFrame:
    """Predict the response at new rows: `mean`, and the predictive interval's `lower` and `upper`.

    Parameters
    ----------
    using
        "average" mixes the candidates by their weights, "best" takes the heaviest, "reference" is
        the Gaussian process averaged over its draws, and a model's label takes that model.
        "median" is the model of the terms whose inclusion probability is over a half.
    weights
        In place of the D-probabilities: a method of `classical_weights`, or a Series by model.
    level, interval
        The probability of the central interval, and whether it covers a new observation with its
        noise or only the mean. After a weighted fit, the first uses each new row's weight.

    For events and counts, `mean` is a probability or an expected count, and the interval is for
    that, unless `interval` is "count": then it is for a new count, out of the new row's trials. An
    exposure or offset must be in the new data, as must the trials of a new count.

    For ordered levels, `mean` is the mean of the levels' numbers. A formula or the reference also
    gives each level's chance, in a column such as `P(high)`, unless the rows are related.

    A transformed response, such as log(y), is predicted on the transformed scale, unless listed
    candidates have other scales than the formula: then it is the column's own. A row with a
    missing predictor gets missing values, and a warning. Only the columns of the models in use are
    needed. A row that the fitted ones do not determine, such as an empty cell of an interaction,
    gets a warning.

    After a fit of related rows, a row of a fitted group gets that group's effects, and a row at a
    time or place follows the residuals near it. A new label is a new group. A row that names no
    group, time or place is of the population.
    """
    require_between("level", level, 0, 1)
    require_choice("interval", interval, ("observation", "mean", "count"))
    result = Result.of(idata)
    if interval == "count" and (using == "reference" or result.problem.data.response.has_scales):
        raise InputError('interval="count" is for the candidates of events or counts.')
    if using == "reference" and weights is None:
        predictor = _from_reference(result, level)
    else:
        models, shares = ensemble(result, using, weights, estimator)
        predictor = _from_models(result.problem, models, shares, level)
    new_data, places, optional = placed(result.problem, new_data, using == "reference")
    related = result.problem.specification.related
    wanted = [*predictor.variables, *(related.seen if related and related.effects else ())]
    variables = [name for name in wanted if name in predictor.of_terms or name not in optional]
    rows = conform(new_data, result.problem.frame, variables, result.problem.offsetting)
    complete = np.flatnonzero(rows.notna().all(axis=1))
    rows = rows.assign(
        **{name: values.array for name, values in places.items() if name not in rows}
    )
    if len(complete) < len(rows):
        warn(
            f"{len(rows) - len(complete)} of {len(rows)} new rows have a missing predictor, and "
            "get no prediction."
        )
    values = np.full((3, len(rows)), np.nan)
    noise = np.zeros(len(rows))
    if interval == "observation":
        noise = noise_at(result.problem.specification.weights, result.problem.frame, new_data)
    culprits = np.zeros((len(rows), len(result.problem.columns.products)), dtype=bool)
    for block in blocks(len(complete), _ROWS_AT_ONCE):
        chosen = complete[block]
        values[:, chosen], culprits[chosen] = predictor.at(rows.iloc[chosen], noise[chosen])
        if interval == "count":
            given = rows.iloc[chosen], as_frame(new_data).iloc[chosen], level
            values[1:, chosen] = _new_counts(result.problem, models, shares, *given)
    if len(undetermined := np.flatnonzero(culprits.any(axis=1))):
        names = np.array(result.problem.columns.names)[culprits.any(axis=0)]
        warn(
            f"The prediction is not estimable in {len(undetermined)} of {len(rows)} new rows, "
            f"first in {row_name(rows.index, undetermined[0])}. They depend on {quoted(names)}, "
            "which the fitted rows leave aliased, as an empty cell of an interaction does. Those "
            "predictions and intervals are arbitrary: use a model without such columns, or "
            'using="reference".'
        )
    values += result.problem.data.response.origin
    table = pd.DataFrame(values.T, index=rows.index, columns=["mean", "lower", "upper"])
    if not (result.problem.data.response.cut_names and len(complete)):
        return table
    if using == "reference":
        return with_chances(
            table, result.problem, complete, of_reference(result, rows.iloc[complete])
        )
    chances = of_candidates(result.problem, models, shares, rows.iloc[complete])
    return with_chances(table, result.problem, complete, chances)
