"""What a column becomes: numbers, codes or labels, and which of its cells are missing."""

import pandas as pd
import pytest
from readers import Y, lines, read, values, workbook

import dprob_mcmc as dp
from dprob_mcmc.problem.preparation import prepare


def column(cells, sep=","):
    return lines(f"c{sep}y", list(cells) * (8 // len(cells)), Y, sep=sep)


def as_fitted(table, formula="y ~ c"):
    return prepare(formula, table, {}).frame["c"]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["01", "02", "03", "10"], "'01', with a leading zero"),
        (["02134", "10001"], "'02134', with a leading zero"),
        (["1", "01", "2", "3"], "both '1' and '01'"),
        (["1.1", "1.2", "1.10", "2"], "both '1.1' and '1.10'"),
        (["12345678901234567", "12345678901234568"], "more digits than a number keeps"),
    ],
)
def test_codes_are_levels(cells, cause, options):
    fitted = as_fitted(read(column(cells, ";"), f"{cause}.*read as labels", **options))
    assert values(fitted)[: len(cells)] == cells
    assert len(fitted.cat.categories) == len(cells)


@pytest.mark.parametrize(
    ("content", "cause", "first"),
    [
        (column(["7", "012", "0345", "9"]), "'012', with a leading zero", [7, 12]),
        (column(["003.1", "250.5"]), "'003.1', with a leading zero", [3.1, 250.5]),
        (column(["1.5", "1.50", "2.5", "2"]), "both '1.5' and '1.50'", [1.5, 1.5]),
        (lines('"c","y"', ['"1"', '"2"', '"3"', '"4"'] * 2, Y), "R writes a factor", [1, 2]),
    ],
)
def test_numbers_that_may_be_codes_get_a_warning(content, cause, first):
    assert values(read(content, f"{cause}.*read as numbers")["c"])[:2] == first
    assert values(read(content, numbers="c")["c"])[:2] == first


@pytest.mark.parametrize("cells", [["0", "0.5", "10", "0.05"], ["1", "1.0"], ["1.10", "1.20"]])
def test_plain_numbers_are_no_codes(cells):
    assert values(read(column(cells))["c"])[: len(cells)] == list(map(float, cells))


@pytest.mark.parametrize("cells", [["01", "02", "03", "10"], ["1", "2", "3", "10"]])
def test_the_options_settle_codes(cells):
    assert list(as_fitted(read(column(cells), text=["c"])).cat.categories) == cells
    assert values(as_fitted(read(column(cells), numbers=["c"]))) == [1, 2, 3, 10] * 2
    with pytest.raises(dp.InputError, match="both text and numbers"):
        read(column(cells), text=["c"], numbers=["c"])
    with pytest.raises(dp.InputError, match="no column 'cc'"):
        read(column(cells), numbers=["cc"])


def test_a_column_kept_as_text_can_be_mended():
    mended = read(column(["<5", "7", "8", "NA"]), text=["c"])["c"].replace("<5", "2.5")
    assert values(pd.to_numeric(mended))[:4] == [2.5, 7, 8, None]


def test_a_workbook_shows_codes_by_their_format():
    book = workbook([["c", "y"], [7, 1], [12, 2]], formats={"A2": "000", "A3": "000"})
    assert values(read(book, "'007', with a leading zero")["c"]) == ["007", "012"]


def test_long_codes_in_a_frame_stay_apart():
    table = pd.DataFrame({"c": [2**60, 2**60 + 1] * 4, "y": Y})
    assert list(as_fitted(table, "y ~ C(c)").cat.categories) == [str(2**60), str(2**60 + 1)]


def test_columns_may_differ_in_their_decimal_marks():
    table = read("a\tb\n1,5\t1.5\n3,25\t3.125\n", "two decimal marks: '1.5'.*'1,5'")
    assert table.to_dict("list") == {"a": [1.5, 3.25], "b": [1.5, 3.125]}


def test_a_note_does_not_set_the_decimal_mark():
    table = read(lines("a,note", ["1.234", "2.500", "3.125"], ["fine", "good", '"1,2"']))
    assert values(table["a"]) == [1.234, 2.5, 3.125]


def test_a_mark_borrowed_from_another_column_is_announced():
    content = "a;b\n1,5;1.234\n2,5;2.500\n"
    assert values(read(content, "'1.234' was read as 1234, because of '1,5'")["b"]) == [1234, 2500]
    assert values(read(content, decimal=",")["b"]) == [1234, 2500]


@pytest.mark.parametrize(
    "content", ["a;b\n1.234;1\n2.500;2\n2,5;3\n", "a\tb\tc\n1.234\t1,5\t1.5\n2.500\t2,5\t2.5\n"]
)
def test_marks_that_disagree_leave_thousands_open(content):
    with pytest.raises(dp.InputError, match=r"'a', '1.234' could have a decimal mark"):
        read(content)


@pytest.mark.parametrize("cell", ["<5", "> 100", "≤5", "<LOD", "BDL", "n.d.", "below 0.1"])
def test_censored_values_are_named(cell):
    with pytest.raises(dp.InputError, match=f"row 3 of the file holds '{cell}'.*censored"):
        read(column(["7", cell, "12", "8"]))
    table = read(column([cell, cell, cell, "8"]), f"censored values, such as '{cell}' in row 2")
    with pytest.raises(dp.InputError, match=f"'{cell}'.*censored"):
        as_fitted(table)
    assert set(as_fitted(table, "y ~ C(c)").cat.categories) == {cell, "8"}


@pytest.mark.parametrize(
    "cells",
    [["Na", "K"], ["Nan", "Ann"], ["None", "Mild"], ["-", "+"], ["<18", "18-65", ">65", "<18"]],
)
def test_labels_that_only_resemble_something_else(cells):
    assert values(as_fitted(read(column(cells))))[: len(cells)] == cells


@pytest.mark.parametrize(
    ("cells", "warning", "first"),
    [
        (["NA", "ZA"], ["'NA', which was read as a label"], "NA"),
        (["NA", "APAC"], ["'NA', which was read as missing"], None),
        (["null", "wild"], ["'null', which was read as missing"], None),
        (["NA", "north"], [], None),
        (["N/A", "north"], [], None),
    ],
)
def test_labels_spelt_like_a_missing_value(cells, warning, first):
    assert values(read(column(cells), *warning)["c"])[:2] == [first, cells[1]]
    assert values(read(column(cells), text=["c"])["c"])[:2] == cells


def test_none_among_counts_may_be_zero():
    assert values(read(column(["none", "1"]), "If it means 0")["c"])[:2] == [None, 1]
    assert values(read(column(["None", "0"]))["c"])[:2] == [None, 0]


def test_quotes_tell_labels_from_gaps_and_numbers_as_in_r():
    content = lines('"c","y"', ['"NA"', "NA", '"N/A"', '"low"'] * 2, Y)
    table = read(content, "'N/A'.*as a label", "'NA'.*as a label")
    assert values(table["c"])[:4] == ["NA", None, "N/A", "low"]
    table = read(lines('"c","y"', ['"4"', '"6"', "NA", '"rotary"'] * 2, Y))
    assert values(table["c"])[:4] == ["4", "6", None, "rotary"]
    with pytest.raises(dp.InputError, match=r"'rotary'.*C\(\)"):
        as_fitted(table)


@pytest.mark.parametrize("name", ["rownames", "row.names", "Unnamed: 0", "...1", "row_nr"])
def test_row_names_are_used_only_when_named(name):
    table = pd.DataFrame({name: [3, 5, 8, 13, 21, 22, 30, 31], "c": [1, 2] * 4, "y": Y})
    assert prepare("y ~ .", table, {}).left_out == [name]
    assert values(prepare(f"y ~ `{name}`", table, {}).frame[name]) == values(table[name])


def test_the_rows_of_a_field_are_a_predictor():
    table = pd.DataFrame({"row_nr": [1, 2, 3, 4] * 2, "y": Y})
    assert prepare("y ~ .", table, {}).left_out == []
