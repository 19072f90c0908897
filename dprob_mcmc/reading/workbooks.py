"""From an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import Any

from dprob_mcmc.errors import InputError, quoted, unknown, warn
from dprob_mcmc.reading.cells import Cell
from dprob_mcmc.reading.grids import Grid, Rows, collect, filled, require_size, tidy
from dprob_mcmc.support import limits

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else tidy(str(value))
    if isinstance(value, int) and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a code, which is shown as 007
    return float(value)


def _parts(archive: zipfile.ZipFile) -> Iterator[bytes]:
    return (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))


def _has_merged_cells(archive: zipfile.ZipFile) -> bool:
    from openpyxl.worksheet.cell_range import CellRange

    sizes = [CellRange(at.decode()).size for xml in _parts(archive) for at in _MERGED.findall(xml)]
    # openpyxl makes an object for each, however empty.
    if sum(size["rows"] * size["columns"] for size in sizes) > 10 * limits.ROWS:
        raise InputError("It has too many merged cells. Unmerge them, or save it as CSV.")
    return bool(sizes)


def _fill_merged(rows: Rows, page: Any) -> None:
    """Give each row the value of a cell that is merged down across it."""
    for area in sorted(page.merged_cells.ranges, key=lambda area: area.bounds):
        at = area.min_col - 1
        top = rows.get(area.min_row, [])
        if at >= len(top):
            continue
        if area.max_col > area.min_col and isinstance(top[at], float):
            warn(
                f"The cells {area.coord} are merged across columns. Their number was given to the "
                "first column, and the others are missing. Unmerge them if it belongs to all."
            )
        for number in range(area.min_row + 1, area.max_row + 1):
            if row := rows.get(number):
                row.extend([""] * (at + 1 - len(row)))
                row[at] = top[at]


def _warn_of_uncomputed(values: Any, formulas: Any) -> None:
    """Warn of formulas saved without their values. One that gives "" has the type of text."""
    formulas.reset_dimensions()
    for shown, typed in zip(chain(*values.rows), chain(*formulas.rows), strict=True):
        if typed.data_type == "f" and shown.value is None and shown.data_type == "n":
            warn(
                f"Formulas such as that in {typed.coordinate} were never computed, and were read "
                "as missing. Open the workbook in a spreadsheet, and save it."
            )
            return


def _read(content: bytes, sheet: str | None) -> Rows:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    require_size(sum(entry.file_size for entry in archive.infolist()), unpacked=True)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if sheet is not None and sheet not in book.sheetnames:
        raise unknown("sheet", sheet, book.sheetnames)
    tables = {}
    for page in book.worksheets:
        if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
            page.reset_dimensions()  # type: ignore[attr-defined]  # writers often misstate them
            if rows := collect(enumerate((list(map(_cell, row)) for row in page.rows), 1)):
                tables[page.title] = rows
    # A single row or column beside a table is a note.
    long = {title: rows for title, rows in tables.items() if len(rows) > 1}
    wide = {title: rows for title, rows in long.items() if max(map(filled, rows.values())) > 1}
    tables = wide or long or tables
    if len(tables) > 1:
        raise InputError(
            f"It has tables on the sheets {quoted(tables)}. Choose one with sheet= (--sheet)."
        )
    for title, rows in tables.items():
        if _has_merged_cells(archive):  # which the quick, read-only mode does not see
            _fill_merged(rows, openpyxl.load_workbook(io.BytesIO(content), data_only=True)[title])
        if any(map(_UNCOMPUTED.search, _parts(archive))):
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            _warn_of_uncomputed(book[title], formulas[title])
    return next(iter(tables.values()), {})


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    """The cells of the named sheet, or else of the one visible sheet that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about cell styles
            return Grid(_read(content, sheet), None)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"It is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
