"""From rows of cells to named columns: the header, comments, units and row labels."""

import re
from itertools import islice, pairwise

import numpy as np

from dprob_mcmc.errors import InputError, quoted, warn
from dprob_mcmc.reading.cells import (
    MISSING_NUMBER,
    Cell,
    Quoted,
    is_censored,
    is_number,
    looks_numeric,
    meant_as_numbers,
    spelling,
)
from dprob_mcmc.reading.grids import COMMENT, Grid, Rows, cells_at, filled, require_distinct
from dprob_mcmc.reading.summaries import without_summaries

_UNIT = re.compile(
    r"[(\[].+[)\]]|[^#]{0,8}[%‰°/^²³µμ$€£¥].{0,10}"
    r"|[kMGhdcmun]?(m[23]?|g|s|[lL]|Pa|Hz|[NJWVAKM]|Wh|mol|bar|cal)|[CFth]"
    r"|ha|ft|in|oz|mi|deg ?[CF]?"
    r"|(?i:(sec|second|min|minute|hr|hour|day|week|month|yr|year|lb|unit|count|degree)s?"
    r"|pp[mb]|[br]pm|mph|psi|mmhg|db|usd|eur|gbp|percent)"
)


def _is_comment(row: list[Cell], delimiter: str | None) -> bool:
    first = str(row[0])
    return bool(re.match(r"#+ (?!of )|##", first)) or (
        first in COMMENT and (delimiter == " " or filled(row) == 1)
    )


def _uncommented(row: list[Cell], width: int, delimiter: str | None) -> list[Cell] | None:
    """The names in a comment, if there is one for each column, whatever separates them."""
    text = (delimiter or "\t").join(map(spelling, row)).lstrip("#%/ ")
    for names in (text.split(delimiter or "\t"), re.split("[,;]", text), text.split()):
        if len(names) == width and any(map(str.isalpha, text)):
            return [name.strip() for name in names]
    return None


def _find_header(grid: Grid) -> int:
    """The first row that is wide enough, unless a wider row of words follows it."""
    rows = grid.rows.items()
    start = list(islice((item for item in rows if not _is_comment(item[1], grid.delimiter)), 200))
    if not start:
        return next(iter(grid.rows))
    first, cells = start[0]
    if any(map(is_number, cells)):  # so the names may be in a comment, as numpy.savetxt puts them
        split = {n: _uncommented(row, len(cells), grid.delimiter) for n, row in rows if n < first}
        if fitting := {number: names for number, names in split.items() if names}:
            in_words = [n for n, row in fitting.items() if not all(map(_is_unit, row))]
            return max(in_words or fitting)
        if (above := first - 1) in grid.rows and len(grid.rows[above]) == len(cells):
            return above
    width = float(np.quantile([filled(row) for _, row in start], 0.75, method="lower"))
    for (number, row), (_, below) in pairwise(start):
        is_above_data = any(map(is_number, below))
        is_remark = str(row[0]).startswith("#") and not any(map(_is_unit, below))
        is_title = (is_remark or filled(below) > filled(row)) and not is_above_data
        has_labels = row[0] == "" or (grid.quotes_text and len(below) == len(row) + 1)
        size = filled(row) + (has_labels and is_above_data)  # row labels need no name
        if size >= min(width, max(width / 2, 2)) and not is_title:
            return number
    return first


def _is_unit(cell: Cell) -> bool:
    return bool(_UNIT.fullmatch(str(cell))) and not re.match(r"[\d.,]+ ", str(cell))


def _without_comments(body: Rows, delimiter: str | None) -> Rows:
    comments = {number for number, row in body.items() if _is_comment(row, delimiter)}
    if not comments or 2 * len(comments) > len(body):  # then they are labels, such as "# 12"
        return body
    more = f", as were {len(comments) - 1} more" if len(comments) > 1 else ""
    warn(f"Row {min(comments)} of the file was left out as a comment{more}.")
    return {number: row for number, row in body.items() if number not in comments}


def _without_repeats(body: Rows, header: list[Cell]) -> Rows:
    """Leave out the further headers of tables that were joined end to end."""
    if filled(header) < 2 or any(map(is_number, header)):
        return body
    if repeats := [number for number, row in body.items() if row == header]:
        warn(f"Row {repeats[0]} of the file repeats the header. Such rows were left out.")
    return {number: row for number, row in body.items() if row != header}


def _without_units(body: Rows) -> Rows:
    """Leave out a first row that has units where the rows below have numbers."""
    if len(body) < 2:
        return body
    (number, row), *below = islice(body.items(), 100)
    if filled(row) > 1 and all(re.fullmatch("[-=\u2013\u2014]*", str(cell)) for cell in row):
        warn(f"Row {number} of the file holds only dashes, and was left out.")
        return dict(islice(body.items(), 1, None))
    words = []
    for position, cell in enumerate(row):
        if str(cell).lower() in MISSING_NUMBER:
            continue
        cells = cells_at((other for _, other in below), position)
        if is_number(cell) or is_censored(str(cell)):
            return body
        if meant_as_numbers([c for c in cells if str(c).lower() not in MISSING_NUMBER]):
            words.append(cell)
        elif cell in cells:
            return body
    if not words or 2 * sum(map(_is_unit, words)) < len(words):
        return body
    warn(f"Row {number} of the file holds units ({quoted(words, 3)}), and was left out.")
    return dict(islice(body.items(), 1, None))


def _has_unnamed_labels(names: list[str], body: Rows, grid: Grid) -> bool:
    """Whether each row starts with a label that has no header cell, as write.table leaves it."""
    rows = body.values()
    if any(len(row) != len(names) + 1 for row in rows) or all(row[-1] == "" for row in rows):
        return False
    labels = [row[0] for row in rows]
    # Under commas, the extra cell could instead be half of a number with a decimal comma.
    return len(set(labels)) == len(labels) and (
        grid.delimiter != ","
        or grid.quotes_text
        or labels == [str(i + 1) for i in range(len(labels))]
        or not any(map(is_number, labels))
    )


def _check_widths(names: list[str], body: Rows, delimiter: str) -> None:
    for number, row in body.items():
        if filled(row[len(names) :]):
            raise InputError(
                f"Row {number} has {len(row)} cells, and the header has {len(names)}. Put "
                f"cells that hold {delimiter!r} in quotes, or give delimiter= "
                "(--delimiter) or header_row= (--header-row)."
            )
    needed = max((i + 1 for i, name in enumerate(names) if name), default=0)
    short = [number for number, row in body.items() if len(row) < needed]
    if delimiter == " " and len(short) == len(body):
        raise InputError(
            f"The header has {len(names)} words, and every row has fewer cells. Put names that "
            "hold spaces in quotes."
        )
    if short:
        remedy = " If the gap is elsewhere, write NA in it." if delimiter == " " else ""
        outcome = f"Its last ones were read as missing.{remedy}"
        warn(f"Row {short[0]} of the file has too few cells. {outcome}")


def _are_row_labels(cells: list[Cell]) -> bool:
    """Whether cells are distinct names or whole numbers. Unquoted fractions are measurements."""
    is_measured = all(map(is_number, cells)) and any(
        re.search(r"[.,]\d*[1-9]", spelling(c)) and not isinstance(c, Quoted) for c in cells
    )
    return len(set(cells)) == len(cells) and not is_measured


def _columns(names: list[str], body: Rows) -> list[tuple[str, list[Cell]]]:
    columns = []
    is_first = True
    for position in range(max(len(names), *map(len, body.values()))):
        cells = cells_at(body.values(), position)
        name = names[position] if position < len(names) else ""
        if not name and not filled(cells):
            continue
        if not name and not (is_first and _are_row_labels(cells)):
            name = f"column_{position + 1}"
            warn(f"Column {position + 1} of the file has no header, and was named {name!r}.")
        is_first = False
        if name:
            columns.append((name, cells))
    return columns


def named_columns(
    grid: Grid, header_row: int | None, decimal: str | None
) -> tuple[list[int], dict[str, list[Cell]]]:
    """The numbers of the rows that are observations, and their cells by column."""
    if not grid.rows:
        raise InputError("It holds no table.")
    if header_row is not None and header_row not in grid.rows:
        raise InputError(f"Row {header_row} is empty, so it cannot be the header.")
    top = header_row or _find_header(grid)
    body = {number: row for number, row in grid.rows.items() if number > top}
    body = _without_repeats(body, grid.rows[top])
    body = _without_units(_without_comments(body, grid.delimiter))
    body = without_summaries(body, grid.delimiter, decimal)
    if not body:
        raise InputError("It has a header and no rows of data.")
    header = grid.rows[top]
    if _is_comment(header, grid.delimiter):
        header = _uncommented(header, len(next(iter(body.values()))), grid.delimiter) or header
    names = [spelling(cell) for cell in header]
    if grid.delimiter is not None:
        if _has_unnamed_labels(names, body, grid):
            body = {number: row[1:] for number, row in body.items()}
        _check_widths(names, body, grid.delimiter)
    columns = _columns(names, body)
    numeric = [name for name, cells in columns if is_number(cells[0])]
    if header_row is None and numeric and all(map(looks_numeric, numeric)):
        raise InputError(
            f"Row {top} holds numbers where the column names should be. Add a header, or give "
            "its row with header_row= (--header-row)."
        )
    require_distinct(name for name, _ in columns)
    return list(body), dict(columns)
