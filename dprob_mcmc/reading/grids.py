"""Rows of cells, which is what a text file or a sheet holds before it is a table."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.reading.cells import Cell
from dprob_mcmc.support import limits

Rows = dict[int, list[Cell]]

COMMENT = ("#", "%", "//")
"""What may start a line of comment."""

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet, row by row."""

    rows: Rows
    """The rows that hold anything, by their number in the file."""
    delimiter: str | None
    """What separates the cells, or None for a workbook."""
    quotes_text: bool = False
    """Whether the file puts its text in quotes and leaves its numbers bare, as R does."""


def filled(row: list[Cell]) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def first_cell(row: list[Cell]) -> Cell:
    """The first cell that is not empty, if there is one."""
    return next((cell for cell in row if cell != ""), "")


def cells_at(rows: Iterable[list[Cell]], position: int) -> list[Cell]:
    """One column of the rows, with an empty cell where a row is too short."""
    return [row[position] if position < len(row) else "" for row in rows]


def tidy(text: str) -> str:
    """The text in Unicode's composed form, without invisible characters or spare spaces."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _too_large(what: str) -> InputError:
    return InputError(
        f"The file has more than {what}. Save a random sample of its rows, or fewer columns."
    )


def require_size(size: int, *, unpacked: bool) -> None:
    """Refuse a file of too many bytes."""
    if size > limits.FILE_BYTES:
        raise _too_large(f"{limits.FILE_BYTES // 2**20} MB{' when unpacked' * unpacked}")


def require_rows(count: float, spare: int = 0) -> None:
    """Refuse a file with too many rows. The `spare` ones leave room for headers and notes."""
    if count > limits.ROWS + spare:
        raise _too_large(f"{limits.ROWS:,} rows")


def require_distinct(names: Iterable[str]) -> None:
    """Refuse columns that share a name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"More than one column is named {quoted(repeated)}. Rename them.")


def collect(rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    """The rows that hold anything, by their number. Too many are refused."""
    collected = dict(islice((row for row in rows if filled(row[1])), limits.ROWS + 101))
    require_rows(len(collected), spare=100)
    return collected
