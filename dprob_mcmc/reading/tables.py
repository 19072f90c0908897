"""`read_table`: the steps from a file to a data frame, in order."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from dprob_mcmc.errors import InputError, quoted, require_choice, require_count, unknown, warn
from dprob_mcmc.reading.cells import Cell, is_censored
from dprob_mcmc.reading.conversion import Column
from dprob_mcmc.reading.decimals import choose_marks
from dprob_mcmc.reading.delimited import read_text
from dprob_mcmc.reading.encodings import decode
from dprob_mcmc.reading.grids import Grid
from dprob_mcmc.reading.headers import named_columns
from dprob_mcmc.reading.sources import ZIP, Source, content_of, name_of
from dprob_mcmc.reading.typed import read_typed
from dprob_mcmc.reading.workbooks import read_workbook


@dataclass(frozen=True)
class Table:
    """A file's data frame, with its stray words and its cells as they were typed."""

    frame: pd.DataFrame
    """The data, indexed by the row of the file."""
    strays: dict[str, int]
    """The position of the first word in each column that should hold numbers."""
    cells: dict[str, list[Cell]]
    """Each column as typed. A file whose columns come with their types has none."""


def _names(given: Collection[str] | None) -> list[str]:
    names = [given] if isinstance(given, str) else () if given is None else given
    return [unicodedata.normalize("NFC", str(name)) for name in names]


def _note_unused(kind: str, **options: object) -> None:
    if unused := [f"{name}=" for name, value in options.items() if value is not None]:
        warn(f"The file is {kind}, so it was read without {' and '.join(unused)}.")


def _grid(
    content: bytes | str, encoding: str | None, delimiter: str | None, sheet: str | None
) -> Grid:
    if isinstance(content, bytes) and content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if isinstance(content, bytes) and content.startswith(ZIP):
        _note_unused("a workbook", encoding=encoding, delimiter=delimiter)
        return read_workbook(content, sheet)
    _note_unused("text", sheet=sheet)
    if isinstance(content, str):
        _note_unused("already open as text", encoding=encoding)
    return read_text(decode(content, encoding), delimiter)


def _from_grid(
    grid: Grid,
    header_row: int | None,
    decimal: str | None,
    text: list[str],
    numbers: list[str],
    only: Collection[str] | None,
) -> Table:
    rows, cells = named_columns(grid, header_row, decimal)
    others = {name: column for name, column in cells.items() if name not in text}
    used = [name for name in others if only is None or name in only]
    others |= {name: Column(name, cells[name], rows).without_dittos().cells for name in used}
    marks = dict.fromkeys(used, decimal) if decimal else choose_marks(others, used, grid.delimiter)
    values, strays = {}, {}
    for name, typed in (cells | others).items():
        column = Column(name, typed, rows)
        if name not in marks:
            values[name] = column.as_labels()
            continue
        values[name], stray = column.converted(marks[name], as_numbers=name in numbers)
        if stray is not None:
            strays[name] = stray
    return Table(pd.DataFrame(values).set_axis(pd.Index(rows, name="file row")), strays, cells)


def read_rows(
    path: Source,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    text: Collection[str] = (),
    numbers: Collection[str] = (),
    quantities: Collection[str] | None = None,
) -> Table:
    """Read a file by what it holds, whatever its extension says.

    `quantities` are known to be numbers, wherever the file has them. All its other cells are then
    taken as typed.
    """
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if header_row is not None:
        require_count("header_row", header_row)
    text, named = _names(text), _names(numbers)
    if both := [name for name in text if name in named]:
        raise InputError(f"{quoted(both)} cannot be both text and numbers.")
    numbers = [*named, *(quantities or ())]
    try:
        content = content_of(path)
        frame = read_typed(content, encoding, text, numbers) if isinstance(content, bytes) else None
        if frame is None:
            grid = _grid(content, encoding, delimiter, sheet)
            table = _from_grid(grid, header_row, decimal, text, numbers, quantities)
        else:
            kind = "in a format that records its own layout"
            _note_unused(
                kind, delimiter=delimiter, decimal=decimal, sheet=sheet, header_row=header_row
            )
            table = Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="file row")), {}, {})
    except InputError as error:
        raise InputError(f"Cannot read {name_of(path)}. {error}") from None
    for name in (*text, *named):
        if name not in table.frame:
            raise unknown("column", name, table.frame.columns)
    return table


def read_table(
    path: Source,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    text: Collection[str] = (),
    numbers: Collection[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Stata, SPSS or Parquet file, as R, Excel and Windows save them.

    Every option is detected unless given. docs/data.md lists what is understood.

    Parameters
    ----------
    path
        A path or an open file, which may be compressed with gzip, bzip2, xz or zip.
    encoding, delimiter, decimal
        The encoding, delimiter and decimal mark of a text file, such as "cp1250", ";" and ",".
    sheet
        The name of a workbook's sheet.
    header_row
        The row that holds the column names, counted from 1.
    text
        Columns to keep as typed. One that holds only numbers becomes categorical, and so a factor.
    numbers
        Columns to read as numbers, although they look like codes or have value labels.
    """
    table = read_rows(path, encoding, delimiter, decimal, sheet, header_row, text, numbers)
    for name, position in table.strays.items():
        cell = table.frame[name].iloc[position]
        remedy, hint = "Correct the cell or empty it", ""
        if is_censored(cell):
            remedy = "That is a censored value, which the models cannot use. Put a number for it"
        elif position == 0:
            hint = " If that row is the header, give it as header_row=. If it is units, delete it."
        raise InputError(
            f"Column {name!r} of {name_of(path)} should hold numbers, but row "
            f"{table.frame.index[position]} of the file holds {cell!r}. {remedy}, or keep the "
            f"column as text with text=[{name!r}].{hint}"
        )
    return table.frame.reset_index(drop=True)
