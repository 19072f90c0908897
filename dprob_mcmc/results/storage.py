"""Results as netCDF files: arrays, text and JSON, and never a pickle."""

from os import PathLike
from pathlib import Path
from typing import BinaryIO

import xarray as xr

from dprob_mcmc.errors import InputError
from dprob_mcmc.results import integrity
from dprob_mcmc.results.migrations import migrate
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat
from dprob_mcmc.support.files import expanded, replacing


def save(idata: compat.InferenceData, path: str | PathLike[str]) -> None:
    """Write a result. An existing file is replaced only once the new one is whole."""
    result = Result.of(idata, has_parts=True)
    groups = {name: group.drop_encoding() for name, group in result.groups.items()}
    if "candidates" in groups:  # without their adapters
        groups["candidates"] = groups["candidates"].drop_attrs()
    checksums = {
        f"/{name}": {
            key: {"fletcher32": True}
            for key, variable in group.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fi"
        }
        for name, group in groups.items()
    }
    # Written in memory first: HDF5 does not recover cleanly from a disk that fills up.
    tree = xr.DataTree.from_dict(integrity.sealed(groups))
    content = tree.to_netcdf(engine="h5netcdf", encoding=checksums)
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(content)


def _groups(file: BinaryIO, path: str | PathLike[str]) -> dict[str, xr.Dataset]:
    with file, xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
        if "settings" not in tree.children or "dprob_format_version" not in tree["settings"]:
            raise InputError(f"{path} is a netCDF file, but not a result of dprob-mcmc.")
        stored = compat.to_groups(tree)
        groups = {name: group.load().drop_encoding() for name, group in stored.items()}
    for group in groups.values():
        group.set_close(None)
    return groups


def _rebuild(result: Result, path: str | PathLike[str]) -> None:
    """Refuse a tampered formula now, and not at the first prediction."""
    try:
        _ = result.problem
    except InputError as error:
        raise InputError(f"{path} is damaged, or was changed after it was saved. {error}") from None


def read(path: str | PathLike[str], *, rebuild: bool = False) -> Result:
    """Read and verify a file. The slow rebuilding of its designs is done only if it is asked for,
    or if no digest vouches for them."""
    try:
        file = expanded(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        groups = _groups(file, path)
        is_vouched = integrity.unseal(groups)
        result = Result.of(migrate(groups, str(path)), has_parts=True)
        is_sound = integrity.has_sound_settings(result)
        if is_sound and (rebuild or not is_vouched):
            _rebuild(result, path)
            is_sound = is_vouched or (is_vouched is None and integrity.matches_its_scores(result))
    except InputError:
        raise
    except Exception as error:  # HDF5 has many ways to fail on a damaged file
        raise InputError(
            f"{path} is not a result of dprob-mcmc, or it is truncated or damaged."
        ) from error
    if not is_sound:
        raise InputError(
            f"{path} is damaged: its settings or labels are not those it was saved with."
        )
    return result


def load(path: str | PathLike[str]) -> compat.InferenceData:
    """Read a saved result of any format into memory, in the container of the installed ArviZ."""
    return compat.to_container(read(path, rebuild=True).groups)
