"""Rows of cells, which is what a text file or a sheet holds before it is a table."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from dprob_mcmc.errors import InputError
from dprob_mcmc.reading.cells import Cell
from dprob_mcmc.support import limits

Rows = dict[int, list[Cell]]

COMMENT = ("#", "%", "//")
"""What may start a line of comment."""

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Grid:
    rows: Rows
    """The rows that hold anything, by their number in the file."""
    delimiter: str | None
    """None for a workbook."""
    quotes_text: bool = False
    """Whether the file puts its text in quotes and leaves its numbers bare, as R does."""


def filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def first_cell(row: list[Cell]) -> Cell:
    return next((cell for cell in row if cell != ""), "")


def cells_at(rows: Iterable[list[Cell]], position: int) -> list[Cell]:
    return [row[position] if position < len(row) else "" for row in rows]


def tidy(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def too_large(what: str) -> InputError:
    return InputError(
        f"The file has more than {what}. Save a random sample of its rows, or fewer columns."
    )


def require_size(size: int, *, unpacked: bool) -> None:
    if size > limits.FILE_BYTES:
        raise too_large(f"{limits.FILE_BYTES // 2**20} MB{' when unpacked' * unpacked}")


def collect(rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    collected = dict(islice((row for row in rows if filled(row[1])), limits.ROWS + 101))
    if len(collected) > limits.ROWS + 100:
        raise too_large(f"{limits.ROWS:,} rows")
    return collected
