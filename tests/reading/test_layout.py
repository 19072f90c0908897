"""Which rows are the header and the observations, and which are neither."""

import numpy as np
import pandas as pd
import pytest
from readers import X, Y, lines, read, values, workbook

import dprob_mcmc as dp

PLAIN = {"x": X, "y": Y}


@pytest.mark.parametrize(
    ("header", "sep"),
    [
        ("# x y", " "),
        ("% x y", " "),
        ("// x y", " "),
        ("# x,y", ","),
        ("# x y", "\t"),
        ("# run 3 of May\n# x y", " "),
        ("#made in May, by us\nx,y", ","),
        ("## made in May\n#\nx;y", ";"),
    ],
)
def test_headers_in_and_under_comments(header, sep):
    assert read(lines(header, X, Y, sep=sep)).to_dict("list") == PLAIN


@pytest.mark.parametrize("name", ["#", "# of eggs", "#eggs", "% fat"])
def test_names_that_resemble_comments(name):
    assert read(lines(f"{name},y", X, Y)).to_dict("list") == {name: X, "y": Y}


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("(cm),(kg)", "units"),
        ("[-],[m]", "units"),
        ("mg/L,°C", "units"),
        (",years", "units"),
        ("-,-", "only dashes"),
        ("# recalibrated", "comment"),
        ("x,y", "repeats the header"),
    ],
)
def test_rows_that_are_no_observations(row, warning):
    assert read(lines(f"x,y\n{row}", X, Y), f"Row 2 .*{warning}").to_dict("list") == PLAIN


@pytest.mark.parametrize("row", ["3,kg", "oops,oops", ",5 m/s"])
def test_a_faulty_first_observation_is_no_row_of_units(row):
    with pytest.raises(dp.InputError, match="row 2 of the file holds"):
        read(lines(f"x,y\n{row}", X, Y))


def test_units_under_a_commented_header():
    content = lines("# x y\n# (cm) (kg)", X, Y, sep=" ")
    assert read(content, "Row 2 .*comment").to_dict("list") == PLAIN


def test_a_gap_between_single_spaces_keeps_its_place():
    table = read("a b c\n1 2 3\n4  6\n 8 9\n2 3 \n1 1 1\n2 2 2\n")
    assert [values(row) for _, row in table[1:4].iterrows()] == [
        [4, None, 6],
        [None, 8, 9],
        [2, 3, None],
    ]


def test_spaces_and_commas_in_one_file():
    table = read("My data\nsite name,y\nNew York,1\nEl Paso,2\n")
    assert table.to_dict("list") == {"site name": ["New York", "El Paso"], "y": [1, 2]}
    assert read("x y\n1,5 2\n2,5 3\n").to_dict("list") == {"x": [1.5, 2.5], "y": [2, 3]}


def test_names_with_spaces_cannot_shift_the_columns():
    with pytest.raises(dp.InputError, match="3 words, and every row has fewer"):
        read(lines("dose mg y", X, Y, sep=" "))


@pytest.mark.parametrize(
    "content",
    [
        lines(",x", range(8), X),
        lines('"","x"', [f'"{1962 + i / 4}"' for i in range(8)], X),
        lines('"x"', [f'"car {i}"' for i in range(8)], X, sep=" "),
        workbook([["x"], *zip(X)]),
    ],
    ids=["pandas", "write.csv", "write.table", "workbook"],
)
def test_one_column_with_or_without_row_labels(content):
    assert read(content).to_dict("list") == {"x": X}


def test_an_unnamed_first_column_of_measurements_is_kept():
    assert values(read(lines(",y", X, Y), "named 'column_1'")["column_1"]) == X


@pytest.mark.parametrize("position", range(3))
@pytest.mark.parametrize(
    "cells", [["a", '"', '"', "b"], ["a", '"big', "b", 'small"'], ["a", '"big', "b", "c"]]
)
def test_a_stray_quotation_mark_swallows_no_row(cells, position):
    columns = [X, Y]
    columns.insert(position, [*cells, *"abcd"])
    with pytest.raises(dp.InputError, match="Row 3 opens a quotation mark"):
        read(lines("p,q,r", *columns))


def test_quotation_marks_that_belong():
    cells = ['5"', '"a, b"', '"say ""so"""', '"two\nlines"', '"a, b\n1, 2, 3"', "a", "b", "c"]
    table = read(lines("x,note,y", X, cells, Y))
    assert values(table["note"])[:5] == ['5"', "a, b", 'say "so"', "two lines", "a, b 1, 2, 3"]
    assert values(table["y"]) == Y


def test_a_ditto_mark_in_its_own_cell_repeats_the_one_above():
    table = read(lines("site,y", ["a", '""""', "b", "〃"] * 2, Y), "ditto mark.*row 3")
    assert values(table["site"]) == list("aabbaabb")


def test_merged_cells_give_their_value_to_each_row():
    rows = [["group", "dose", "y"], ["a", 1.5, 2], [None, None, 3], ["b", None, 5], [None, 4, 9]]
    table = read(workbook(rows, ["A2:A3", "A4:A5", "B2:B4"]))
    assert table.to_dict("list") == {
        "group": list("aabb"),
        "dose": [1.5, 1.5, 1.5, 4],
        "y": [2, 3, 5, 9],
    }


def test_a_header_of_two_merged_rows():
    rows = [["site", "size", None], [None, "w", "h"], ["a", 1, 2], ["b", 3, 4]]
    table = read(workbook(rows, ["A1:A2", "B1:C1"]))
    assert table.to_dict("list") == {"site": ["a", "b"], "w": [1, 3], "h": [2, 4]}


def test_merged_cells_that_cannot_be_filled_in_get_a_warning():
    table = read(workbook([["x", "y"], [1, 2], [3, None]], ["A3:B3"]), "A3:B3 are merged across")
    assert values(table["y"]) == [2, None]
    table = read(lines("g,y", ["a", "", "", "", "b", "", "", ""], Y), "If they were merged")
    assert table["g"].isna().sum() == 6


def test_formulas_without_values_get_a_warning():
    table = read(workbook([["x", "y"], [1, 5], [2, "=A3*2"]]), "B3 were never computed")
    assert values(table["y"]) == [5, None]


def sales(seed):
    rng = np.random.default_rng(seed)
    region = np.repeat(["north", "south", "west"], rng.integers(4, 9, 3))
    x, y = rng.uniform(1, 10, (2, len(region))).round(2)
    return pd.DataFrame({"region": region, "x": x, "y": y})


def summary(rows, label, statistic="sum"):
    return rows[["x", "y"]].agg([statistic]).assign(region=label)[list(rows)]


def by_region(table, label, statistic="sum", step=1):
    groups = table.groupby("region")
    pairs = [(rows, summary(rows, label.format(name), statistic)) for name, rows in groups]
    return [part for pair in pairs for part in pair[::step]]


LAYOUTS = {
    "above": lambda t: [summary(t, "Total"), t],
    "above, unlabelled": lambda t: [summary(t, ""), t],
    "sorted into the middle": lambda t: [t[:5], summary(t, "Total"), t[5:]],
    "in another language": lambda t: [t[:5], summary(t, "Yhteensä"), t[5:]],
    "after each group": lambda t: by_region(t, "{} total"),
    "before each group": lambda t: by_region(t, "Subtotal", step=-1),
    "after each group, unlabelled": lambda t: by_region(t, ""),
    "after each group, under its name": lambda t: by_region(t, "{}"),
    "means of groups": lambda t: by_region(t, "Mean", "mean"),
    "groups and all": lambda t: [*by_region(t, "Total"), summary(t, "Grand total")],
    "gathered below": lambda t: [t, *by_region(t, "Total {}")[1::2]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_totals_are_left_out_wherever_they_stand(layout):
    for seed in range(3):
        table = sales(seed)
        content = pd.concat(LAYOUTS[layout](table)).round(2).to_csv(index=False)
        pd.testing.assert_frame_equal(read(content, "left out as a note, a total"), table)


@pytest.mark.parametrize(
    "columns",
    [
        {"dose": [10, 20, 30] * 3},
        {"dose": [0, 1, 2, 3] * 3, "day": np.repeat([5, 7, 11], 4).tolist()},
        {"dose": [1, 2, 3, 10, 20, 30, 100, 200, 300]},
        {"x": [2**i for i in range(14)], "y": [3 * 2**i + i % 3 for i in range(14)]},
        {"nutrient": list("NPKNPKNP"), "x": X, "y": Y},
        {"name": ["Max", "SD", "SE", "All", "Ann", "Min", "Bo", "Al"], "x": X, "y": Y},
        {"surgery": ["total", "partial"] * 4, "x": X, "y": Y},
    ],
)
def test_observations_that_resemble_summaries_are_kept(columns):
    assert read(lines(",".join(columns), *columns.values())).to_dict("list") == columns


def test_a_total_that_does_not_add_up_is_kept_and_questioned():
    content = lines("firm,x,y", ["Shell", "BP", "Total", *"abcde"], X, Y)
    assert values(read(content, "Row 4.*'Total'.*it was kept")["y"]) == Y
