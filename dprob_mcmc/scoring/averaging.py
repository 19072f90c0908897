"""From the statistics of the draws to the `dprob` and `scores` groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import expit, logit, logsumexp, softmax

from dprob_mcmc.candidates.sets import CandidateSet
from dprob_mcmc.candidates.spaces import Searched, Subsets
from dprob_mcmc.families.mixture import condense
from dprob_mcmc.scoring.spaces import prior_inclusion, weigh_dprob
from dprob_mcmc.scoring.weighting import Weighting
from dprob_mcmc.seams import statistics as linear
from dprob_mcmc.seams.moments import Moments
from dprob_mcmc.seams.rows import Divergences
from dprob_mcmc.seams.scores import LikelihoodScores
from dprob_mcmc.seams.views import ViewStatistics
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arrays import Floats, Ints

_SEARCHED_FLIPS = 6400
Traces = Callable[[Ints], Floats]
"""A function from models to their log weights, by draw and model."""
INTERVAL = 0.9
Arrays = dict[str, Floats]
Statistics = linear.Statistics | Moments | Divergences | ViewStatistics | LikelihoodScores


def _log_odds(chances: Floats) -> Floats:
    return logit(np.clip(chances, 1e-15, 1 - 1e-15))


@dataclass(frozen=True)
class _Sample:
    """A weighted sample of models. By draw, `trace` has their log weights and `moved` shares."""

    space: Subsets
    traces: Traces
    models: Ints
    weights: Floats
    trace: Floats
    moved: Floats

    def shift(self, bit: int) -> Floats:
        """By draw, a free term's log odds less those at the averaged statistics."""
        chosen = self.space.chosen(self.models)
        chosen[:, bit] ^= True
        flipped, allowed = self.space.numbers(chosen), self.space.permits(chosen)
        log_odds = np.full(self.trace.shape, np.inf)
        log_odds[:, allowed] = self.trace[:, allowed] - self.traces(flipped[allowed])
        log_odds[:, chosen[:, bit]] *= -1
        by_draw = (self.moved * expit(log_odds)).sum(axis=1)
        return _log_odds(by_draw) - _log_odds(expit(log_odds.mean(axis=0)) @ self.weights)


def sampled_inclusion(
    space: Subsets, weighting: Weighting, traces: Traces, cores: int | None
) -> Floats:
    """Estimate the inclusion probabilities by draw and term, in a space too large to sum each time.

    For each of a sample of models, a term's chance given the model's other terms is exact, from the
    model with that term flipped. Averaging those is far less noisy than counting the models that
    have the term. The odds are then scaled to be exact at the averaged statistics.
    """
    # Light models are sampled more than their weight asks, since some draws make them heavy.
    chances = np.sqrt(weighting.stand_in_weights) / np.sqrt(weighting.stand_in_weights).sum()
    kept, counts = condense(chances)
    weights = counts * chances[kept] / (counts @ chances[kept])
    if isinstance(space, Searched):  # its stand-ins are a plain sample, and each is costly
        kept = kept[: _SEARCHED_FLIPS // len(space.free)]
        weights = np.full(len(kept), 1 / len(kept))
    models = weighting.stand_ins[kept]
    trace = traces(models)
    moved = softmax(np.log(weights) + trace - trace.mean(axis=0), axis=1)
    sample = _Sample(space, traces, models, weights, trace, moved)
    shifts = np.transpose(list(runner.run(sample.shift, range(len(space.free)), cores)))
    result = np.tile(weighting.inclusion, (len(trace), 1))
    result[:, space.free] = expit(_log_odds(weighting.inclusion[space.free]) + shifts)
    return result


def _spread(name: str, trace: Floats, linearised: Floats, chains: int) -> Arrays:
    """The posterior spread of a trace, and the Monte Carlo error of a statistic that moves as
    the mean of `linearised` does."""
    lower, upper = np.quantile(trace, [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2], axis=0)
    sd = linearised.std(axis=0)
    varies = sd > 1e-150
    mcse = np.zeros(len(sd))
    standardised = linearised[:, varies] / sd[varies]  # ArviZ takes a tiny range for a constant
    by_chain = standardised.reshape(chains, len(trace) // chains, -1)
    mcse[varies] = sd[varies] * compat.diagnose("mcse", by_chain, "mean")
    spread = {"sd": trace.std(axis=0), "mcse": mcse, "lower": lower, "upper": upper}
    return {f"{name}_{suffix}": values for suffix, values in spread.items()}


def _add_errors(summaries: Arrays, errors: Arrays) -> None:
    for name, error in errors.items():
        summaries[f"{name}_mcse"] = np.hypot(summaries.get(f"{name}_mcse", 0.0), error)


def _log_weights(
    candidates: CandidateSet, statistics: Statistics, estimator: int, models: Ints
) -> Floats:
    statistics = statistics if estimator else statistics.first()
    return candidates.log_dprob(models, statistics)[:, estimator] + candidates.log_prior(models)


def _one_estimator(
    candidates: CandidateSet,
    statistics: Statistics,
    chains: int,
    cores: int | None,
    estimator: int,
    weighting: Weighting,
    models: Ints,
    trace: Floats,
) -> tuple[Arrays, Arrays]:
    """One estimator's traces by draw, and their summaries. `trace` is the models' log_dprob."""
    others = partial(_log_weights, candidates, statistics, estimator)
    mean, errors = trace.mean(axis=0), weighting.errors
    is_sampled = len(trace) > 1 and (weighting.count > len(models) or errors is not None)
    if is_sampled:
        stand_in_trace = others(weighting.stand_ins)
    elif len(trace) > 1:
        order = np.argsort(models)
        stand_in_trace = trace[:, order[np.searchsorted(models, weighting.stand_ins, sorter=order)]]
    else:
        stand_in_trace = np.zeros((1, len(weighting.stand_ins)))
    log_share = candidates.log_prior(models) - weighting.log_total
    weight = np.exp(mean + log_share).clip(max=1)
    # A draw moves each model's log weight by its deviation, and the total as the stand-ins say.
    deviation = stand_in_trace - stand_in_trace.mean(axis=0)
    with np.errstate(divide="ignore"):
        moved = np.log(weighting.stand_in_weights) + deviation
    shift = logsumexp(moved, axis=1, keepdims=True)
    has_term = candidates.space.membership(weighting.stand_ins).astype(float)
    excess = has_term - weighting.stand_in_weights @ has_term
    traces = {
        "log_dprob": trace,
        "weight": np.exp(trace + log_share - shift).clip(max=1),
        "inclusion": (weighting.inclusion + np.exp(moved - shift) @ excess).clip(0, 1),
    }
    if is_sampled and isinstance(candidates.space, Subsets):
        traces["inclusion"] = sampled_inclusion(candidates.space, weighting, others, cores)
    summaries = {"log_dprob": mean, "weight": weight, "inclusion": weighting.inclusion}
    if len(trace) > 1:
        weighted = deviation * weighting.stand_in_weights
        linearised = {
            "log_dprob": trace,
            "weight": weight * (trace - mean - weighted.sum(axis=1, keepdims=True)),
            "inclusion": weighted @ excess,
        }
        for name in linearised:
            summaries |= _spread(name, traces[name], linearised[name], chains)
    if errors:
        searched = {"inclusion": errors.inclusion, "weight": weight * min(errors.log_total, 1e3)}
        _add_errors(summaries, searched)
    if isinstance(statistics, Divergences) and statistics.errors.any():
        error = statistics.errors[models]  # they are independent between the models
        moves = weighting.stand_in_weights * statistics.errors[weighting.stand_ins]
        drawn = {
            "log_dprob": error,
            "weight": weight * np.sqrt((moves @ moves + (1 - 2 * weight) * error**2).clip(0)),
            "inclusion": np.sqrt(moves**2 @ excess**2),
        }
        _add_errors(summaries, drawn)
    return traces, summaries


def score_models(
    candidates: CandidateSet, statistics: Statistics, chains: int, cores: int | None, show: bool
) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
    """The `dprob` and `scores` groups, and any warnings. Models are in order of estimator 1."""
    weightings = weigh_dprob(candidates, statistics, cores, show)
    models = np.array(list(dict.fromkeys(np.concatenate([w.leading for w in weightings]))))
    trace = candidates.log_dprob(models, statistics)
    summarise = partial(_one_estimator, candidates, statistics, chains, cores)
    results = [summarise(i, w, models, trace[:, i]) for i, w in enumerate(weightings)]
    traces, summaries = zip(*results, strict=True)

    def axis(name: str) -> str:
        return "term" if name.startswith("inclusion") else "model"

    coords = {
        "estimator": 1 + np.arange(statistics.estimators),
        "model": np.array([candidates.space.label(model) for model in models], dtype=object),
        "term": np.array(candidates.space.terms, dtype=object),
    }
    dprob, draws = {}, len(statistics.base) // chains
    for name in traces[0]:
        values = np.stack([arrays[name] for arrays in traces], axis=1)
        by_chain = values.reshape(chains, draws, *values.shape[1:])
        dprob[name] = ("chain", "draw", "estimator", axis(name)), by_chain
    scores = {
        name: (("estimator", axis(name)), np.array([arrays[name] for arrays in summaries]))
        for name in summaries[0]
    }
    details = {
        "number": ("model", models),
        "rank": ("model", [candidates.at_rows(model).rank for model in models]),
        "log_prior": ("model", candidates.log_prior(models)),
        "has_term": (("model", "term"), candidates.space.membership(models)),
        "inclusion_prior": ("term", prior_inclusion(candidates.space)),
        "model_count": weightings[0].count,
        "log_total": ("estimator", [w.log_total for w in weightings]),
        "effective_models": ("estimator", [w.effective_models for w in weightings]),
        "stand_in_number": (("estimator", "stand_in"), [w.stand_ins for w in weightings]),
        "stand_in_weight": (("estimator", "stand_in"), [w.stand_in_weights for w in weightings]),
    }
    searches = [w.errors for w in weightings if w.errors]
    if searches and isinstance(space := candidates.space, Searched):
        known = np.unique([*models, *(m for w in weightings for m in w.stand_ins)])
        details["known_number"] = ("known", known)
        details["known_terms"] = (("known", "free_term"), space.chosen(known))
        for name in ("gap", "agree", "sweeps"):
            details[f"search_{name}"] = ("estimator", [getattr(run, name) for run in searches])
    by_draw = xr.Dataset(dprob, coords | {"chain": np.arange(chains), "draw": np.arange(draws)})
    notes = [note for run in searches for note in run.warnings()][:1]
    return by_draw, xr.Dataset({**scores, **details}, coords), notes
