"""What a trace was sampled for. It travels with the draws, for `evaluate` to check and reuse."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from dprob_mcmc.dependence.settings import DependenceSettings
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats

NAME = "dprob_origin"
_SPECIFICATION = ["noise", "mean", "warps", "trend", "g", "always", "family", "is_soft"]
_SPECIFICATION += ["model_prior", "max_terms", "weights", "basis", "search", "kinds", "held"]
_SPECIFICATION += ["dependence", "frequencies", "are_subsets"]
_SETTINGS = ["method", "nuts_sampler", "tune", "random_seed", "starts", "bandwidth_prior"]
_SETTINGS += ["scale_prior", "sampling_warnings", "constants", "rank", "rank_error", "step"]


def _moments(values: Floats, is_factor: bool, response: Floats) -> list[float]:
    """A few numbers that change with a predictor's values, but not with the order of the rows."""
    if not is_factor:
        return [float(np.mean(x)) for x in (values, values**2, np.sqrt(values), values * response)]
    codes = values.astype(int)
    shares, sums = (np.bincount(codes, weights) / len(codes) for weights in (None, response))
    return [float(shares @ shares), float(sums @ sums), float(shares @ sums), -1.0]


def _standardised(data: Data) -> Floats:
    """The response, or its proportions if every row has the same number of events."""
    values = data.y if np.ptp(data.y) else data.y / data.response.trials
    return (values - values.mean()) / values.std()


@dataclass(frozen=True)
class Origin:
    """The options that a trace was sampled under, and a few numbers that identify its data."""

    specification: dict[str, Any]
    response: list[float]
    predictors: dict[str, list[float]]
    settings: dict[str, Any] = field(default_factory=dict)
    sizes: list[float] = field(default_factory=list)
    """A few sums of the trials, the offsets, the weights and how the rows are related."""

    @classmethod
    def of(cls, problem: Problem, settings: Mapping[str, Any]) -> Self:
        data, specification = problem.data, asdict(problem.specification)
        standard = _standardised(data)
        moments = map(partial(_moments, response=standard), data.unit.T, data.is_factor)
        sizes = data.response.exposures + ([] if data.root_weight is None else [data.root_weight])
        if structure := data.structure:
            sizes = [*sizes, structure.covariance(structure.centre, data.root).solve(standard)]
        return cls(
            {key: specification[key] for key in _SPECIFICATION}
            | {key: list(specification[key] or []) for key in ("candidates", "prior_covariance")}
            | ({"candidates": []} if specification["are_subsets"] else {}),
            [data.rows, float(data.y.mean()), float(data.y.std()), float(np.abs(standard).mean())],
            dict(zip(problem.predictors, moments, strict=True)),
            {key: settings[key] for key in _SETTINGS if key in settings},
            [float(np.mean(size * by)) for size in sizes for by in (1, size, standard)],
        )

    @property
    def family(self) -> tuple[str | None, str | None] | None:
        """The fit's family and link, each None if it was left out of a fit to a continuous
        response. The whole is None if the record is too old to say."""
        if discrete := self.specification.get("family"):
            return discrete["name"], discrete["link"]
        kinds = self.specification.get("kinds", {}).values()
        for kind in kinds:
            if "asked" in kind:
                return kind["asked"]["family"], kind["asked"]["link"]
        return None if any(kind["kind"] == "glm" for kind in kinds) else (None, None)

    @property
    def related(self) -> DependenceSettings | None:
        """How the reference's rows were related, if they were."""
        stored = self.specification.get("dependence")
        return DependenceSettings(**stored) if stored and not stored["is_conditional"] else None

    def without_candidates(self) -> Self:
        return replace(self, specification=self.specification | {"candidates": []})

    def to_text(self) -> str:
        return json.dumps(asdict(self), default=lambda value: value.tolist())

    def attached(self, posterior: xr.Dataset) -> xr.Dataset:
        """Put it on the bandwidths: ArviZ's thinning drops other groups and group attributes."""
        bandwidth = posterior["bandwidth"].assign_attrs({NAME: self.to_text()})
        return posterior.assign(bandwidth=bandwidth)

    def to_numbers(self) -> Any:
        """Encode the record as numbers for `pm.Data`, which holds no text."""
        return np.frombuffer(self.to_text().encode(), dtype=np.uint8).astype(np.int16)

    @classmethod
    def find(cls, groups: Mapping[str, xr.Dataset]) -> Self | None:
        """The record that a trace carries, if it has one."""
        text = groups["posterior"].get("bandwidth", xr.DataArray()).attrs.get(NAME)
        if not text and NAME in groups.get("constant_data", {}):
            text = groups["constant_data"][NAME].to_numpy().astype(np.uint8).tobytes().decode()
        return cls(**json.loads(text)) if text else None

    def require_same_data(self, problem: Problem) -> None:
        """Refuse a problem whose data are not those that the trace was sampled for."""
        new = self.of(problem, {})
        if self.specification.get("weights") != new.specification["weights"]:
            raise InputError("The trace was fitted with other weights. Fit these afresh.")
        ours, theirs = (origin.related and origin.related.describe() for origin in (self, new))
        if ours != theirs:
            raise InputError(
                f"The trace was fitted with {ours or 'independent rows'}, and this call has "
                f"{theirs or 'independent rows'}. Give the same, or fit these afresh."
            )
        _, centre, spread, _ = self.response
        tolerance = [0, 1e-7 * (spread + abs(centre)), 1e-6 * spread, 1e-6]
        if (np.abs(np.subtract(self.response, new.response)) > tolerance).any():
            raise InputError(
                "The trace was fitted to another response or other rows, or to another scale of "
                "the response than these candidates need. Fit these data afresh."
            )
        if len(self.sizes) != len(new.sizes) or not np.allclose(self.sizes, new.sizes):
            raise InputError(
                "The trace was fitted to other trials, offsets or weights, or to other groups, "
                "times or places. Fit these afresh."
            )
        if self.predictors.keys() != new.predictors.keys():
            raise InputError(
                f"The trace has bandwidths for {quoted(self.predictors)}, but the predictors are "
                f"{quoted(new.predictors)}."
            )
        if changed := [
            name
            for name, moments in new.predictors.items()
            if not np.allclose(self.predictors[name], moments, rtol=0, atol=1e-6)
        ]:
            raise InputError(
                f"The trace was fitted to other values of {quoted(changed)}, so its bandwidths do "
                "not apply to these. Fit these data afresh."
            )
