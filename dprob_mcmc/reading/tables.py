"""From rows of cells to a data frame: the header, the row labels and each column's type."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from dprob_mcmc.data.columns import as_frame, level_text
from dprob_mcmc.errors import InputError, quoted, require_choice, unknown, warn
from dprob_mcmc.reading.cells import (
    MISSING_NUMBER,
    MISSING_TEXT,
    decimal_marks,
    is_number,
    looks_numeric,
    mixed_units,
    to_number,
)
from dprob_mcmc.reading.grids import Cell, Grid, Rows, filled, read_grid
from dprob_mcmc.reading.summaries import without_footer


def _find_header(rows: Rows) -> int:
    """The first row that is wide enough, unless a wider row of words follows it."""
    start = list(rows.items())[:200]
    width = float(np.quantile([filled(row) for _, row in start], 0.75, method="lower"))
    for (number, row), (_, below) in pairwise(start):
        is_comment = str(row[0]).startswith("# ") and not any(map(is_number, below))
        is_title = filled(below) > filled(row) and not any(map(is_number, below))
        if filled(row) >= min(width, max(width / 2, 2)) and not is_comment and not is_title:
            return number
    return start[0][0]


def _named_columns(grid: Grid, header_row: int | None) -> tuple[list[int], dict[str, list[Cell]]]:
    if not grid.rows:
        raise InputError("It holds no table.")
    if header_row is not None and header_row not in grid.rows:
        raise InputError(f"Row {header_row} is empty, so it cannot be the header.")
    top = header_row or _find_header(grid.rows)
    names = [level_text(cell) for cell in grid.rows[top]]
    body = without_footer({number: row for number, row in grid.rows.items() if number > top})
    if not body:
        raise InputError("It has a header and no rows of data.")
    if grid.delimiter is not None:
        labelled = all(len(row) == len(names) + 1 for row in body.values())
        if labelled and any(row[-1] != "" for row in body.values()):
            labels = [row[0] for row in body.values()]
            # Under commas, the extra cell could instead be half of a number with a decimal comma.
            counts_up = labels == [str(i + 1) for i in range(len(body))]
            is_plain = grid.delimiter != "," or counts_up or not any(map(is_number, labels))
            if is_plain and len(set(labels)) == len(labels):
                names = ["", *names]  # R's write.table gives the row labels no header cell
        needed = max(i for i, name in enumerate(names) if name) + 1
        for number, row in body.items():
            if filled(row[len(names) :]):
                raise InputError(
                    f"Row {number} has {len(row)} cells, and the header has {len(names)}. Put "
                    f"cells that hold {grid.delimiter!r} in quotes, or give delimiter= "
                    "(--delimiter) or header_row= (--header-row)."
                )
        if short := [number for number, row in body.items() if len(row) < needed]:
            warn(
                f"Row {short[0]} of the file has too few cells. Its last ones were read as missing."
            )
    columns: list[tuple[str, list[Cell]]] = []
    is_first = True
    for position in range(max(len(names), *map(len, body.values()))):
        cells = [row[position] if position < len(row) else "" for row in body.values()]
        name = names[position] if position < len(names) else ""
        if not name and not filled(cells):
            continue
        is_row_label = is_first and not name and len(set(cells)) == len(cells)
        is_first = False
        if not name and not is_row_label:
            name = f"column_{position + 1}"
            warn(f"Column {position + 1} of the file has no header, and was named {name!r}.")
        if name:
            columns.append((name, cells))
    numeric = [name for name, cells in columns if is_number(cells[0])]
    if header_row is None and numeric and all(map(looks_numeric, numeric)):
        raise InputError(
            f"Row {top} holds numbers where the column names should be. Add a header, or give "
            "its row with header_row= (--header-row)."
        )
    if repeated := [
        name for name, count in Counter(name for name, _ in columns).items() if count > 1
    ]:
        raise InputError(f"More than one column is named {quoted(repeated)}. Rename them.")
    return list(body), dict(columns)


def _choose_decimals(columns: dict[str, list[Cell]], delimiter: str | None) -> dict[str, str]:
    """Each column's decimal mark: from its own cells if they tell, and else from the file's."""
    evidence = {
        name: decimal_marks({cell for cell in cells if isinstance(cell, str)})
        for name, cells in columns.items()
    }
    in_file = {mark for votes, _ in evidence.values() for mark in votes if votes[mark]}
    chosen = {}
    for name, (votes, ambiguous) in evidence.items():
        if any(votes.values()) or ambiguous is None:
            chosen[name] = "," if votes[","] > votes["."] else "."
        elif len(in_file) == 1:
            (chosen[name],) = in_file
        elif not in_file and (delimiter == ";") == ("," in ambiguous):
            chosen[name] = "," if delimiter == ";" else "."
        else:
            raise InputError(
                f"In column {name!r}, {ambiguous!r} could have a decimal mark or a thousands "
                "separator. Give the decimal mark with decimal= (--decimal)."
            )
    return chosen


def as_text(cells: list[Cell]) -> pd.Series:
    return pd.Series([None if str(c).lower() in MISSING_TEXT else level_text(c) for c in cells])


def _convert(cells: list[Cell], decimal: str) -> tuple[pd.Series, int | None]:
    """A column in its own type, and the position of a stray word among numbers."""
    values = {
        cell: cell
        if isinstance(cell, float)
        else np.nan
        if cell.lower() in MISSING_NUMBER
        else to_number(cell, decimal)
        for cell in set(cells)
    }
    words = {str(cell) for cell, value in values.items() if value is None}
    if not words:
        column = pd.Series([values[cell] for cell in cells], dtype=float)
        is_whole = bool(((column.abs() < 2**53) & (column == column.round())).all())
        return column.astype(int) if is_whole else column, None
    present = [cell for cell in cells if str(cell).lower() not in MISSING_NUMBER]
    if {str(cell).lower() for cell in present} <= {"true", "false"}:
        truths = [{"true": True, "false": False}.get(str(cell).lower()) for cell in cells]
        return pd.Series(truths, dtype="boolean"), None
    if 2 * sum(map(is_number, present)) < len(present):
        return as_text(cells), None
    mixed = pd.Series([cell if cell in words else values[cell] for cell in cells], dtype=object)
    return mixed, next(i for i, cell in enumerate(cells) if cell in words)


def read_rows(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    text: Collection[str] = (),
) -> tuple[pd.DataFrame, dict[str, int], dict[str, list[Cell]]]:
    """The table by row of the file, each column's first stray word's position, and its cells."""
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    try:
        grid = read_grid(Path(path), encoding, delimiter, sheet)
        numbers, cells = _named_columns(grid, header_row)
        others = {name: column for name, column in cells.items() if name not in text}
        marks = (
            dict.fromkeys(others, decimal) if decimal else _choose_decimals(others, grid.delimiter)
        )
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None
    converted = {
        name: (as_text(column), None) if name in text else _convert(column, marks[name])
        for name, column in cells.items()
    }
    for name, column in others.items():
        if converted[name][0].dtype.kind in "if" and (odd := mixed_units(column)):
            first, second = (f"{column[at]!r} in row {numbers[at]}" for at in odd)
            warn(
                f"Column {name!r} of the file mixes units: {first}, and {second}. Percentages were "
                "divided by 100, and currency signs ignored. Write all its cells in one way."
            )
    frame = pd.DataFrame({name: column for name, (column, _) in converted.items()})
    strays = {name: stray for name, (_, stray) in converted.items() if stray is not None}
    return as_frame(frame).set_axis(pd.Index(numbers, name="file row")), strays, cells


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    text: Collection[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as R, Excel and Windows save them.

    Every option is detected unless given. docs/data.md lists what is understood.

    Parameters
    ----------
    encoding, delimiter, decimal
        Of a text file: for example "cp1250", ";" and ",".
    sheet
        The name of a workbook's sheet.
    header_row
        The row that holds the column names, counted from 1.
    text
        Columns to keep as text, although they hold mostly numbers.
    """
    text = [text] if isinstance(text, str) else text
    frame, strays, _ = read_rows(
        path,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        header_row=header_row,
        text=text,
    )
    for name in text:
        if name not in frame:
            raise unknown("column", name, frame.columns)
    for name, position in strays.items():
        hint = "" if position else " If that row is the header, give it as header_row=."
        raise InputError(
            f"Column {name!r} of {path} should hold numbers, but row {frame.index[position]} of "
            f"the file holds {frame[name].iloc[position]!r}. Correct the cell or empty it, or keep "
            f"the column as text with text=[{name!r}].{hint}"
        )
    return frame.reset_index(drop=True)
