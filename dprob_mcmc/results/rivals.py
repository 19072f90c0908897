"""Other ways to weight the same candidates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.candidates.spaces import Listed
from dprob_mcmc.errors import InputError, require_between, require_choice, warn
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.weighting import Weighting, weigh
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compat import InferenceData


def classical_weighting(result: Result, method: str, g: float | None = None) -> Weighting:
    require_choice("method", method, classical.METHODS)
    if g is not None:
        require_between("g", g)
        if method != "g_prior":
            raise InputError(f'g applies to the method "g_prior", not to {method!r}.')
    space, geometry = result.problem.space, result.problem.geometry
    if method in ("g_prior", "hyper_g") and isinstance(space, Listed):
        if not all(0 in columns for columns in space.model_columns):
            raise InputError(
                f'The {method} weights need an intercept in every candidate. Use "bic".'
            )

    def stream() -> Iterator[tuple[Ints, Floats]]:
        for models, rss, rank in space.least_squares(geometry):
            fit = rss / geometry.total_ss, rank - 1, geometry.rows
            if method == "exponential":
                scores = classical.exponential(rss, rank, result.settings["noise_variance"])
            elif method == "g_prior":
                scores = classical.g_prior(*fit, g or geometry.rows)
            else:
                scores = classical.hyper_g(*fit) if method == "hyper_g" else classical.bic(*fit)
            yield models, scores[None]

    return weigh(space, stream())[0]


def classical_weights(idata: InferenceData, method: str, g: float | None = None) -> pd.Series:
    """Rival weights for the result's candidates, largest first, with all equally likely a priori.

    Parameters
    ----------
    method
        "g_prior": Zellner's prior on the slopes, with `g` or else g = n.
        "hyper_g": the same, with g / (1 + g) ~ Beta(1, 1/2).
        "bic": in proportion to exp(-BIC / 2).
        "exponential": in proportion to exp(-RSS / (4 s^2) - rank / 2), where s^2 is the posterior
        mean of the reference's noise variance.

    In a space of over 1,024 subsets, only the leading ones are listed. Their weights are shares
    of the whole space.
    """
    result = Result.of(idata)
    weighting = classical_weighting(result, method, g)
    labels = pd.Index(
        [result.problem.space.label(model) for model in weighting.leading], name="model"
    )
    weights = pd.Series(
        np.exp(weighting.leading_scores - weighting.log_total), index=labels, name=method
    )
    if weights.sum() < 0.99:
        warn(
            f"The {len(weights):,} leading models of {weighting.count:,} hold {weights.sum():.1%} "
            f"of the weight. To average over them all, give predict weights={method!r} and not "
            "this Series."
        )
    return weights
