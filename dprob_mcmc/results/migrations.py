"""From each older format to the next. A migration changes no stored number."""

import json
from collections.abc import Callable

import xarray as xr

from dprob_mcmc.errors import InputError

FORMAT_VERSION = 3
Groups = dict[str, xr.Dataset]


def _from_1(groups: Groups) -> Groups:
    """Format 1 had its own rules for formulas, no warps, and only Gaussian noise."""
    settings = json.loads(groups["settings"].attrs["json"])
    settings["specification"] |= {"formula_rules": 1, "logical": [], "warps": {}, "trend": None}
    settings["specification"]["noise"] = "gaussian"
    settings["table_shape"] = list(groups["constant_data"]["table"].shape)
    changed = {"settings": groups["settings"].assign_attrs(json=json.dumps(settings))}
    if (found := groups.get("calibration")) is not None and "simulation" not in found.attrs:
        p_values = json.dumps({"mean": float(found.attrs["p_value"])})
        changed["calibration"] = found.assign_attrs(simulation="gaussian", p_values=p_values)
    return groups | changed


def _from_2(groups: Groups) -> Groups:
    """Format 2's reference held no terms, and its curves and sampled models had formulas."""
    settings = json.loads(groups["settings"].attrs["json"])
    specification = settings["specification"]
    specification["held"] = None
    for label, kind in specification.get("kinds", {}).items():
        if kind["kind"] in ("nonlinear", "sampled"):
            from dprob_mcmc.formulas.formula import parse  # slow, and seldom needed

            names = list(map(str, groups["constant_data"]["column"].to_numpy()))
            formula = parse(specification["candidates"][label], names)
            kind["response"] = formula.response and formula.response.source
            kind["variables"], specification["candidates"][label] = formula.variables, None
    return groups | {"settings": groups["settings"].assign_attrs(json=json.dumps(settings))}


_MIGRATIONS: dict[int, Callable[[Groups], Groups]] = {1: _from_1, 2: _from_2}


def migrate(groups: Groups, source: str = "The result") -> Groups:
    """The groups in the current format. Those given are left as they are."""
    found = int(groups["settings"]["dprob_format_version"].item())
    if found > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {found}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade dprob-mcmc."
        )
    for version in range(found, FORMAT_VERSION):
        groups = _MIGRATIONS[version](groups)
        groups["settings"] = groups["settings"].assign(dprob_format_version=version + 1)
    return groups
