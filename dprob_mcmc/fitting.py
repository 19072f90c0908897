"""`fit`: from a formula and data to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dprob_mcmc import compat, defaults, runner, validation
from dprob_mcmc.arrays import Floats, one_blas_thread
from dprob_mcmc.errors import InputError, quoted, require_between, require_choice, require_count
from dprob_mcmc.progress import progress
from dprob_mcmc.reference import sampling
from dprob_mcmc.reference.approximation import ACCEPTABLE_ERROR, Approximation, mean_error
from dprob_mcmc.reference.optimise import Mode
from dprob_mcmc.reference.priors import gamma_prior
from dprob_mcmc.reference.search import (
    DEFAULT_STARTS,
    Search,
    empirical_bayes,
    find_modes,
    fits_noise,
)
from dprob_mcmc.results.assembly import Draws, assemble
from dprob_mcmc.results.record import Result


def _fixed_values(bandwidth: Any, scale: Any, predictors: list[str]) -> Floats:
    if bandwidth is None or scale is None:
        raise InputError('method="fixed" needs both bandwidth= and scale=.')
    if isinstance(bandwidth, Mapping | pd.Series) and set(bandwidth.keys()) == set(predictors):
        bandwidth = [bandwidth[name] for name in predictors]
    widths = np.ravel(np.asarray(bandwidth, dtype=object))
    if isinstance(bandwidth, Mapping | pd.Series) or len(widths) not in (1, len(predictors)):
        raise InputError(f"bandwidth must be one number, or one for each of {quoted(predictors)}.")
    for name, value in [*(("Each bandwidth", width) for width in widths), ("scale", scale)]:
        require_between(name, value, 1e-100, 1e100)
    return np.append(np.broadcast_to(widths.astype(float), len(predictors)), float(scale))


def _several_modes(modes: list[Mode], predictors: list[str], consequence: str) -> list[str]:
    if not modes:
        return []
    axis = int(np.abs(modes[0].point - modes[1].point)[:-1].argmax())
    widths = " and ".join(f"{np.exp(mode.point[axis]):.2g}" for mode in modes)
    return [
        f"The posterior has {len(modes)} modes of comparable mass, with the bandwidth of "
        f"{predictors[axis]!r} near {widths}. {consequence} Compare the modes with "
        'method="fixed", or favour one with bandwidth_prior.'
    ]


def _prior_settings(search: Search) -> dict[str, Any]:
    return {"bandwidth_prior": search.priors.bandwidth, "scale_prior": search.priors.scale}


def _by_empirical_bayes(
    approximation: Approximation, search: Search | None, predictors: list[str]
) -> Draws:
    if search is None:
        point = empirical_bayes(approximation, np.zeros(len(predictors) + 1))
        return Draws(np.exp(point)[None, None], {"method": "eb"})
    mode = search.modes[0].point
    unmixed = sampling.unmixed_modes(search, mode[None, None])
    notes = _several_modes(unmixed, predictors, "Empirical Bayes uses only the first.")
    point = empirical_bayes(approximation, mode)
    if fits_noise(approximation, point, mode):
        point = mode
        notes.append(
            "The likelihood's maximum explains much of the noise away, without clear support from "
            'the data, so the posterior mode was used instead. method="mcmc" is safer here.'
        )
    settings = {"method": "eb", **_prior_settings(search)}
    return Draws(np.exp(point)[None, None], settings, warnings=notes)


def _by_mcmc(
    approximation: Approximation,
    search: Search,
    predictors: list[str],
    options: sampling.Sampling,
    seed: int,
    cores: int | None,
    show: bool,
) -> Draws:
    reference = approximation.build(sampling.plausible_points(search))
    for is_retry in (False, True):
        values, stats = sampling.sample(reference, search, options, seed, cores, show)
        points = np.log(values).reshape(-1, values.shape[-1])
        error = mean_error(reference, points)
        if error <= ACCEPTABLE_ERROR or is_retry:
            break
        # The draws went where the low-rank basis is too coarse. Sample again if it can grow.
        rank, reference = reference.kernel.rank, approximation.build(points)
        if reference.kernel.rank == rank:
            break
    priors = search.priors
    assert priors.scale is not None
    return Draws(
        values,
        {"method": "mcmc", **asdict(options), "random_seed": seed, **_prior_settings(search)},
        sample_stats=stats,
        log_prior=priors.bandwidth.log_density(values[..., :-1]).sum(-1)
        + priors.scale.log_density(values[..., -1]),
        warnings=_several_modes(
            sampling.unmixed_modes(search, np.log(values)),
            predictors,
            "The chains do not mix between them, so the averages weight them only roughly.",
        ),
        rank_error=error,
    )


@one_blas_thread()
def analyse(
    formula: str,
    data: pd.DataFrame,
    *,
    method: str = "mcmc",
    mean: str | None = None,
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
    checked = validation.check(formula, data, mean=mean, **candidate_options)
    checked = defaults.settle(checked, mean, keep_scale=method == "fixed" or any(priors))
    predictors = checked.problem.predictors
    scoring = Approximation(checked.problem.sample, approximation, many_draws=method == "mcmc")
    kind = replace(scoring, sample=scoring.sample.for_hyperparameters())
    if method == "fixed":
        found = Draws(_fixed_values(bandwidth, scale, predictors)[None, None], {"method": "fixed"})
    elif method == "eb":
        with progress("Maximising the likelihood", starts + 1, progressbar) as meter:
            search = find_modes(kind, *priors, starts, meter) if starts > 1 else None
            found = _by_empirical_bayes(kind, search, predictors)
    else:
        with progress("Searching for modes", starts, progressbar) as meter:
            search = find_modes(kind, *priors, starts, meter)
        found = _by_mcmc(kind, search, predictors, options, seed, cores, progressbar)
    found.settings["starts"] = starts
    return assemble(checked, scoring, found, cores, progressbar)


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    method: Literal["mcmc", "eb", "fixed"] = "mcmc",
    mean: Literal["constant", "linear", "zero"] | None = None,
    bandwidth_prior: tuple[float, float] | None = None,
    scale_prior: tuple[float, float] | None = None,
    bandwidth: ArrayLike | Mapping[str, float] | None = None,
    scale: float | None = None,
    g: float | None = None,
    candidates: Mapping[str, str] | None = None,
    prior_covariance: Mapping[str, ArrayLike] | None = None,
    always: str | Sequence[str] | None = None,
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
    """Compute D-probabilities, exp(-n KL), of linear models against a Gaussian-process reference.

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
        out, it is "constant", but with over eight predictors or a warped one it gains a linear
        trend in those whose slopes are clear.
        A very skewed predictor is warped unless the mean is "zero". With fixed hyperparameters or
        a prior of your own, nothing is warped and the default is "constant".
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
        {label: formula}, in place of all subsets. The reference sees their variables too.
    prior_covariance
        {label: Sigma}, for coefficients ~ N(0, noise variance * Sigma) in the data's units, with
        the intercept first. Listed candidates without an entry keep the prior that `g` sets.
    always
        Terms that every subset keeps.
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
