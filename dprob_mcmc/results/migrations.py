"""From each older format to the next. A migration changes no stored number."""

import json

import xarray as xr

from dprob_mcmc.errors import InputError

FORMAT_VERSION = 3
Groups = dict[str, xr.Dataset]


def _from_1(groups: Groups) -> Groups:
    """Upgrade format 1, which had its own rules for formulas, no warps, and only Gaussian noise."""
    settings = json.loads(groups["settings"].attrs["json"])
    settings["specification"] |= {"formula_rules": 1, "logical": [], "warps": {}, "trend": None}
    settings["specification"]["noise"] = "gaussian"
    settings["table_shape"] = list(groups["constant_data"]["table"].shape)
    changed = {"settings": groups["settings"].assign_attrs(json=json.dumps(settings))}
    if (test := groups.get("calibration")) is not None and "simulation" not in test.attrs:
        p_values = json.dumps({"mean": float(test.attrs["p_value"])})
        changed["calibration"] = test.assign_attrs(simulation="gaussian", p_values=p_values)
    return groups | changed


def _from_2(groups: Groups) -> Groups:
    """Upgrade format 2: its reference held no terms, and curves and sampled models had formulas."""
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


_MIGRATIONS = {1: _from_1, 2: _from_2}


def migrate(groups: Groups, source: str = "The result") -> Groups:
    """The groups in the current format. Those given are left as they are."""
    stored = int(groups["settings"]["dprob_format_version"].item())
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {stored}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade dprob-mcmc."
        )
    for version in range(stored, FORMAT_VERSION):
        groups = _MIGRATIONS[version](groups)
        groups["settings"] = groups["settings"].assign(dprob_format_version=version + 1)
    return groups
