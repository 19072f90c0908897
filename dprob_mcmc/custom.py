"""The two halves of `fit`, for users who sample the reference themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dprob_mcmc import compat, validation
from dprob_mcmc.arrays import Floats, one_blas_thread
from dprob_mcmc.errors import InputError, quoted, require_count
from dprob_mcmc.progress import Meter
from dprob_mcmc.reference.approximation import Approximation
from dprob_mcmc.reference.priors import gamma_prior
from dprob_mcmc.reference.sampling import plausible_points
from dprob_mcmc.reference.search import DEFAULT_STARTS, find_modes
from dprob_mcmc.results.assembly import Draws, assemble
from dprob_mcmc.results.record import Result

if TYPE_CHECKING:
    from pymc import Model

    from dprob_mcmc.reference.op import MarginalLikelihood

_INHERITED = (
    "method",
    "nuts_sampler",
    "tune",
    "random_seed",
    "starts",
    "bandwidth_prior",
    "scale_prior",
)
_LOG_PRIOR = "log_hyperprior"
UserPrior = tuple[float, float] | Callable[..., Any] | None


def marginal_likelihood(
    formula: str, data: pd.DataFrame, *, mean: Literal["constant", "zero"] = "constant"
) -> "MarginalLikelihood":
    """The exact reference's likelihood as a PyTensor Op, for a model built from scratch.

    `op(bandwidth, scale)` is log p(y | bandwidth, scale) up to a constant, and is differentiable
    once. There is one bandwidth for each of the formula's variables, in their order.
    """
    from dprob_mcmc.reference.op import MarginalLikelihood

    sample = validation.check_reference_only(formula, data, mean).sample.for_hyperparameters()
    return MarginalLikelihood(Approximation(sample, "exact", many_draws=False).build(np.empty(0)))


@one_blas_thread()
def reference_model(
    formula: str,
    data: pd.DataFrame,
    *,
    mean: Literal["constant", "zero"] = "constant",
    bandwidth_prior: UserPrior = None,
    scale_prior: UserPrior = None,
    starts: int = DEFAULT_STARTS,
    approximation: Literal["auto", "exact", "low_rank"] = "exact",
) -> "Model":
    """The PyMC model of `bandwidth` and `scale`, with initial values at the posterior's mode.

    The arguments are those of `fit`. A prior may also be a function that is called with the
    variable's name and keyword arguments, and creates it:

        reference_model("y ~ x", data, bandwidth_prior=partial(pm.LogNormal, mu=0, sigma=1))

    A low-rank basis is chosen around that mode, and nothing here can tell if your own sampler
    leaves it. So the default is exact.
    """
    require_count("starts", starts)
    gammas = [
        None if callable(prior) else gamma_prior(name, prior)
        for name, prior in (("bandwidth_prior", bandwidth_prior), ("scale_prior", scale_prior))
    ]
    problem = validation.check_reference_only(formula, data, mean)
    kind = Approximation(problem.sample.for_hyperparameters(), approximation, many_draws=True)
    search = find_modes(kind, gammas[0], gammas[1], starts, Meter())
    assert search.priors.scale is not None
    pm = compat.quiet_import("pymc")
    from dprob_mcmc.reference.model import build_model
    from dprob_mcmc.reference.op import MarginalLikelihood

    model = build_model(
        MarginalLikelihood(kind.build(plausible_points(search))),
        problem.predictors,
        bandwidth_prior if callable(bandwidth_prior) else search.priors.bandwidth,
        scale_prior if callable(scale_prior) else search.priors.scale,
        search.modes[0].point,
    )
    # For `prior_sensitivity`. PyMC's compute_log_prior refuses a model that has initial values.
    with model:
        pm.Deterministic(_LOG_PRIOR, sum(pm.logp(rv, rv).sum() for rv in model.free_RVs))
    return model


def _values(posterior: xr.Dataset, predictors: list[str]) -> Floats:
    for name in ("bandwidth", "scale"):
        if name not in posterior or not {"chain", "draw"} <= set(posterior[name].dims):
            raise InputError(f"The trace's posterior must have {name!r}, by chain and draw.")
    bandwidth, scale = (
        posterior[name].transpose("chain", "draw", ...) for name in ("bandwidth", "scale")
    )
    if bandwidth.ndim == 3 and bandwidth[bandwidth.dims[2]].dtype.kind in "OUT":
        names = list(map(str, bandwidth[bandwidth.dims[2]].to_numpy()))
        if sorted(names) != sorted(predictors):
            raise InputError(
                f"The trace has bandwidths for {quoted(names)}, but the predictors are "
                f"{quoted(predictors)}."
            )
        bandwidth = bandwidth[..., [names.index(name) for name in predictors]]
    if not scale.size or scale.ndim != 2 or bandwidth.size != scale.size * len(predictors):
        raise InputError(
            f"Each draw must have one scale, and a bandwidth for each of {quoted(predictors)}."
        )
    values = np.dstack([bandwidth.to_numpy().reshape(*scale.shape, -1), scale.to_numpy()]).astype(
        float
    )
    if not ((values > 1e-100) & (values < 1e100)).all():
        raise InputError("Every bandwidth and scale in the trace must be positive and finite.")
    return values


def _sampled_mean(groups: dict[str, xr.Dataset], given: str | None, earlier: dict[str, Any]) -> str:
    sampled = earlier.get("specification", {}).get("mean")
    if "constant_mean" in groups.get("constant_data", {}):
        sampled = "constant" if groups["constant_data"]["constant_mean"].item() else "zero"
    if given and sampled and given != sampled:
        raise InputError(
            f"The trace was sampled with mean={sampled!r}, not {given!r}. Leave mean out."
        )
    return given or sampled or "constant"


@one_blas_thread()
def evaluate(
    trace: compat.InferenceData,
    formula: str,
    data: pd.DataFrame,
    *,
    mean: Literal["constant", "zero"] | None = None,
    g: float | None = None,
    candidates: Mapping[str, str] | None = None,
    prior_covariance: Mapping[str, ArrayLike] | None = None,
    always: str | Sequence[str] | None = None,
    approximation: Literal["auto", "exact", "low_rank"] = "auto",
    cores: int | None = None,
    progressbar: bool = True,
) -> compat.InferenceData:
    """Score candidates on any trace with `bandwidth` and `scale`, and return what `fit` does.

    The trace may be an earlier result, so new candidates over the same variables and rows need no
    new sampling. `mean` is by default the one that the trace was sampled with, or "constant" if
    it does not say. The other arguments are those of `fit`.
    """
    groups = {"posterior": trace} if isinstance(trace, xr.Dataset) else compat.to_groups(trace)
    if "posterior" not in groups:
        raise InputError(
            "The trace must be ArviZ data with a posterior group, as pm.sample returns."
        )
    earlier = (
        Result(groups).settings if "dprob_format_version" in groups.get("settings", {}) else {}
    )
    checked = validation.check(
        formula,
        data,
        mean=_sampled_mean(groups, mean, earlier),
        g=g,
        candidates=candidates,
        always=always,
        prior_covariance=prior_covariance,
    )
    problem = checked.problem
    if earlier and not _same_response(
        Result(groups).problem.sample.response, problem.sample.response
    ):
        raise InputError(
            "The trace was fitted to another response or other rows. Fit these data afresh."
        )
    values = _values(groups["posterior"], problem.predictors)
    settings = {
        "method": "mcmc" if values[..., 0].size > 1 else "fixed",
        "nuts_sampler": "external",
    }
    settings |= {key: earlier[key] for key in _INHERITED if key in earlier}

    def by_draw(group: str) -> dict[str, xr.DataArray]:
        variables = groups.get(group, xr.Dataset()).data_vars.items()
        return {
            str(name): variable.transpose("chain", "draw", ...)
            for name, variable in variables
            if (variable.sizes.get("chain"), variable.sizes.get("draw")) == values.shape[:2]
            and variable.dtype.kind in "fiub"
        }

    log_priors = [
        v.to_numpy().reshape(*values.shape[:2], -1).sum(-1) for v in by_draw("log_prior").values()
    ]
    if not log_priors and _LOG_PRIOR in by_draw("posterior"):
        log_priors = [by_draw("posterior")[_LOG_PRIOR].to_numpy()]
    draws = Draws(
        values,
        settings,
        sample_stats={
            name: v.to_numpy() for name, v in by_draw("sample_stats").items() if v.ndim == 2
        },
        log_prior=np.sum(log_priors, axis=0) if log_priors else None,
        warnings=earlier.get("sampling_warnings", []),
    )
    kind = Approximation(problem.sample, approximation, many_draws=settings["method"] == "mcmc")
    return compat.to_container(assemble(checked, kind, draws, cores, progressbar).groups)


def _same_response(earlier: Floats, new: Floats) -> bool:
    return len(earlier) == len(new) and bool(
        np.allclose(np.sort(earlier), np.sort(new), rtol=1e-9, atol=0)
    )
