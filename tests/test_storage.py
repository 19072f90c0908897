import json
from pathlib import Path

import exchange
import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import DATA, fixed

import dprob_mcmc as dp
from dprob_mcmc import compat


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


def test_a_file_of_format_1_opens():
    exchange.read(DATA / "format_1.nc")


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


def test_a_stored_formula_cannot_run_code(saved, tmp_path):
    _, path = saved
    marker = tmp_path / "marker"
    with h5py.File(path, "r+") as file:
        content = json.loads(file["settings"].attrs["json"])
        content["specification"]["formula"] = f"y ~ b + I(open({str(marker)!r}, 'w'))"
        file["settings"].attrs["json"] = json.dumps(content)
    with pytest.raises(dp.InputError, match="formula cannot hold"):
        dp.load(path)
    assert not marker.exists()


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
        file["settings/dprob_format_version"][()] = 2
    with pytest.raises(dp.InputError, match=r"format version 2.*Upgrade"):
        dp.load(path)
