"""Each file gives the clean table, or a message with the cause and the option that settles it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dprob_mcmc as dp
from dprob_mcmc.support import limits

CLEAN = pd.DataFrame(
    {
        "durée (s)": [1.5, -2.25, 1234.5, np.nan],
        "Solar.R": [10, 20, 30, 40],
        "group": ["a", "None", "a b", "a"],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dp.read_table(path, **options)

    return read


VARIANTS = {
    "plain": TEXT,
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": TEXT.replace(",", "\t"),
    "old Mac": TEXT.replace("\n", "\r"),
    "semicolons": GERMAN,
    "grouped": GERMAN.replace("1234,5", "1.234,5"),
    "grouped in English": TEXT.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trial of May, final\n\n" + TEXT,
    "padded title": "Trial;;\n;;\n" + GERMAN,
    "comment": "# a, b, c\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in TEXT.splitlines()),
    "spaces": TEXT.replace(",", " ,\xa0").replace("\n", " \n"),
    "write.csv": CLEAN.set_axis(list("1234")).to_csv(quoting=2),
    "write.table": CLEAN.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "decomposed accents": TEXT.replace("é", "e\u0301"),
    "minus sign": TEXT.replace("-", "\u2212"),
    "full-width digits": TEXT.replace("1.5", "\uff11\uff0e\uff15"),
    "note": TEXT + "\nSource: the lab\n",
    **{
        f"missing {m}": TEXT.replace("\n,", f"\n{m},")
        for m in ("NA", "N/A", "#N/A", "NaN", ".", "-", "NULL", "?")
    },
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_table(read, name):
    pd.testing.assert_frame_equal(read(VARIANTS[name]), CLEAN, check_dtype=False)


def test_a_guessed_code_page_is_announced_and_can_be_overruled(read):
    content = "Возраст,Давление\n1,2\n3,4\n".encode("cp1251")
    with pytest.warns(dp.DProbWarning, match=r"not UTF-8.*--encoding"):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["Возраст", "Давление"]


def test_a_totals_row_is_not_data(read):
    with pytest.warns(dp.DProbWarning, match=r"Row 5.*total"):
        assert list(read("site,y\na,1\nb,2\nc,3\nTotal,6\n")["y"]) == [1, 2, 3]


BODY = pd.DataFrame(
    {"x": [1.5, 2.25, 4, 3, 2, 5.5, 1], "y": [9, 7, 8, 12, 10, 9, 6], "site": list("abababa")}
)


@pytest.mark.parametrize(
    "footer",
    [
        [[19.25, 61, "Total"]],
        [[19.25, 61, ""]],
        [["", 61, ""]],
        [[2.75, 61, "Razem"]],
        [[2.75, 8.71, "Moyenne"]],
        [[7, 7, "n"], [2.75, 8.7, "Mean"], [1.56, 1.98, "SD"], ["Source: the lab", "", ""]],
    ],
)
@pytest.mark.parametrize("locale", [{}, {"sep": ";", "decimal": ","}])
def test_summaries_are_known_by_their_numbers(read, footer, locale):
    rows = [pd.DataFrame([row]).to_csv(index=False, header=False, **locale) for row in footer]
    with pytest.warns(dp.DProbWarning, match="Row 9.*left out"):
        table = read(BODY.to_csv(index=False, **locale) + "".join(rows))
    pd.testing.assert_frame_equal(table, BODY, check_dtype=False)


@pytest.mark.parametrize("row", ["3.5,11,Max", "3.5,11,Average", "2.75,9,b", "50,900,a", "3,61,a"])
def test_a_last_observation_is_kept(read, row):
    assert len(read(BODY.to_csv(index=False) + row)) == 8


@pytest.mark.parametrize("cells", [("12%", "0", "15"), ("$12", "3", "€15")])
def test_mixed_units_get_a_warning(read, cells):
    with pytest.warns(dp.DProbWarning, match=r"'a'.*mixes units.*row 2.*row 4"):
        read("a,b\n" + "".join(f"{cell},1\n" for cell in cells))


def test_one_column_and_one_row(read):
    assert list(read("x\n1.5\n2\n")["x"]) == [1.5, 2]
    assert list(read("x\n1,5\n2,5\n")["x"]) == [1.5, 2.5]
    assert list(read("dose mg\n1\n2\n")) == ["dose mg"]
    assert read("x;f\n1,5;a\n").to_dict("list") == {"x": [1.5], "f": ["a"]}


def test_dates_with_dots_are_not_broken_numbers(read):
    assert list(read("day;y\n01.02.2024;1,5\n2.2.2024;2\n")["day"]) == ["01.02.2024", "2.2.2024"]


def test_percentages_currency_and_truth(read):
    table = read('p,cost,ok\n12%,"$1,200.50",TRUE\n7.5%,($3.00),false\n')
    assert table.to_dict("list") == {
        "p": [0.12, 0.075],
        "cost": [1200.5, -3.0],
        "ok": [True, False],
    }


@pytest.mark.parametrize(
    ("content", "message", "options", "first_value"),
    [
        (
            "x;y\n1.234;1\n2.500;2\n",
            "'x'.*decimal mark or a thousands.*--decimal",
            {"decimal": ","},
            1234,
        ),
        ('x,y\n"1,234",1\n"2,500",2\n', "--decimal", {"decimal": "."}, 1234),
        ("x,y\n1,2\noops,3\n4,5\n", "'x'.*row 3 of the file holds 'oops'", {"text": ["x"]}, "1"),
        ("2019,2020\n1,2\n3,4\n", "--header-row", {"header_row": 1}, 1),
        (b"\xef\xbb\xbfx,\xe9\n1,2\n", "not utf-8.*--encoding", None, None),
        ("x;y\n1,5;1\n2.5;2\n3,5;3\n", "row 3 of the file holds '2.5'", None, None),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells", None, None),
        ("x,y\n1,5,2\n3,5,4\n", "Row 2 has 3 cells", None, None),
        ('x,y\n1,"a\n2,b\n3,c\n4,d\n5,e\n', "quotation mark", None, None),
        ("x,x\n1,2\n", "More than one column is named 'x'", None, None),
        ("x,é\n1,éééé\n2,".encode() + b"\xe9\n", "UTF-8 but for a few bytes.*row 3", None, None),
        ("", "no table", None, None),
        ("x,y\n", "no rows", None, None),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text", None, None),
        (b"PK\x03\x04 broken", "not a readable xlsx", None, None),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx", None, None),
    ],
)
def test_ambiguous_and_broken_files(read, content, message, options, first_value):
    with pytest.raises(dp.InputError, match=message):
        read(content)
    if options:
        assert read(content, **options).iloc[0, 0] == first_value


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    CLEAN.to_excel(path, sheet_name="data", index=False, startrow=2, startcol=1)
    book = openpyxl.load_workbook(path)
    book["data"]["A1"] = "A title"
    book.create_sheet("empty", 0)
    book.save(path)
    pd.testing.assert_frame_equal(dp.read_table(path), CLEAN, check_dtype=False)
    book.copy_worksheet(book["data"])
    book.save(path)
    with pytest.raises(dp.InputError, match=r"sheets 'data', 'data Copy'.*--sheet"):
        dp.read_table(path)
    pd.testing.assert_frame_equal(dp.read_table(path, sheet="data"), CLEAN, check_dtype=False)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 50)
    with pytest.raises(dp.InputError, match=r"more than.*random sample"):
        read("x,y\n" + "1,2\n" * 200)
