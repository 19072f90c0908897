"""Whether a file still says what was saved. HDF5's checksums cover arrays of numbers, not text."""

import hashlib
import json
from collections.abc import Mapping
from types import NoneType
from typing import Any

import numpy as np
import xarray as xr

from dprob_mcmc.results.record import REQUIRED_GROUPS, Result

_NUMBER = (int, float)
_SETTINGS: dict[str, Any] = {
    "method": {"mcmc", "eb", "fixed"},
    "shape": list,
    "table_shape": list,
    "response": str,
    "dropped_rows": int,
    "rank": (int, NoneType),
    "rank_error": _NUMBER,
    "noise_variance": _NUMBER,
    "diagnostics": (dict, NoneType),
    "warnings": list,
    "sampling_warnings": list,
    "versions": dict,
}
_SPECIFICATION: dict[str, Any] = {
    "formula": str,
    "mean": {"constant", "linear", "zero"},
    "g": (*_NUMBER, NoneType),
    "always": list,
    "candidates": (dict, NoneType),
    "prior_covariance": dict,
    "formula_rules": int,
    "logical": list,
    "warps": dict,
}


def digest(groups: Mapping[str, xr.Dataset]) -> str:
    """Of the text, single numbers and coordinates that our own functions read."""
    content = {}
    for name in (*REQUIRED_GROUPS, "calibration"):
        group = groups.get(name, xr.Dataset())
        values = {
            f"variable {key}": variable.to_numpy()
            for key, variable in group.variables.items()
            if key in group.coords or not variable.ndim or variable.dtype.kind not in "fi"
        }
        if "bandwidth" in group:
            values["origin"] = np.asarray(group["bandwidth"].attrs.get("dprob_origin", ""))
        if name in ("settings", "constant_data", "calibration"):
            values |= {f"attribute {key}": np.asarray(value) for key, value in group.attrs.items()}
        content[name] = {
            key: list(map(str, value.ravel().tolist())) for key, value in values.items()
        }
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _conforms(content: Mapping[str, Any], kinds: Mapping[str, Any]) -> bool:
    return all(
        name in content
        and (content[name] in kind if isinstance(kind, set) else isinstance(content[name], kind))
        for name, kind in kinds.items()
    )


def has_sound_settings(result: Result) -> bool:
    settings = result.settings
    return _conforms(settings, _SETTINGS) and _conforms(settings["specification"], _SPECIFICATION)


def matches_its_scores(result: Result) -> bool:
    """Whether the settings give the response, predictors and leading model that were stored."""
    problem, scores = result.problem, result.groups["scores"]
    number, label = int(scores["number"][0]), str(scores["model"].to_numpy()[0])
    return (
        problem.response_name == result.settings["response"]
        and set(problem.predictors) == set(result.groups["posterior"]["predictor"].to_numpy())
        and set(problem.space.terms) >= set(scores["term"].to_numpy())
        and problem.space.label(number) == label
    )
