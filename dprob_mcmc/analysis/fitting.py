"""`fit`: from a formula and data to a result."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dprob_mcmc.candidates.glm.request import GLM
from dprob_mcmc.candidates.nonlinear.request import Nonlinear
from dprob_mcmc.candidates.sampled.request import Sampled
from dprob_mcmc.errors import InputError, quoted, require_between, require_choice, require_count
from dprob_mcmc.problem import defaults, validation
from dprob_mcmc.problem.responses import Asked, Family, Link
from dprob_mcmc.reference.gaussian.search import (
    DEFAULT_STARTS,
)
from dprob_mcmc.reference.kinds import KINDS
from dprob_mcmc.reference.protocol import Request
from dprob_mcmc.results.assembly import assemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling import settings as sampling
from dprob_mcmc.sampling.hyperparameters import (
    Hyperparameters,
)
from dprob_mcmc.sampling.priors import gamma_prior
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arrays import one_blas_thread


def _fixed_values(bandwidth: Any, scale: Any, predictors: list[str]) -> Hyperparameters:
    if bandwidth is None or scale is None:
        raise InputError('method="fixed" needs both bandwidth= and scale=.')
    if isinstance(bandwidth, Mapping | pd.Series) and set(bandwidth.keys()) == set(predictors):
        bandwidth = [bandwidth[name] for name in predictors]
    widths = np.ravel(np.asarray(bandwidth, dtype=object))
    if isinstance(bandwidth, Mapping | pd.Series) or len(widths) not in (1, len(predictors)):
        raise InputError(f"bandwidth must be one number, or one for each of {quoted(predictors)}.")
    for name, value in [*(("Each bandwidth", width) for width in widths), ("scale", scale)]:
        require_between(name, value, 1e-100, 1e100)
    return Hyperparameters(
        np.full((1, 1, len(predictors)), widths, float), np.full((1, 1), scale, float)
    )


@one_blas_thread()
def analyse(
    formula: str,
    data: pd.DataFrame,
    *,
    method: str = "mcmc",
    mean: str | None = None,
    noise: str | None = None,
    family: Family | None = None,
    link: Link | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    event: object = None,
    bandwidth_prior: Any = None,
    scale_prior: Any = None,
    bandwidth: Any = None,
    scale: Any = None,
    starts: int = DEFAULT_STARTS,
    approximation: str = "auto",
    draws: int = sampling.DEFAULT_DRAWS,
    tune: int = sampling.DEFAULT_TUNE,
    chains: int = sampling.DEFAULT_CHAINS,
    target_accept: float = sampling.DEFAULT_TARGET_ACCEPT,
    nuts_sampler: str = "pymc",
    cores: int | None = None,
    random_seed: runner.Seed = None,
    progressbar: bool = True,
    **candidate_options: Any,
) -> Result:
    """`fit` without ArviZ's container, which the command line has no need to import."""
    require_choice("method", method, ("mcmc", "eb", "fixed"))
    require_count("starts", starts)
    if cores is not None:
        require_count("cores", cores)
    if method != "fixed" and (bandwidth is not None or scale is not None):
        raise InputError(
            'bandwidth= and scale= apply to method="fixed". For priors, use bandwidth_prior= and '
            "scale_prior=."
        )
    priors = (
        gamma_prior("bandwidth_prior", bandwidth_prior),
        gamma_prior("scale_prior", scale_prior),
    )
    options = sampling.Sampling(draws, tune, chains, target_accept, nuts_sampler)
    seed = runner.resolve_seed(random_seed)
    asked = Asked(family, link, trials, exposure, event)
    may_be_flexible = method == "mcmc" and nuts_sampler == "pymc" and mean != "zero"
    keep_scale = method == "fixed" or any(priors)
    checked = validation.check(
        formula,
        data,
        mean=mean,
        noise=noise,
        asked=asked,
        may_be_flexible=may_be_flexible,
        holds=mean is None and not keep_scale,
        **candidate_options,
    )
    checked = defaults.settle(checked, keep_scale=keep_scale)
    problem = checked.problem
    fixed = _fixed_values(bandwidth, scale, problem.predictors) if method == "fixed" else None
    request = Request(
        predictors=problem.predictors,
        method=method,
        bandwidth_prior=priors[0],
        scale_prior=priors[1],
        fixed=fixed,
        starts=starts,
        approximation=approximation,
        sampling=options,
        seed=seed,
        cores=cores,
        show=progressbar,
    )
    found = KINDS[problem.specification.noise].load().learn(problem.sample, request)
    found.settings["starts"] = starts
    return assemble(checked, found, approximation, cores, progressbar)


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    method: Literal["mcmc", "eb", "fixed"] = "mcmc",
    mean: Literal["constant", "linear", "zero"] | None = None,
    noise: Literal["gaussian", "flexible"] | None = None,
    family: Family | None = None,
    link: Link | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    event: object = None,
    bandwidth_prior: tuple[float, float] | None = None,
    scale_prior: tuple[float, float] | None = None,
    bandwidth: ArrayLike | Mapping[str, float] | None = None,
    scale: float | None = None,
    g: float | None = None,
    candidates: Mapping[str, str | GLM | Nonlinear | Sampled] | None = None,
    prior_covariance: Mapping[str, ArrayLike] | None = None,
    always: str | Sequence[str] | None = None,
    model_prior: str | tuple[Any, ...] = "uniform",
    max_terms: int | None = None,
    search: Literal["auto", "exact", "stochastic"] = "auto",
    starts: int = DEFAULT_STARTS,
    approximation: Literal["auto", "exact", "low_rank"] = "auto",
    draws: int = sampling.DEFAULT_DRAWS,
    tune: int = sampling.DEFAULT_TUNE,
    chains: int = sampling.DEFAULT_CHAINS,
    target_accept: float = sampling.DEFAULT_TARGET_ACCEPT,
    nuts_sampler: Literal["pymc", "nutpie"] = "pymc",
    cores: int | None = None,
    random_seed: runner.Seed = None,
    progressbar: bool = True,
) -> compat.InferenceData:
    """Compute D-probabilities, exp(-n KL), of regressions against a Gaussian-process reference.

    Parameters
    ----------
    formula, data
        The formula's variables are the reference's inputs, and the subsets of its terms are the
        candidates. Rows with a missing value in any of its variables are dropped.
    method
        How the reference's bandwidths (lambda) and scale (tau) are found: "mcmc" samples them, "eb"
        maximises their likelihood, and "fixed" takes `bandwidth` and `scale`.
    mean
        What the reference bends around: a flat intercept, a linear trend in every predictor, or
        zero as in the paper. With "zero" the answer depends on where the response's zero is. Left
        out, it is an intercept and each of the candidates' terms, so that the reference can be any
        of them. The others may shrink a real effect, and count that against the true model.
        A very skewed predictor is warped unless the mean is "zero". With fixed hyperparameters or
        a prior of your own, nothing is warped and the default is "constant".
    noise
        The reference's. "gaussian", the default, has one variance, so the divergence sees only a
        wrong mean. "flexible" lets the noise change in size and shape with the predictors, and
        `decompose` then says which part of a candidate is wrong. It is always sampled, and has
        estimator 1 only. It is the default if a listed candidate's noise is not Gaussian.
    family, link
        Of the candidates: "gaussian", the default; "bernoulli" or "binomial", with the link
        "logit", "probit" or "cloglog"; or "poisson" or "negative_binomial", with the link "log".
        For these the reference is a latent process that allows overdispersion and extra zeros, and
        only estimator 1 exists. "eb" then takes the posterior's mode.
    trials, exposure
        Columns: how many trials the events or the proportion are out of, and what a count is in
        proportion to. A formula may have cbind(events, others) and offset() instead.
    weights
        A column of precisions, as in R's lm: a row's noise variance is in proportion to one over
        its weight, in the reference and the candidates alike. They are not counts of copies.
    event
        Which of a response's two labels is the event. Left out, it is "yes", "true" or the like,
        and otherwise the second, with a warning.
    bandwidth_prior, scale_prior
        Gamma (shape, rate). The defaults are (2, 0.5), with the scale's rate divided by the data's
        ratio of signal to noise, and the bandwidths' by (p / 8)^2 for p > 8 predictors. Under "eb"
        they only choose among modes.
    bandwidth, scale
        For "fixed". The bandwidths are on the [0, 1] scale of the predictors: one number, one for
        each predictor in order, or a dict by name.
    g
        Zellner's g for the candidates' coefficients, or None for a flat prior.
    candidates
        {label: formula, GLM, Nonlinear or Sampled}, in place of all subsets. The reference sees
        their variables too. A formula may have the response on another scale, such as log(y).
    prior_covariance
        {label: Sigma}, for coefficients ~ N(0, noise variance * Sigma) in the data's units, with
        the intercept first. Listed candidates without an entry keep the prior that `g` sets.
    always
        Terms that every subset keeps.
    model_prior
        "uniform"; ("bernoulli", p), with one p or a dict by term; or ("beta_binomial", a, b). It
        changes the weights and all that follows from them, and no absolute D-probability.
    max_terms
        The most terms in a subset, counting those of `always`.
    search
        "exact" scores every subset, and "stochastic" samples them. "auto" is exact up to 30 terms,
        or fewer for events and counts.
    starts
        The most climbs that the search for modes makes. 1 is the paper's single start.
    approximation
        "low_rank" avoids n x n matrices, and "auto" chooses it when it is cheaper.
    draws, tune, chains, target_accept, nuts_sampler, cores, random_seed, progressbar
        As in `pymc.sample`. A seed gives the same result on any number of cores.

    Returns
    -------
    ArviZ's container. Pass it to `summary`, `describe`, `calibrate`, `predict` or `save`.
    """
    return compat.to_container(analyse(**locals()).groups)
