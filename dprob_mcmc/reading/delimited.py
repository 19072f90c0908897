"""From text to rows of cells: the delimiter, and quotation marks that are astray."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress, islice

from dprob_mcmc.errors import InputError
from dprob_mcmc.reading.cells import Absent, Cell, Quoted, looks_numeric
from dprob_mcmc.reading.grids import COMMENT, Grid, collect, require_rows, tidy

_DELIMITERS = "\t;|,"
_SAMPLE = 200
_QUOTED = re.compile(r'(?:"[^"]*")+')


def _reader(lines: Iterable[str], delimiter: str, *, quotes: bool = True) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    quotechar = '"' if quotes else None
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quotechar=quotechar)


def _widths(lines: list[str], delimiter: str) -> Counter[int]:
    """How many lines have each width. Each is split alone, so a stray quote spoils only one."""
    return Counter(len(next(_reader([line[:100_000]], delimiter))) for line in lines)


def _sample(lines: list[str]) -> list[str]:
    """The first lines, without the comments above them but for one that may be the header."""
    used = list(islice((line for line in lines if line.strip()), 5 * _SAMPLE))
    start = next((i for i, line in enumerate(used) if not line.startswith(COMMENT)), 0)
    if start and re.search(r"(^|[\s,;|])[-+]?\d", used[start]):
        used[start - 1] = used[start - 1].lstrip("#%/ ")
        start -= 1
    return used[start : start + _SAMPLE]


def _guess_delimiter(lines: list[str]) -> str:
    """The delimiter that gives most rows the same width.

    csv.Sniffer will not do: it takes decimal commas for delimiters, and a title defeats it.
    """
    lines = [re.sub(rf"(?<![^\s,;|]){_QUOTED.pattern}", "text", line) for line in lines]

    def agreement(delimiter: str) -> int:
        widths = _widths(lines, delimiter)
        return max((count for width, count in widths.items() if width > 1), default=0)

    first, *rest = lines or [""]
    is_one_name = not any(mark in first for mark in _DELIMITERS)
    if is_one_name and all(re.fullmatch(r"-?[\d.]*(,\d+)?|NA|text", line.strip()) for line in rest):
        return "\t"  # a single column, whose commas are part of its numbers
    # A header may be one cell short, so a comma has to win clearly.
    best = max(_DELIMITERS, key=lambda mark: agreement(mark) - 0.5 * (mark == ","))
    if agreement(best) < 0.75 * len(lines) and agreement(" ") >= len(rest) > 1:
        return " "  # the other mark is only part of some labels
    # Decimal commas between spaces split the rows evenly too, but not the header.
    are_decimals = best == "," and not any(re.search(r"\D,|,\D", line) for line in lines)
    is_spaced = are_decimals and "," not in first and agreement(" ") >= len(rest)
    if agreement(best) > 1 and not is_spaced:
        return best
    return " " if agreement(" ") > 1 else ","


def _is_well_formed(lines: list[str], delimiter: str) -> bool:
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _is_astray(lines: list[str], row: list[str], delimiter: str, width: int) -> bool:
    """Whether a record's quotation marks swallow what would be whole rows or cells without them."""
    plain = [list(map(str.strip, cells)) for cells in _reader(lines, delimiter, quotes=False)]
    if len(lines) == 1:
        return len(row) < width == len(plain[0]) and '"' in plain[0]
    # A note of several lines may hold delimiters too, but seldom just as many as a row.
    is_closed = _is_well_formed(lines, delimiter)
    first, *rest = (len(cells) == width if is_closed else len(cells) >= width for cells in plain)
    return first and any(
        '"' in cells or any(looks_numeric(cell.strip('"')) for cell in cells)
        for cells in compress(plain[1:], rest)
    )


def _marked(cells: list[Cell], lines: list[str], delimiter: str) -> list[Cell]:
    """The cells of a record, with what its quotation marks say about each."""
    bare = next(_reader([_QUOTED.sub("\0", "".join(lines))], delimiter))
    if len(bare) != len(cells):
        return cells
    return [
        Quoted(cell) if plain == "\0" else Absent(cell) if cell == "NA" else cell
        for cell, plain in zip(cells, bare, strict=True)
    ]


def _quotes_text(lines: list[str], delimiter: str) -> bool:
    """Whether every word is in quotes, and something else is not."""
    unquoted = (re.sub(r'"[^"]*"', "", line.strip()) for line in lines)
    bare = {cell.strip() for line in unquoted for cell in line.split(delimiter)} - {""}
    words = (cell for cell in bare if cell[0].isalpha() and not looks_numeric(cell))
    return bool(bare) and '"' in lines[0] and {"NA", "NaN", "TRUE", "FALSE"}.issuperset(words)


def _split(
    lines: list[str], delimiter: str, width: int, quotes_text: bool
) -> Iterator[tuple[int, list[Cell]]]:
    reader = _reader([*lines, "\n"], delimiter)  # only an open quote draws in the added line
    number = start = 0
    try:
        for number, row in enumerate(reader, 1):
            end = reader.line_num  # type: ignore[attr-defined]
            span = lines[start:end]
            is_odd = len(span) > 1 or len(row) < width
            if span and (end > len(lines) or (is_odd and _is_astray(span, row, delimiter, width))):
                break
            if delimiter == " " and 0 < len(row) < width:
                # A gap leaves two spaces, which otherwise count as one.
                spaced = next(csv.reader(span, delimiter=" "))
                row = spaced if len(spaced) == width else row
            cells: list[Cell] = [tidy(cell) for cell in row]
            yield number, _marked(cells, span, delimiter) if quotes_text else cells
            start = end
        else:
            return
    except csv.Error:  # a cell too long to be one
        number += 1
    raise InputError(
        f"Row {number} opens a quotation mark that it does not close, which would swallow the "
        "cells after it. Remove the mark or, if it is a ditto mark, write out the value."
    )


def read_text(text: str, delimiter: str | None) -> Grid:
    """Split text into rows of cells. The delimiter is guessed unless given or declared."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    require_rows(max(text.count("\n"), text.count("\r")) / 2, spare=100)  # half may be blank
    lines = io.StringIO(text, newline=None).readlines()
    sample = _sample(lines)
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter)
    delimiter = delimiter or _guess_delimiter(sample)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter must be one character, or 'tab', not {delimiter!r}.")
    widths = _widths([line for line in sample if line.count('"') % 2 == 0], delimiter)
    width = max(widths, key=lambda size: (widths[size], size), default=1)
    quotes_text = _quotes_text(sample, delimiter)
    return Grid(collect(_split(lines, delimiter, width, quotes_text)), delimiter, quotes_text)
