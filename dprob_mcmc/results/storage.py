"""Results as netCDF files: arrays, text and JSON, and never a pickle."""

from os import PathLike
from pathlib import Path

import xarray as xr

from dprob_mcmc import compat
from dprob_mcmc.errors import InputError
from dprob_mcmc.files import expanded, replacing
from dprob_mcmc.results.record import FORMAT_VERSION, Result


def save(idata: compat.InferenceData, path: str | PathLike[str]) -> None:
    """Write a result. An existing file is replaced only once the new one is whole."""
    groups = {name: group.drop_encoding() for name, group in Result.of(idata).groups.items()}
    checksums = {
        f"/{name}": {
            key: {"fletcher32": True}
            for key, variable in group.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fi"
        }
        for name, group in groups.items()
    }
    # Written in memory first: HDF5 does not recover cleanly from a disk that fills up.
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=checksums)
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(content)


def read(path: str | PathLike[str]) -> Result:
    try:
        file = expanded(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with file, xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            if "settings" not in tree.children or "dprob_format_version" not in tree["settings"]:
                raise InputError(f"{path} is a netCDF file, but not a result of dprob-mcmc.")
            found = int(tree["settings"]["dprob_format_version"].item())
            if found > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {found}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade dprob-mcmc."
                )
            groups = {
                name: group.load().drop_encoding() for name, group in compat.to_groups(tree).items()
            }
        for group in groups.values():
            group.set_close(None)
        return Result.of(groups)
    except InputError:
        raise
    except Exception as error:  # HDF5 has many ways to fail on a damaged file
        raise InputError(
            f"{path} is not a result of dprob-mcmc, or it is truncated or damaged."
        ) from error


def load(path: str | PathLike[str]) -> compat.InferenceData:
    """Read a saved result into memory, in the container of the installed ArviZ."""
    result = read(path)
    _ = result.problem  # refuse a tampered formula now, and not at the first prediction
    return compat.to_container(result.groups)
