"""Other ways to weight the same candidates."""

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError, require_between, require_choice, warn
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.spaces import weigh_rival
from dprob_mcmc.scoring.weighting import Weighting
from dprob_mcmc.support.compat import InferenceData
from dprob_mcmc.support.wording import how_many


def classical_weighting(result: Result, method: str, g: float | None = None) -> Weighting:
    """Weigh the whole space of candidates by one of the methods of `classical_weights`."""
    candidates = result.problem.candidates
    require_choice("method", method, candidates.rivals)
    if g is not None:
        require_between("g", g)
        if method != "g_prior":
            raise InputError(f'g applies to the method "g_prior", not to {method!r}.')
    count = float(result.groups["scores"]["model_count"])
    weighting = weigh_rival(candidates, method, g, result.settings["noise_variance"], count)
    for message in weighting.errors.warnings() if weighting.errors else []:
        warn(message)
    return weighting


def classical_weights(idata: InferenceData, method: str, g: float | None = None) -> pd.Series:
    """Weigh the candidates by a classical method, largest first, under the fit's model prior.

    Parameters
    ----------
    method
        "g_prior": Zellner's prior on the slopes, with `g` or else g = n.
        "hyper_g": the same, with g / (1 + g) ~ Beta(1, 1/2).
        "hyper_g_n": the same for g / n. "jzs": Zellner and Siow's Cauchy prior.
        "eb_local", "eb_global": the g that suits each model best, or the whole space.
        "bic", "aic": in proportion to exp(-BIC / 2) or exp(-AIC / 2). Events and counts have only
        these.
        "exponential": in proportion to exp(-RSS / (4 s^2) - rank / 2), where s^2 is the posterior
        mean of the reference's noise variance.

    In a space of over 1,024 subsets, only the leading ones are listed. Their weights are shares
    of the whole space.
    """
    result = Result.of(idata)
    weighting = classical_weighting(result, method, g)
    labels = pd.Index(map(result.problem.space.label, weighting.leading), name="model")
    weights = pd.Series(np.exp(weighting.leading_scores - weighting.log_total), labels, name=method)
    if weights.sum() < 0.99:
        warn(
            f"The {len(weights):,} leading models of {how_many(weighting.count)} hold "
            f"{weights.sum():.1%} of the weight. To average over them all, give predict "
            f"weights={method!r} and not this Series."
        )
    return weights
