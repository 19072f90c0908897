"""Whether a file still says what was saved. HDF5's checksums cover arrays of numbers, not text."""

import hashlib
import json
from collections.abc import Mapping
from types import NoneType
from typing import Any

import numpy as np
import xarray as xr

from dprob_mcmc.reference.data import HELD
from dprob_mcmc.reference.kinds import REFERENCES
from dprob_mcmc.results.migrations import Groups
from dprob_mcmc.results.record import HURDLE, NESTED, Result

_DIGEST = "dprob_sha256"
_SEALED = (
    "scores",
    "constant_data",
    "calibration",
    "settings",
    "clues",
    "rows",
    "improvement",
    HURDLE,
)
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
    "mean": {"constant", "linear", "zero", HELD},
    "g": (*_NUMBER, NoneType),
    "always": list,
    "candidates": (dict, NoneType),
    "prior_covariance": dict,
    "formula_rules": int,
    "logical": list,
    "warps": dict,
    "trend": (list, NoneType),
    "held": (dict, NoneType),
    "noise": set(REFERENCES),
}


def _digest(group: xr.Dataset) -> str:
    """Hash a group's text, coordinates and single numbers, in any order along an axis."""
    values = {
        f"variable {key}": variable.to_numpy()
        for key, variable in group.variables.items()
        if key in group.coords or not variable.ndim or variable.dtype.kind not in "fi"
    }
    attributes = group.attrs.keys() - {_DIGEST}
    values |= {f"attribute {key}": np.asarray(group.attrs[key]) for key in attributes}
    content = {key: sorted(map(str, value.ravel().tolist())) for key, value in values.items()}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def sealed(groups: Groups) -> Groups:
    """The groups, with a digest on each one whose text matters."""
    names = (name for name in groups if name.rpartition(NESTED)[2] in _SEALED)
    digests = {name: {_DIGEST: _digest(groups[name])} for name in names}
    return groups | {name: groups[name].assign_attrs(digest) for name, digest in digests.items()}


def unseal(groups: Groups) -> bool | None:
    """Take the digests off, and say whether they held. None if the settings have none."""
    stored = {name: group.attrs.pop(_DIGEST, None) for name, group in groups.items()}
    if any(digest != _digest(groups[name]) for name, digest in stored.items() if digest):
        return False
    return True if stored["settings"] else None


def _conforms(content: Mapping[str, Any], kinds: Mapping[str, Any]) -> bool:
    return all(
        name in content
        and (content[name] in kind if isinstance(kind, set) else isinstance(content[name], kind))
        for name, kind in kinds.items()
    )


def has_sound_settings(result: Result) -> bool:
    """Whether every setting that a result needs is there, and of the right type."""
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
