"""From a file's bytes to rows of cells: text encodings, delimiters and workbooks."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from dprob_mcmc import limits
from dprob_mcmc.errors import InputError, quoted, unknown, warn

Cell = str | float
Rows = dict[int, list[Cell]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp949 cp950 mac_roman cp850".split()
_DELIMITERS = "\t;|,"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Grid:
    rows: Rows
    """The rows that hold anything, by their number in the file."""
    delimiter: str | None
    """None for a workbook."""


def filled(row: list[Cell]) -> int:
    return sum(cell != "" for cell in row)


def _tidy(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _too_large(what: str) -> InputError:
    return InputError(
        f"The file has more than {what}. Save a random sample of its rows, or fewer columns."
    )


def _collect(rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    used = (row for row in rows if any(cell != "" for cell in row[1]))
    collected = dict(islice(used, limits.ROWS + 101))
    if len(collected) > limits.ROWS + 100:
        raise _too_large(f"{limits.ROWS:,} rows")
    return collected


def _guess_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError as error:
        text = content.decode("utf-8", errors="replace")
        if 4 * text.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", text)):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"It is UTF-8 but for a few bytes, the first in row {line}. Retype that cell, or "
                "give encoding= (--encoding)."
            ) from None
    # The numbers say nothing about the code page, so the detector sees the other cells alone.
    cells = [cell for cell in re.split(rb'[\r\n\t,;"]', content) if not cell.isascii()]
    matches = list(
        from_bytes(
            b" ".join(islice(dict.fromkeys(cells), 2000)), cp_isolation=_CODE_PAGES, threshold=1.0
        )
    )
    if b"\0" in content or not matches:
        raise InputError(
            "It is not text or an xlsx workbook. If it is text, give encoding= (--encoding)."
        )
    western = [
        m
        for m in matches
        if "cp1252" in m.could_be_from_charset and m.chaos <= matches[0].chaos + 0.1
    ]
    encoding = "cp1252" if western else matches[0].encoding
    example = cells[0].decode(encoding, errors="replace").strip()
    warn(
        f"The file is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, give "
        "its encoding with encoding= (--encoding)."
    )
    return encoding


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _guess_encoding(content)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\0")
    except LookupError:
        raise InputError(f"There is no text encoding named {encoding!r}.") from None
    except UnicodeError:
        raise InputError(f"It is not {encoding} text. Give its encoding= (--encoding).") from None
    if "\0" in text:
        raise InputError("It is not text or an xlsx workbook.")
    return text


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for number, row in enumerate(reader, 1):
        if any(cell.count("\n") > 2 and cell.count(delimiter) > 2 for cell in row):
            raise csv.Error(f"row {number} opens a quotation mark that it does not close")
        yield number, [_tidy(cell) for cell in row]


def _guess_delimiter(text: str) -> str:
    """The one that gives most rows the same width.

    csv.Sniffer will not do: it takes decimal commas for delimiters, and a title defeats it.
    """

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for _, row in islice(_split(text[:200_000], delimiter), 200))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    first, *rest = text[:20_000].strip().splitlines()[:200] or [""]
    is_one_name = not any(mark in first for mark in _DELIMITERS)
    if is_one_name and all(re.fullmatch(r"-?[\d.]*(,\d+)?|NA", line.strip()) for line in rest):
        return "\t"  # a single column, whose commas are part of its numbers
    # A header may be one cell short, so a comma has to win clearly.
    best = max(_DELIMITERS, key=lambda mark: agreement(mark) - 0.5 * (mark == ","))
    if agreement(best) > 1:
        return best
    return " " if agreement(" ") > 1 else ","


def _read_text(content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text = _decode(content, encoding)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _guess_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter must be one character, or 'tab', not {delimiter!r}.")
    if text.count("\n") > 2 * limits.ROWS + 200:
        raise _too_large(f"{limits.ROWS:,} rows")
    try:
        return Grid(_collect(_split(text, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"It is not a well-formed table: {error}.") from None


def _workbook_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else _tidy(str(value))


def _read_workbook(content: bytes, sheet: str | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.FILE_BYTES:
            raise _too_large(f"{limits.FILE_BYTES // 2**20} MB when unpacked")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if sheet is not None and sheet not in book.sheetnames:
        raise unknown("sheet", sheet, book.sheetnames)
    tables = {}
    for page in book.worksheets:
        if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
            page.reset_dimensions()  # type: ignore[attr-defined]  # writers often misstate them
            cells = ([_workbook_cell(value) for value in row] for row in page.values)
            rows = _collect(enumerate(cells, 1))
            if (len(rows) > 1 and max(map(len, rows.values())) > 1) or sheet is not None:
                tables[page.title] = rows
    if len(tables) > 1:
        raise InputError(
            f"It has tables on the sheets {quoted(tables)}. Choose one with sheet= (--sheet)."
        )
    return Grid(next(iter(tables.values()), {}), None)


def read_grid(path: Path, encoding: str | None, delimiter: str | None, sheet: str | None) -> Grid:
    """Read a file by what it holds, whatever its extension says."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    if len(content) > limits.FILE_BYTES:
        raise _too_large(f"{limits.FILE_BYTES // 2**20} MB")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if not content.startswith(b"PK\x03\x04"):
        return _read_text(content, encoding, delimiter)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about cell styles
            return _read_workbook(content, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"It is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
