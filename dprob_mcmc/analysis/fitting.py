"""`fit`: from a formula and data to a result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import FamilyName, LinkName
from dprob_mcmc.hurdles import splitting
from dprob_mcmc.hurdles.whole import joined
from dprob_mcmc.options import DEFAULT_STARTS, Options
from dprob_mcmc.problem import defaults, validation
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.separation import require_room
from dprob_mcmc.problem.validation import Analysis
from dprob_mcmc.reference.base import FEWEST_DRAWS
from dprob_mcmc.reference.driver import learn
from dprob_mcmc.results.assembly import announced, assemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling import convergence
from dprob_mcmc.sampling.chains import DEFAULT_CHAINS, DEFAULT_TARGET_ACCEPT, DEFAULT_TUNE
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arrays import one_blas_thread


def _require_room(problem: Problem, draws: int) -> None:
    require_room(problem.candidates, draws)
    problem.reference.require_room(problem.data, draws)


def _has_room(problem: Problem, draws: int) -> bool:
    try:
        _require_room(problem, draws)
    except InputError:
        return False
    return True


def checked(formula: str, data: pd.DataFrame, options: Options) -> Analysis:
    """The first step of `fit`: refuse what cannot be analysed, before anything slow."""
    can_flex = (
        options.method != "fixed" and options.nuts_sampler == "pymc" and options.mean != "zero"
    )
    holds = options.holds_candidates
    analysis = validation.check(formula, data, options, holds=holds, may_be_flexible=can_flex)
    if options.is_sampled:
        _require_room(analysis.problem, options.chains * (options.draws or FEWEST_DRAWS))
    return analysis


@one_blas_thread()
def run(analysis: Analysis, options: Options) -> Result:
    """The rest of `fit`: settle the reference, learn it, and score the candidates at its draws."""
    analysis = defaults.settle(analysis, options)
    problem = analysis.problem
    rounds = learn(problem.reference, problem.data, options, partial(_has_room, problem))
    draws = next(rounds)
    with suppress(StopIteration):
        while True:
            draws.settings["starts"] = options.starts
            result = assemble(analysis, draws, options)
            figures = result.settings["diagnostics"]
            if figures is None or convergence.has_converged(figures):
                break
            draws = rounds.send(figures)
    return announced(result, analysis)


def fitted(
    formula: str,
    data: pd.DataFrame,
    options: Options,
    require: Callable[[Problem], None] = lambda _: None,
) -> Result:
    """All of `fit` but the container. `require` may refuse a problem before anything slow."""
    if not splitting.has_hurdle(options):
        require((analysis := checked(formula, data, options)).problem)
        return run(analysis, options)
    parts = dict(splitting.split(formula, data, options))
    analyses = {name: checked(p.formula, p.table, p.options) for name, p in parts.items()}
    require(problem := analyses[splitting.REST].problem)
    return joined({name: run(analyses[name], parts[name].options) for name in parts}, problem)


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    method: Literal["mcmc", "eb", "fixed"] = "mcmc",
    mean: Literal["constant", "linear", "zero"] | None = None,
    noise: Literal["gaussian", "flexible"] | None = None,
    family: FamilyName | None = None,
    link: LinkName | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    frequencies: str | None = None,
    event: object = None,
    levels: Sequence[object] | None = None,
    time: str | None = None,
    space: Sequence[str] | None = None,
    bandwidth_prior: tuple[float, float] | None = None,
    scale_prior: tuple[float, float] | None = None,
    bandwidth: ArrayLike | Mapping[str, float] | None = None,
    scale: float | None = None,
    g: float | None = None,
    candidates: Mapping[str, Any] | None = None,
    prior_covariance: Mapping[str, ArrayLike] | None = None,
    always: str | Sequence[str] | None = None,
    model_prior: str | tuple[Any, ...] = "uniform",
    max_terms: int | None = None,
    search: Literal["auto", "exact", "stochastic"] = "auto",
    starts: int = DEFAULT_STARTS,
    approximation: Literal["auto", "exact", "low_rank"] = "auto",
    draws: int | None = None,
    tune: int = DEFAULT_TUNE,
    chains: int = DEFAULT_CHAINS,
    target_accept: float = DEFAULT_TARGET_ACCEPT,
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
        candidates. Rows with a missing value in any of its variables are dropped. Group effects
        are written as in lme4, such as (1 | g) or (x | g), and stay in every subset.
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
        `decompose` then says which part of a candidate is wrong. It has estimator 1 only, and
        is the default if a listed candidate's noise is not Gaussian. Under "eb" the noise is still
        averaged, over a short chain.
    family, link
        A continuous response is "gaussian" by default, or "student_t", or "gamma" with the link
        "log" or "identity". A proportion is "beta". Events are "bernoulli", "binomial" or
        "beta_binomial", with the link "logit", "probit" or "cloglog". Counts are "poisson",
        "negative_binomial" or "generalised_poisson", with the link "log". Ordered levels are
        "ordinal", with the link "logit" or "probit".
        For events and counts the reference is a latent process that allows overdispersion and
        extra zeros, only estimator 1 exists, and "eb" takes the posterior's mode.
    trials, exposure
        Columns: how many trials the events or the proportion are out of, and what a count is in
        proportion to. A formula may have cbind(events, others) and offset() instead.
    weights
        A column of precisions, as in R's lm: a row's noise variance is in proportion to one over
        its weight, in the reference and the candidates alike. They are not counts of copies.
    frequencies
        A column of whole numbers: each row stands for so many equal ones, as in a table of counts.
    event
        Which of a response's two labels is the event. Left out, it is "yes", "true" or the like,
        and otherwise the second, with a warning.
    levels
        An ordinal response's levels, the lowest first. Numbers and ordered categories need none.
    time, space
        A column of numbers or dates, and two or three columns of coordinates, along which the noise
        is correlated. With group effects, each group is a series of its own.
    bandwidth_prior, scale_prior
        Gamma (shape, rate). The defaults are (2, 0.5), with the scale's rate divided by the data's
        ratio of signal to noise, and the bandwidths' by (p / 8)^2 for p > 8 predictors. Under "eb"
        with Gaussian noise they only choose among modes.
    bandwidth, scale
        For "fixed". The bandwidths are on the [0, 1] scale of the predictors: one number, one for
        each predictor in order, or a dict by name.
    g
        Zellner's g for the candidates' coefficients, or None for a flat prior.
    candidates
        {label: model}, in place of all subsets. A model is a formula, a result of statsmodels, a
        fitted estimator of scikit-learn, or a GLM, Nonlinear, Sampled or Simulated. The reference
        sees their variables too. A formula may have the response on another scale, such as log(y).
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
    draws
        The draws to keep in each chain. Left out, the chains go on until R-hat is at most 1.01 and
        the ESS at least 400, for up to 8,000 draws each.
    tune, chains, target_accept, nuts_sampler, cores, random_seed, progressbar
        As in `pymc.sample`. A seed gives the same result on any number of cores.

    Returns
    -------
    ArviZ's container. Pass it to `summary`, `describe`, `calibrate`, `predict` or `save`.
    """
    options = Options(**{k: value for k, value in locals().items() if k not in ("formula", "data")})
    return compat.to_container(fitted(formula, data, options).groups)
