"""Random tables, written by other libraries, come back whole and without a warning."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from readers import read, values
from statsmodels import datasets

NAMES = ["x", "dose (mg)", "Größe", "Solar.R", "a, b", "身高", "n", "total", "% fat", "x;y", "T"]
LABELS = ["north", "a b", "Na", "None", "St. Ives, Kent", 'the "old" one', "é", "N", "Max", "a;b"]


def random_table(rng):
    rows = int(rng.integers(6, 40))
    kinds = [
        lambda: rng.normal(size=rows) * 10.0 ** rng.integers(-8, 9),
        lambda: rng.lognormal(2, 1.5, rows).round(rng.choice([1, 2, 4])),
        lambda: rng.poisson(10.0 ** rng.integers(0, 7), rows),
        lambda: np.resize(np.arange(rng.integers(2, 6)) * rng.choice([1, 10]), rows),
        lambda: rng.choice(["south", *rng.choice(LABELS, 3)], rows),
    ]
    names = rng.choice(NAMES, rng.integers(1, 6), replace=False)
    table = pd.DataFrame({str(name): kinds[rng.integers(len(kinds))]() for name in names})
    return table.mask(rng.random(table.shape) < 0.05).assign(y=rng.normal(size=rows))


def assert_same(found, table, rtol=0):
    assert list(found) == list(table)
    for name, column in table.items():
        if column.dtype.kind in "if":
            np.testing.assert_allclose(found[name].to_numpy(float), column, rtol=rtol)
        else:
            assert values(found[name]) == values(column)


@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"index": True},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "na_rep": "NA"},
        {"sep": "\t", "decimal": ",", "na_rep": "#N/A"},
        {"sep": " ", "na_rep": "NA"},
        {"sep": "|", "quoting": csv.QUOTE_ALL},
        {"index": True, "quoting": csv.QUOTE_NONNUMERIC},
        {"sep": " ", "index": True, "index_label": False, "quoting": csv.QUOTE_NONNUMERIC},
    ],
    ids=str,
)
def test_text(dialect):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        table = random_table(rng)
        ending = str(rng.choice(["\n", "\r\n", "\r"]))
        text = table.to_csv(**{"index": False} | dialect, lineterminator=ending)
        content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert_same(read(gzip.compress(content) if seed % 4 == 0 else content), table)


@pytest.mark.parametrize("seed", range(4))
def test_workbooks_and_typed_files(seed, tmp_path):
    table, book = random_table(np.random.default_rng(seed)), io.BytesIO()
    table.to_excel(book, index=seed % 2 == 0, startrow=seed % 3, engine="openpyxl")
    assert_same(read(book.getvalue()), table, rtol=1e-15)  # a workbook keeps 16 digits
    assert_same(read(table.to_parquet()), table)
    table = table.set_axis([f"v{i}" for i in range(table.shape[1])], axis="columns")
    table.to_stata(tmp_path / "table.dta", write_index=False, version=118)
    pyreadstat.write_sav(table, tmp_path / "table.sav")
    for path in tmp_path.iterdir():
        assert_same(read(path.read_bytes()), table)


@pytest.mark.parametrize(
    "name", ["copper", "grunfeld", "longley", "macrodata", "scotland", "stackloss", "statecrime"]
)
def test_textbook_data_raise_no_alarm(name):
    table = getattr(datasets, name).load_pandas().data
    for dialect in ({}, {"sep": ";", "decimal": ","}):
        assert_same(read(table.to_csv(index=False, **dialect)), table)
