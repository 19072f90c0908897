import json
from pathlib import Path

import exchange
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, QUIET, fixed

import dprob_mcmc as dp
from dprob_mcmc.results.migrations import FORMAT_VERSION
from dprob_mcmc.support import compat


@pytest.fixture
def saved(tmp_path):
    idata, path = fixed(exchange.FORMULA, exchange.data()), tmp_path / "résultat.nc"
    dp.save(idata, path)
    return idata, path


def test_save_load_and_save_again(saved):
    idata, path = saved
    dp.save(dp.load(path), path)
    loaded, new = dp.load(path), exchange.data(5, seed=1)
    assert type(loaded) is type(idata)
    np.testing.assert_array_equal(exchange.answers(loaded, new), exchange.answers(idata, new))
    for name, group in compat.to_groups(idata).items():
        xr.testing.assert_identical(compat.to_groups(loaded)[name], group)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "version",
    [*range(1, FORMAT_VERSION + 1), "2_flexible", "2_counts", "2_mixed", "3_ordinal", "3_hurdle"],
)
def test_a_file_of_each_format_opens_and_can_be_saved_again(version, tmp_path):
    path = DATA / f"format_{version}.nc"
    exchange.read(path)
    dp.save(dp.load(path), tmp_path / "again.nc")
    exchange.read(tmp_path / "again.nc")


def test_a_migration_keeps_every_stored_value():
    stored = xr.load_datatree(DATA / "format_1.nc", engine="h5netcdf")
    idata = dp.load(DATA / "format_1.nc")
    groups = compat.to_groups(idata)
    assert set(groups) == set(stored.children)
    for name in set(groups) - {"settings"}:
        xr.testing.assert_equal(groups[name], stored[name].to_dataset())
    assert groups["settings"]["dprob_format_version"] == FORMAT_VERSION
    assert groups["calibration"].attrs["p_value"] == stored["calibration"].attrs["p_value"]
    assert "assumes normal noise" in " ".join(dp.describe(idata).split())
    assert dp.describe(stored) == dp.describe(idata)  # one that ArviZ opened, and not we
    again = dp.evaluate(idata, exchange.FORMULA, exchange.data(), **QUIET)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata))


@pytest.mark.parametrize(
    ("old", "new"),
    [('"g": null', '"g": 4.00'), ('"constant"', '"linear"  '), ("high", "hugh"), ("b:f", "b:g")],
)
def test_damaged_text_is_noticed(saved, old, new):
    _, path = saved
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(dp.InputError, match="damaged"):
        dp.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"mcmc"', '"mcmd"'),
        ('"constant"', '"constamt"'),
        ('"warnings"', '"warnimgs"'),
        ('b:f", "mean', 'b+f", "mean'),
    ],
)
def test_so_is_damage_to_the_settings_of_format_1(tmp_path, old, new):
    path = tmp_path / "old.nc"
    path.write_bytes((DATA / "format_1.nc").read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(dp.InputError, match="damaged"):
        dp.load(path)


def test_a_file_that_went_through_xarray_and_gained_a_verdict_loads(saved):
    _, path = saved
    tree = xr.load_datatree(path, engine="h5netcdf")
    found = dp.calibrate(tree, replicates=19, random_seed=0, **QUIET)
    tree.to_netcdf(path, engine="h5netcdf")
    assert dp.load(path)["calibration"].attrs["p_value"] == found.p_value


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_save_leaves_the_old_file(saved, monkeypatch, failure):
    idata, path = saved
    before = path.read_bytes()

    def write_half(self, content):
        self.write_text("half")
        raise failure

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(failure):
        dp.save(idata, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("call", ["b.to_csv(f[0])", "np.savetxt(f[0], b)", "np.negative(b)"])
def test_a_stored_formula_cannot_run_code(saved, tmp_path, monkeypatch, call):
    """Formulaic would run these. The first two write a file that is named by a level of `f`."""
    idata, path = saved
    monkeypatch.chdir(tmp_path)
    groups = compat.to_groups(idata)
    content = json.loads(groups["settings"].attrs["json"])
    content["specification"]["formula"] += f" + {call}"
    groups["settings"] = groups["settings"].assign_attrs(json=json.dumps(content))
    dp.save(groups, path)  # with a digest that vouches for it
    with pytest.raises(dp.InputError, match=r"changed after it was saved.*formula"):
        dp.load(path)
    assert list(tmp_path.iterdir()) == [path]


def test_foreign_damaged_and_newer_files(saved, tmp_path):
    idata, path = saved
    other, content = tmp_path / "other.nc", path.read_bytes()
    with pytest.raises(dp.InputError, match="No such file"):
        dp.load(other)
    xr.Dataset({"x": 1}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(dp.InputError, match="not a result of dprob-mcmc"):
        dp.load(other)
    value = idata["scores"]["log_dprob"].to_numpy().ravel()[0].tobytes()
    for damaged in (
        b"",
        b"a,b\n1,2\n",
        content[: len(content) // 2],
        content.replace(value, bytes(8)),
    ):
        other.write_bytes(damaged)
        with pytest.raises(dp.InputError, match="truncated or damaged"):
            dp.load(other)
    with h5py.File(path, "r+") as file:
        file["settings/dprob_format_version"][()] = 99
    with pytest.raises(dp.InputError, match=r"format version 99.*Upgrade"):
        dp.load(path)
