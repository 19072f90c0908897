"""Where a table comes from: paths, open files, archives, code pages and other programs."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from readers import X, Y, lines, read, values, workbook

import dprob_mcmc as dp
from dprob_mcmc.data.columns import as_frame
from dprob_mcmc.problem.preparation import prepare
from dprob_mcmc.support import limits

PLAIN = {"x": X, "y": Y}
TEXT = lines("x,y", X, Y)


def zipped(content, names=("data/table.csv", "__MACOSX/._table.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


def test_open_files_are_read_from_where_they_stand_and_left_open():
    for file in (io.StringIO(f"a,b\n{TEXT}"), io.BytesIO(f"a,b\n{TEXT}".encode())):
        file.readline()
        assert dp.read_table(file).to_dict("list") == PLAIN
        assert not file.closed


def test_paths_may_start_from_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("table.csv", "~old.csv"):
        (tmp_path / name).write_text(TEXT)
    assert dp.read_table("~/table.csv").to_dict("list") == PLAIN
    assert dp.read_table("~old.csv").to_dict("list") == PLAIN


def test_what_is_no_readable_file():
    closed = io.StringIO(TEXT)
    closed.close()
    for source, message in [
        (closed, "closed file"),
        (3, "a path or an open file, not 3"),
        (io.TextIOWrapper(io.BytesIO(b"\xe9,y\n1,2\n"), "utf-8"), "opened as utf-8 text"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            dp.read_table(source)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(pack, monkeypatch):
    assert read(pack(TEXT.encode())).to_dict("list") == PLAIN
    assert read(pack(workbook([["x", "y"], *zip(X, Y, strict=True)]))).to_dict("list") == PLAIN
    with pytest.raises(dp.InputError, match=r"cannot be unpacked|not a readable"):
        read(pack(TEXT.encode())[:-12])
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(dp.InputError, match="when unpacked"):
        read(pack(TEXT.encode() * 100))


def test_an_archive_of_several_files_is_refused():
    with pytest.raises(dp.InputError, match=r"'a.csv', 'b.csv'. Unpack the one"):
        read(zipped(TEXT, ["a.csv", "b.csv"]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1252", name) for name in ("Größe", "°C", "µg/m³", "año", "€", "ação", "Ø")),
        *(("gb18030", name) for name in ("身高", "男", "年龄", "温度(℃)", "体重kg")),
    ],
)
def test_one_word_is_enough_to_tell_the_code_page(encoding, name):
    table = read(f"{name},y\n1,2\n".encode(encoding), f"read as {encoding}")
    assert table.to_dict("list") == {name: [1], "y": [2]}


def test_cells_padded_with_nul():
    assert values(read("site,y\na\0\0,1\nb\0,2\n")["site"]) == ["a", "b"]


SURVEY = pd.DataFrame({"y": [1.5, np.nan, 2.5, 4], "dose": [2.0, 1, np.nan, 3]})
LABELS = {1: "low", 2: "mid", 3: "high"}


@pytest.fixture(params=["Stata 114", "Stata 118", "SPSS"])
def labelled(request, tmp_path):
    def write(labels):
        path, labels = tmp_path / "survey", {"dose": labels}
        if request.param == "SPSS":
            pyreadstat.write_sav(SURVEY, path, variable_value_labels=labels)
        else:
            version = int(request.param[-3:])
            SURVEY.to_stata(path, write_index=False, value_labels=labels, version=version)
        return path.read_bytes()

    return write


def test_value_labels_are_levels_in_the_order_of_their_codes(labelled):
    table = read(labelled(LABELS))
    assert values(table["y"]) == [1.5, None, 2.5, 4]
    assert values(table["dose"]) == ["mid", "low", None, "high"]
    assert list(table["dose"].cat.categories) == ["low", "mid", "high"]
    assert values(read(labelled(LABELS), numbers=["dose"])["dose"]) == [2, 1, None, 3]


def test_a_few_labels_leave_a_column_numeric(labelled):
    content = labelled({3: "refused"})
    assert values(read(content, "'refused' for 3.*read as numbers")["dose"]) == [2, 1, None, 3]
    assert values(read(content, text=["dose"])["dose"]) == ["2", "1", None, "refused"]


def test_codes_that_share_a_label_stay_apart(labelled):
    assert dp.read_table(io.BytesIO(labelled(LABELS | {2: "low"})))["dose"].nunique() == 3


def test_a_truncated_file_is_refused(labelled):
    with pytest.raises(dp.InputError, match=r"not a readable (Stata|SPSS) file"):
        read(labelled(LABELS)[:150])


def test_missing_values_that_spss_declares(tmp_path):
    pyreadstat.write_sav(SURVEY, tmp_path / "survey.sav", missing_ranges={"dose": [3]})
    assert values(dp.read_table(tmp_path / "survey.sav")["dose"]) == [2, 1, None, None]


def test_parquet_keeps_its_types_and_a_named_index():
    columns = {
        "site": ["NA", "01", "b"],
        "code": [2**60 + 1, None, 3],
        "level": ["z", "a", "z"],
    }
    frame = pd.DataFrame(columns, dtype=object).astype({"level": pd.CategoricalDtype(["z", "a"])})
    table = read(frame.set_index("site").to_parquet())
    assert {name: values(column) for name, column in table.items()} == columns
    assert list(table["level"].cat.categories) == ["z", "a"]


@pytest.mark.parametrize(
    ("module", "start"), [("pyreadstat", b"$FL2"), ("pyarrow.parquet", b"PAR1\x15")]
)
def test_a_missing_reader_names_the_extra(module, start, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dp.InputError, match=r"pip install 'dprob-mcmc\[formats\]'"):
        read(start)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_polars_frame_gives_the_rows_of_its_pandas_twin(lazy):
    columns = {
        "x": [None, *X[1:]],
        "count": [1, None, 3, 1, 5, 2, 2, 4],
        "ok": [True, False, None, True, False, True, True, False],
        "site": list("abababba"),
        "dose": ["low", "high"] * 4,
        "y": Y,
    }
    twin = pd.DataFrame(columns).astype(
        {"ok": "boolean", "dose": pd.CategoricalDtype(["low", "high"])}
    )
    frame = pl.DataFrame(columns, strict=False).cast({"dose": pl.Enum(["low", "high"])})
    found = prepare("y ~ .", as_frame(frame.lazy() if lazy else frame), {}).frame
    pd.testing.assert_frame_equal(found, prepare("y ~ .", as_frame(twin), {}).frame)
    assert values(found["y"]) == Y[3:]
