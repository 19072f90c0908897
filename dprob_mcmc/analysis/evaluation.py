"""`evaluate`: from any trace of the reference to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dprob_mcmc.analysis.custom import LOG_PRIOR
from dprob_mcmc.candidates.requests import GLM, Nonlinear, Sampled
from dprob_mcmc.errors import InputError, quoted, require_choice, warn
from dprob_mcmc.families.choices import FAMILIES, FamilyName, LinkName
from dprob_mcmc.options import Options
from dprob_mcmc.problem import defaults, validation
from dprob_mcmc.problem.listing import has_subsets
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.separation import require_room
from dprob_mcmc.problem.validation import Analysis
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.data import HELD, MEANS
from dprob_mcmc.reference.gp.shaping import possible_warps
from dprob_mcmc.responses.base import ResponseSettings
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.results.assembly import announced, assemble
from dprob_mcmc.results.migrations import Groups
from dprob_mcmc.results.origin import Origin
from dprob_mcmc.results.record import REQUIRED_GROUPS, Result
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, Hyperparameters
from dprob_mcmc.sampling.priors import FEW_PREDICTORS
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import one_blas_thread


class _LeftOut:
    """The default of an option whose omission is worth a warning."""

    def __repr__(self) -> str:
        return "None"


_LEFT_OUT: Any = _LeftOut()
"""It means None, but a None that the caller wrote shows that the option was not forgotten."""


def _groups(trace: Any) -> Groups:
    if isinstance(trace, xr.DataTree) and not trace.children:  # as az.thin returns
        trace = trace.to_dataset()
    groups = {"posterior": trace} if isinstance(trace, xr.Dataset) else compat.to_groups(trace)
    if "posterior" not in groups:
        raise InputError(
            "The trace must be ArviZ data with a posterior group, as pm.sample returns."
        )
    return groups


def _values(posterior: xr.Dataset, predictors: list[str]) -> Hyperparameters:
    for name in ("bandwidth", "scale"):
        if name not in posterior or not {"chain", "draw"} <= set(posterior[name].dims):
            raise InputError(f"The trace's posterior must have {name!r}, by chain and draw.")
    bandwidth = posterior["bandwidth"].transpose("chain", "draw", ...)
    scale = posterior["scale"].transpose("chain", "draw", ...)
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
    values = np.dstack([bandwidth.to_numpy().reshape(*scale.shape, -1), scale]).astype(float)
    if not ((values > 1e-100) & (values < 1e100)).all():
        raise InputError("Every bandwidth and scale in the trace must be positive and finite.")
    return Hyperparameters(values[BANDWIDTHS], values[SCALE])


def _origin(groups: Groups) -> Origin | None:
    if all(name in groups for name in REQUIRED_GROUPS):
        earlier = Result.unchecked(groups)
        return Origin.of(earlier.problem, earlier.settings)
    return Origin.find(groups)


def _sampled_mean(groups: Groups, origin: Origin | None) -> str | None:
    if origin is not None:
        return origin.specification["mean"]
    if "constant_mean" in groups.get("constant_data", {}):  # from version 0.1's reference_model
        return "constant" if groups["constant_data"]["constant_mean"].item() else "zero"
    return None


def _sampled_noise(groups: Groups, origin: Origin | None) -> str:
    if origin is not None:
        return origin.specification["noise"]
    if "process" in groups["posterior"] and "lean" in groups["posterior"]:
        raise InputError(
            "The trace is of a flexible reference, but has lost the record of it. Pass the whole "
            "trace, and thin it as in trace.isel(draw=slice(None, None, 2))."
        )
    return "gaussian"


def _require_same_reference(
    mean: str | None, noise: str | None, sampled_mean: str | None, sampled_noise: str
) -> None:
    may_differ = sampled_mean == HELD and mean in MEANS[:2]  # as `_unused_mean` says
    if mean and sampled_mean and mean != sampled_mean and not may_differ:
        theirs = "the default mean" if sampled_mean == HELD else f"mean={sampled_mean!r}"
        raise InputError(f"The trace was sampled with {theirs}, not {mean!r}. Leave mean out.")
    if noise and noise != sampled_noise:
        raise InputError(
            f"The trace was sampled with noise={sampled_noise!r}, not {noise!r}. Leave noise out, "
            "or fit afresh."
        )


def _keeps_family(origin: Origin, family: str) -> bool:
    """Whether subsets inherit the family. A listed fit's slow one is not forced on them."""
    return has_subsets(family) or bool(origin.specification.get("are_subsets"))


def _inherited(options: Options, origin: Origin) -> Options:
    """Fill in what the call leaves out from the trace's own fit."""
    earlier, is_listed = origin.specification, options.candidates is not None
    family, link = origin.family or (None, None)
    if family and not (is_listed or _keeps_family(origin, family)):
        family = link = None  # as `_lost_family` says
    if family and options.family is not None:
        require_choice("family", options.family, FAMILIES)
        link = link if FAMILIES[options.family].links == FAMILIES[family].links else None
    response = ResponseSettings(**earlier.get("family") or {})
    kept: dict[str, Any] = {
        "family": family,
        "link": link,
        "event": response.event,
        "levels": response.levels or None,
        **response.asked,
    }
    kept |= {
        "weights": earlier.get("weights"),
        "frequencies": earlier.get("frequencies"),
        "search": None if is_listed else earlier.get("search"),
    }
    if related := origin.related:
        kept |= {"time": related.time, "space": related.space or None}
    changes: dict[str, Any] = {k: value for k, value in kept.items() if getattr(options, k) is None}
    return replace(options, **changes)


def _lost_family(origin: Origin, family: str | None, candidates: Any) -> list[str]:
    """A note if formulas are scored as Gaussian, though the earlier fit's may not have been."""
    if family is not None:
        return []
    if origin.family is None:
        formulas = [model for model in (candidates or {}).values() if isinstance(model, str | GLM)]
        if candidates and all(isinstance(model, GLM) and model.family for model in formulas):
            return []
        return [
            "The trace's own fit had candidates that were not Gaussian, and is too old to record "
            "its family=, so the formulas here are Gaussian. Give family= and link= to choose."
        ]
    earlier = origin.family[0]
    if candidates or not earlier or _keeps_family(origin, earlier):
        return []
    return [
        f"The trace's own fit had family={earlier!r} for its listed candidates, and these subsets "
        "are Gaussian. Give family= to choose."
    ]


def _unused_mean(mean: str | None, sampled: str | None) -> list[str]:
    if not mean or sampled != HELD:
        return []
    return [
        f"The trace was sampled with the default mean, which holds the candidates' terms, so it is "
        f"scored with that and not with mean={mean!r}. Leave mean out, or give it to fit too."
    ]


def _approximation(origin: Origin | None) -> str:
    if origin is None or "rank" not in origin.settings:
        return "auto"
    return "exact" if origin.settings["rank"] is None else "low_rank"


def _forgotten(origin: Origin, options: dict[str, Any]) -> list[str]:
    """A note on the earlier fit's options that the call neither repeats nor replaces."""
    is_replaced = options["candidates"] is not _LEFT_OUT and not options["candidates"]
    is_listed = options["candidates"] is not _LEFT_OUT and bool(options["candidates"])
    applies = {
        "g": True,
        "candidates": options["always"] is _LEFT_OUT,
        "prior_covariance": not is_replaced and options["always"] is _LEFT_OUT,
        "always": not is_listed,
        "model_prior": True,
        "max_terms": not is_listed,
    }
    left_out = [name for name in applies if applies[name] and options[name] is _LEFT_OUT]
    names = [f"{name}=" for name in left_out if origin.specification.get(name)]
    if not names:
        return []
    return [
        f"The trace's own fit had {' and '.join(names)}, which this call leaves out, so the scores "
        "are for other candidates or priors than that fit's. Give the options again, or give them "
        "as None if that is what you want."
    ]


def _unknown_origin(posterior: xr.Dataset, analysis: Analysis, mean: Any) -> list[str]:
    """A note for a trace that may have lost its record, as by az.thin."""
    data = analysis.problem.data
    is_ours = LOG_PRIOR in posterior or "log_dprob" in posterior
    is_plain = len(data.is_factor) <= FEW_PREDICTORS and not possible_warps(data)
    if mean and not is_ours:
        return []  # the user's own model, as `marginal_likelihood` gives it
    if is_plain and (mean in ("linear", "zero") or not is_ours):
        return []
    return [
        "The trace does not record the reference that it was sampled for, so it is scored with "
        f"mean={data.mean!r} and no warps. If it is from reference_model that may be wrong, as "
        "the default reference holds the formula's terms: pass the whole trace, and thin it as in "
        "trace.isel(draw=slice(None, None, 2)). If the model is your own, give mean=."
    ]


def _draws(
    groups: Groups, values: Hyperparameters, inherited: dict[str, Any], problem: Problem
) -> Draws:
    shape = values.scale.shape

    def by_draw(group: str) -> dict[str, xr.DataArray]:
        return {
            str(name): v.transpose("chain", "draw", ...)
            for name, v in groups.get(group, xr.Dataset()).data_vars.items()
            if (v.sizes.get("chain"), v.sizes.get("draw")) == shape and v.dtype.kind in "fiub"
        }

    log_priors = [v.to_numpy().reshape(*shape, -1).sum(-1) for v in by_draw("log_prior").values()]
    if not log_priors and LOG_PRIOR in by_draw("posterior"):
        log_priors = [by_draw("posterior")[LOG_PRIOR].to_numpy()]
    latent = by_draw("posterior") | by_draw("latent")
    method = "mcmc" if values.scale.size > 1 else "fixed"
    settings: dict[str, Any] = {"method": method, "nuts_sampler": "external"} | inherited
    stats = {name: v.to_numpy() for name, v in by_draw("sample_stats").items() if v.ndim == 2}
    structure = problem.data.structure
    names = [*problem.reference.latent, *(structure.priors if structure else ())]
    return Draws(
        values,
        settings,
        latent={name: latent[name].to_numpy() for name in names if name in latent},
        sample_stats=stats,
        log_prior=np.sum(log_priors, axis=0) if log_priors else None,
        warnings=settings.pop("sampling_warnings", []),
    )


@one_blas_thread()
def evaluate(
    trace: compat.InferenceData,
    formula: str,
    data: pd.DataFrame,
    *,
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
    g: float | None = _LEFT_OUT,
    candidates: Mapping[str, str | GLM | Nonlinear | Sampled] | None = _LEFT_OUT,
    prior_covariance: Mapping[str, ArrayLike] | None = _LEFT_OUT,
    always: str | Sequence[str] | None = _LEFT_OUT,
    model_prior: str | tuple[Any, ...] | None = _LEFT_OUT,
    max_terms: int | None = _LEFT_OUT,
    search: Literal["auto", "exact", "stochastic"] | None = None,
    approximation: Literal["auto", "exact", "low_rank"] | None = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> compat.InferenceData:
    """Score candidates on any trace with `bandwidth` and `scale`, and return what `fit` does.

    The trace may be an earlier result, whole or thinned, so new candidates over the same variables
    and rows need no new sampling. The reference keeps the mean, noise and warps that it was sampled
    with. If the trace does not record them, it has `mean`, by default "constant", and no warps.
    The family, link, trials, exposure, weights, frequencies, event, levels, time, space,
    search and approximation are the earlier fit's unless given. The other arguments are those of
    `fit`. If the earlier fit had one that is left out here, there is a warning.
    """
    given = {k: value for k, value in locals().items() if k not in ("trace", "formula", "data")}
    groups = _groups(trace)
    origin = _origin(groups)
    sampled_mean, sampled_noise = _sampled_mean(groups, origin), _sampled_noise(groups, origin)
    _require_same_reference(mean, noise, sampled_mean, sampled_noise)
    # A trend in some of the predictors needs fewer rows than one in all, which is what is checked.
    is_partial = origin is not None and (origin.specification["trend"] or sampled_mean == HELD)
    options = replace(
        Options(**{name: value for name, value in given.items() if value is not _LEFT_OUT}),
        mean=None if is_partial else mean or sampled_mean,
        noise=sampled_noise if sampled_noise in ContinuousResponse.references[1:] else noise,
        approximation=_approximation(origin) if approximation is None else approximation,
    )
    options = _inherited(options, origin) if origin else options
    is_soft = bool(origin and origin.specification.get("is_soft"))
    analysis = validation.check(formula, data, options, holds=sampled_mean == HELD, is_soft=is_soft)
    problem = analysis.problem
    if origin and problem.specification.noise != sampled_noise:
        raise InputError("The trace was sampled for another kind of response. Fit this one afresh.")
    values = _values(groups["posterior"], problem.predictors)
    require_room(problem.candidates, values.scale.size)
    if origin is None:
        notes = [] if sampled_mean else _unknown_origin(groups["posterior"], analysis, mean)
    else:
        origin.require_same_data(problem)
        problem = problem.with_reference(origin.specification)
        notes = _forgotten(origin, given) + _lost_family(origin, family, options.candidates)
        notes += _unused_mean(mean, sampled_mean) + defaults.not_held(problem)
    for message in notes:
        warn(message)
    analysis = replace(analysis, problem=problem, warnings=analysis.warnings + notes)
    draws = _draws(groups, values, origin.settings if origin else {}, problem)
    if approximation is None:  # the earlier fit's, and with it the error that its chains met
        draws = replace(draws, rank_error=draws.settings.get("rank_error", 0.0))
    analysis = defaults.note_squeezed(analysis)
    return compat.to_container(announced(assemble(analysis, draws, options), analysis).groups)
