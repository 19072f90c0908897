"""From bytes to text, in the encoding that the file declares or most likely has."""

import codecs
import re
from itertools import islice

from charset_normalizer import from_bytes

from dprob_mcmc.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp949 cp950 mac_roman cp850".split()
_NOT_TEXT = "It is not text, an xlsx workbook, or a Stata, SPSS or Parquet file."
_ACCENTED = "[À-ÏÑ-ÖØ-Üß-ïñ-öø-üœ]"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENTED}{{1,2}}|{_ACCENTED}{{1,2}}(?=[A-Za-z])|\b[àéÀÉØ]\b"
    r"|(?<![^\0-\x7f])(?:[°µ€±§«»ºª·\xa0\xd7‰\u2013\u2014\u2019“”…]"
    r"|[²³](?![A-Za-z])|(?<![A-Za-z])[£¥½¼¾](?![A-Za-z]))"
)
"""Accents inside Latin words, and lone signs: what Western text has beyond ASCII."""


def _is_western(sample: bytes) -> bool:
    text = sample.decode("cp1252", errors="replace")
    return not re.search(r"[^\0-\x7f]{4}", text) and _WESTERN.sub("", text).isascii()


def _east_asian(sample: bytes) -> str | None:
    """GBK or its Korean twin, if the bytes pair up into everyday characters."""
    try:
        characters = {char for char in sample.decode("gbk") if not char.isascii()}
    except UnicodeDecodeError:
        return None
    pairs = [char.encode("gbk") for char in characters]
    # GB 2312 has its 3,755 common characters in rows B0 to D7, and punctuation in A1 to A3.
    rows = [row for row, col in pairs if col > 0xA0 and (0xB0 <= row <= 0xD7 or 0xA0 < row < 0xA4)]
    if len(rows) < 0.8 * len(pairs):
        return None
    # Hangul ends at row C8, and four in ten common Chinese characters lie beyond it.
    return "cp949" if len(rows) >= 8 and max(rows) <= 0xC8 else "gb18030"


def _require_not_utf8(content: bytes, first_fault: int) -> None:
    text = content.decode("utf-8", errors="replace")
    if 4 * text.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", text)):
        line = content.count(b"\n", 0, first_fault) + 1
        raise InputError(
            f"It is UTF-8 but for a few bytes, the first in row {line}. Retype that cell, or "
            "give encoding= (--encoding)."
        )


def _detected(sample: bytes) -> str | None:
    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0))
    nearly_best = [match for match in matches if match.chaos <= matches[0].chaos + 0.1]
    if any("cp1252" in match.could_be_from_charset for match in nearly_best):
        return "cp1252"
    return matches[0].encoding if matches else None


def _code_page(content: bytes, first_fault: int) -> str:
    # The numbers say nothing about the code page, so only the other cells are looked at.
    cells = [cell for cell in re.split(rb'[\r\n\t,;"]', content) if not cell.isascii()]
    sample = b" ".join(islice(dict.fromkeys(cells), 2000))
    # A statistical detector needs more than the word or two that many tables have.
    encoding = "cp1252" if _is_western(sample) else _east_asian(sample)
    if encoding is None:
        _require_not_utf8(content, first_fault)
        encoding = _detected(sample)
    if encoding is None or b"\0" in content:
        raise InputError(f"{_NOT_TEXT} If it is text, give encoding= (--encoding).")
    example = cells[0].decode(encoding, errors="replace").strip()
    warn(
        f"The file is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, give "
        "its encoding with encoding= (--encoding)."
    )
    return encoding


def _guess(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        return _code_page(content, error.start)
    return "utf-8"


def decode(content: bytes | str, encoding: str | None) -> str:
    """A file's content as text. The encoding is guessed unless given."""
    if isinstance(content, bytes):
        encoding = encoding or _guess(content)
        try:
            content = content.decode(encoding)
        except LookupError:
            raise InputError(f"There is no text encoding named {encoding!r}.") from None
        except UnicodeError:
            raise InputError(
                f"It is not {encoding} text. Give its encoding= (--encoding)."
            ) from None
    text = content.lstrip("\ufeff")
    if "\0" in text:  # which exports of fixed width pad their cells with
        text = re.sub(r'(?<!\0)\0++(?=[\t\r\n,;|"]|$)', "", text)
    if "\0" in text:
        raise InputError(_NOT_TEXT)
    return text
