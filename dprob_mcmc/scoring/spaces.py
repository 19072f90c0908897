"""The weights of a whole space, by enumeration or by search, and what its prior alone gives."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from dprob_mcmc.candidates.linear.classical import g_prior
from dprob_mcmc.candidates.linear.fits import rss_and_ranks
from dprob_mcmc.candidates.sets import CandidateSet, Scorer
from dprob_mcmc.candidates.spaces import Blocks, Listed, Searched, Space, Subsets
from dprob_mcmc.scoring.search import search
from dprob_mcmc.scoring.weighting import Weighting, weigh
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Bools, Floats
from dprob_mcmc.support.progress import progress

_FEW_TERMS = 20


def _on_prior(space: Subsets, *, is_flat: bool) -> Weighting:
    def score(chosen: Any) -> Floats:
        return space.model_prior.log_density(chosen) * (not is_flat)

    if len(space.free) <= _FEW_TERMS or not isinstance(space, Searched):
        plain = Subsets(*(getattr(space, name) for name in Subsets.__dataclass_fields__))
        blocks = ((m, plain.log_prior(m)[None] * (not is_flat)) for m in plain.models())
        return weigh(plain, blocks)[0]
    return search(space, Scorer(score, lambda _: 20_000), np.ones(space.needed.shape), 0)


def prior_inclusion(space: Space) -> Floats:
    """Each term's inclusion probability under the model prior alone."""
    if isinstance(space, Listed):
        weights = np.exp((logs := space.log_prior(np.arange(space.most))) - logs.max())
        return weights @ space.members / weights.sum()
    if space.needed.any():
        return _on_prior(space, is_flat=False).inclusion
    inclusion = np.ones(len(space.terms))
    inclusion[space.free] = space.model_prior.inclusion(space.largest)
    return inclusion


def _count(space: Searched) -> float:
    """The number of models. With interactions among many terms, it is an estimate."""
    if not space.needed.any():
        return float(space.most)
    return float(np.round(np.exp(_on_prior(space, is_flat=True).log_total)))


def _searched(candidates: CandidateSet, space: Searched, scorer: Scorer, count: float) -> Weighting:
    """Search a space. Terms swap in proportion to the square of their squared correlation."""
    columns = candidates.geometry.columns
    alone = np.eye(len(space.free), dtype=bool)
    owners = space.used(alone) & ~space.used(np.zeros_like(alone))
    likeness = (owners @ (columns.T @ columns) ** 4 @ owners.T + 0.003) * (1 - np.eye(len(owners)))
    whole = Scorer(lambda x: scorer.score(x) + space.model_prior.log_density(x), scorer.work)
    return search(space, whole, likeness, count)


def _search_apart(
    candidates: CandidateSet, average: Any, count: float, estimator: int
) -> tuple[Weighting, Bools, Bools]:
    """Search, and give the models' terms too: a worker's copy of the space numbers them anew."""
    space = cast(Searched, candidates.space)
    weighting = _searched(candidates, space, candidates.scorer(average, estimator), count)
    return weighting, space.chosen(weighting.leading), space.chosen(weighting.stand_ins)


def weigh_dprob(
    candidates: CandidateSet, statistics: Any, cores: int | None, show: bool
) -> list[Weighting]:
    """Weigh the whole space by its D-probabilities, once for each estimator."""
    space, average = candidates.space, statistics.average()
    if isinstance(space, Searched):
        task = partial(_search_apart, candidates, average, _count(space))
        cores = cores if len(statistics.base) > 1 else 1  # only chains have started the workers
        runs = runner.tracked("Searching the models", task, range(average.estimators), cores, show)
        return [
            replace(weighting, leading=space.numbers(leading), stand_ins=space.numbers(stand_ins))
            for weighting, leading, stand_ins in list(runs)  # all end before any is numbered
        ]
    with progress("Scoring the models", space.blocks, show) as meter:

        def stream() -> Blocks:
            for block in candidates.log_weights(average):
                yield block
                meter.advance()

        return weigh(space, stream())


def _global_g(candidates: CandidateSet, count: float) -> float:
    """The g that makes the whole space likeliest. The models that stand in for the space at one g
    say how its total would change, and are then drawn again at the best."""
    geometry, g = candidates.geometry, float(candidates.geometry.rows)
    for _ in range(6):
        weighting = weigh_rival(candidates, "g_prior", g, 1.0, count)
        rss, ranks = rss_and_ranks(geometry, map(candidates.space.columns, weighting.stand_ins))
        fits = rss / geometry.total_ss, ranks - 1, geometry.rows
        base = np.log(weighting.stand_in_weights.clip(1e-300)) - g_prior(*fits, g)
        best = minimize_scalar(
            lambda log_g: -logsumexp(base + g_prior(*fits, np.exp(log_g))),  # noqa: B023
            bounds=(-14, np.log(geometry.rows / fits[0].min()) + 1),
            options={"xatol": 1e-8},
        )
        g, change = float(np.exp(best.x)), abs(best.x - np.log(g))
        if change < 0.1 or len(rss) == count:
            break
    return g


def weigh_rival(
    candidates: CandidateSet, method: str, g: float | None, noise_variance: float, count: float
) -> Weighting:
    """Weigh the whole space by a classical method, such as BIC or a g-prior."""
    if method == "eb_global":
        method, g = "g_prior", _global_g(candidates, count)
    if isinstance(space := candidates.space, Searched):
        scorer = candidates.rival_scorer(method, g, noise_variance)
        return _searched(candidates, space, scorer, count)
    blocks = candidates.rival_scores(method, g, noise_variance)
    return weigh(space, ((m, (scores + space.log_prior(m))[None]) for m, scores in blocks))[0]
