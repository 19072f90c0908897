"""The result's tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.errors import InputError, require_between, require_choice, warn
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compat import InferenceData
from dprob_mcmc.support.wording import how_many

if TYPE_CHECKING:
    from dprob_mcmc.scoring.weighting import Weighting

EVIDENCE = {"very strong": 1 / 150, "strong": 1 / 20, "positive": 1 / 3, "bare mention": np.inf}
"""The paper's labels for evidence of lack of fit, by the D-probability that each lies below."""
_SPREADS = ("sd", "mcse", "lower", "upper")


def classical_weighting(result: Result, method: str, g: float | None = None) -> "Weighting":
    """Weigh the whole space of candidates by one of the methods of `classical_weights`."""
    from dprob_mcmc.scoring.spaces import weigh_rival  # slow, and most tables do not need it

    candidates = result.problem.candidates
    require_choice("For these candidates, the method", method, candidates.rivals)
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


def papers_label(log_dprob: float) -> str:
    """The paper's label for the evidence of lack of fit at this log D-probability."""
    return next(label for label, bound in EVIDENCE.items() if log_dprob < np.log(bound))


def _index(scores: xr.Dataset, name: str) -> pd.Index:
    return pd.Index(list(map(str, scores[name].to_numpy())), name=name)


def summary(idata: InferenceData, estimator: int = 1, *, evidence: bool = False) -> pd.DataFrame:
    """Tabulate the candidates, best first: all of them, or the leading ones of over 1,024.

    Columns
    -------
    kl
        The estimated divergence from the reference, averaged over the draws.
    log_dprob
        -n * kl, the natural log of the absolute D-probability.
    weight
        The conditional D-probability. The weights of the whole space sum to one.
    rank
        The number of coefficients, less any that are aliased.
    *_sd, *_lower, *_upper
        Under MCMC: the standard deviation and the central 90% interval over the draws.
    *_mcse
        The Monte Carlo standard error, from the reference's draws, a candidate's own or a search.
    evidence
        On request: the paper's label for the evidence of lack of fit, which condemns true models.

    Estimator 1 is the posterior mean of the divergence. Estimator 2 compares predictive
    densities, and charges less for each coefficient.
    """
    require_choice("evidence", evidence, (False, True))
    result = Result.of(idata)
    scores = result.scores(estimator)
    spreads = [f"{name}_{part}" for name in ("log_dprob", "weight") for part in _SPREADS]
    names = ["log_dprob", "weight", "rank", *(name for name in spreads if name in scores)]
    table = pd.DataFrame({name: scores[name].to_numpy() for name in names}, _index(scores, "model"))
    table.insert(0, "kl", -table["log_dprob"] / result.rows)
    if evidence:
        table["evidence"] = table["log_dprob"].map(papers_label)
    # Aliased terms give ties, which rounding must not decide. The smaller model goes first.
    sizes, log_weights = scores["has_term"].to_numpy().sum(axis=1), scores["log_weight"].to_numpy()
    order = np.lexsort([sizes, -log_weights.round(9)])
    return table.iloc[order]


def _by_term(result: Result, values: Floats) -> Floats:
    """Put values by term into the order that the result's terms have now."""
    terms = result.groups["scores"]["term"].to_numpy()
    return pd.Series(values, result.problem.space.terms)[terms].to_numpy()


def inclusion(
    idata: InferenceData, estimator: int = 1, *, weights: str | None = None
) -> pd.DataFrame:
    """Tabulate each term's inclusion probability: the total weight of the models that have it.

    Beside `probability` are `lower` and `upper`, the central 90% interval over the draws, and under
    MCMC `sd` and `mcse`. With one draw, the interval is the probability itself. `mcse` includes the
    error of a stochastic search. Judge each probability by its `prior`, which a useless term keeps
    most of. `weights` may name a method of `classical_weights`, which has no interval.
    """
    result = Result.of(idata)
    scores = result.scores(estimator)
    if weights is not None:
        rival = classical_weighting(result, weights)
        scores = scores[[name for name in ("inclusion_prior", "term") if name in scores]]
        scores["inclusion"] = "term", _by_term(result, rival.inclusion)
        if rival.errors:
            scores["inclusion_mcse"] = "term", _by_term(result, rival.errors.inclusion)
    columns = dict.fromkeys(["probability", "lower", "upper"], scores["inclusion"].to_numpy())
    for part in _SPREADS:
        if f"inclusion_{part}" in scores:
            columns[part] = scores[f"inclusion_{part}"].to_numpy()
    if "inclusion_prior" in scores:
        columns["prior"] = scores["inclusion_prior"].to_numpy()
    else:  # format 1 did not store it
        from dprob_mcmc.scoring.spaces import prior_inclusion

        columns["prior"] = _by_term(result, prior_inclusion(result.problem.space))
    return pd.DataFrame(columns, _index(scores, "term"))


def ranked_terms(idata: InferenceData, estimator: int) -> pd.DataFrame:
    """The table of `inclusion`, with the likeliest term first."""
    return inclusion(idata, estimator).sort_values("probability", ascending=False, kind="stable")


def checked_weights(weights: pd.Series) -> pd.Series:
    """Scale a user's weights to sum to one, or refuse them."""
    values = pd.to_numeric(weights, errors="coerce").astype(float)
    if not (np.isfinite(values).all() and (values >= 0).all() and values.sum() > 0):
        raise InputError("Weights must be finite numbers that are not negative, and not all zero.")
    return values / values.sum()


def effective_models(weights: Any, estimator: int = 1) -> float:
    """The effective number of models, 1 / sum(weight^2): about how many share the weight.

    It is 1 if one model has it all, and k if k models share it equally. `weights` is a result, for
    all its candidates' weights under `estimator`, or a Series, which is first scaled to sum to one.
    """
    if isinstance(weights, pd.Series):
        return float(1 / (checked_weights(weights) ** 2).sum())
    return float(Result.of(weights).scores(estimator)["effective_models"])
