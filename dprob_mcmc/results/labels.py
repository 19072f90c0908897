"""The `rows` group: the labels that the user's table gave to the rows in use."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr


def _name(name: object) -> object:
    return name if name is None or type(name) is int else str(name)


def rows_group(index: pd.Index) -> xr.Dataset:
    """Store each level of an index, as numbers or else as text, with its name and its type."""
    variables, levels = {}, []
    for place in range(index.nlevels):
        level = index.get_level_values(place)
        if isinstance(level.dtype, pd.CategoricalDtype | np.dtypes.ObjectDType):
            level = pd.Index(level.tolist(), name=level.name, tupleize_cols=False)
        is_number = isinstance(level.dtype, np.dtype) and level.dtype.kind in "iuf"
        texts = level if is_number else [json.dumps(str(label)) for label in level]
        variables[f"level_{place}"] = "row", np.array(texts, None if is_number else object)
        levels.append({"name": _name(level.name), "type": str(level.dtype)})
    return xr.Dataset(variables, attrs={"json": json.dumps(levels)})


def _level(values: np.ndarray, name: object, kind: str) -> pd.Index:
    if values.dtype.kind in "iuf":
        return pd.Index(values, name=name)
    labels = pd.Index(list(map(json.loads, values)), name=name)
    if kind.startswith(("datetime", "timedelta", "period", "Int", "Float")):
        with suppress(TypeError, ValueError):  # they then stay text
            return labels.astype(kind)
    return labels


def labels_from(group: xr.Dataset) -> pd.Index:
    """Read back what `rows_group` stored."""
    levels = [
        _level(group[f"level_{place}"].to_numpy(), level["name"], level["type"])
        for place, level in enumerate(json.loads(group.attrs["json"]))
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
