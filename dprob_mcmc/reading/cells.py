"""Numbers and missing values as spreadsheets spell them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from dprob_mcmc.support import limits

Cell = str | float


class Absent(str):
    """A cell that the file itself marks as missing, as R does by leaving NA out of quotes."""


class Quoted(str):
    """A cell that the file itself marks as text, by quoting it and leaving its numbers bare."""


MISSING_TEXT = frozenset(["", "na", "n/a", "#n/a", "#na", "nan", "<na>", "null", ".", "?", "\\n"])
MISSING_NUMBER = MISSING_TEXT | {
    *("none", "nil", "missing", "n.a.", "n.a", "-nan", "nat", "#nv", "#null!"),
    *("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".."),
}
"""Spellings of a missing number. Among text, "None" may well be a level of a factor."""

_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"\.\d{3}(?!\d)")
_DECORATED = re.compile(
    r"([-+]?) ?[$€£¥]? ?([-+]?)([\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?) ?[$€£¥]?(%?)(-?)"
)
_DIGITS = {
    decimal: re.compile(
        rf"([1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d*)"
        rf"(?:[{decimal}](\d*))?([eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"[<>~≤≥]? ?[-+]?\d+[.,]\d+ ?[^\W\d]{0,3}")
_CENSORED = re.compile(
    r"[<>≤≥\uff1c\uff1e]=? ?([-+]?[.,]?\d[\d.,]*(e[-+]?\d+)? ?[^\d\s]{0,6}|[a-z]{2,4})"
    r"|b\.?d\.?l\.?|n\.?d\.?|[bl]?lo[dq]|uloq|blq|bql|trace|non-?detect|not detected|undetect\w+"
    r"|(below|above|under|over|less than|more than) (\d[\d.,]*|lo[dq]|.*(limit|detection|range))",
    re.IGNORECASE,
)
_OUTLINE = re.compile(r"\d+(\.(\d|[1-4]\d))?")
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def _narrow(char: str) -> str:
    """East Asian full-width digits and signs, as their ASCII twins."""
    return chr(ord(char) - 0xFEE0) if "\uff01" <= char <= "\uff5e" else char


def to_number(text: str, decimal: str) -> float | None:
    """The number in a cell, given the decimal mark, or None."""
    if _PLAIN.fullmatch(text):
        if decimal == "." or "." not in text:
            return float(text)
        if not _THOUSANDS.search(text):
            return None
    if not text.isascii():
        text = "".join(map(_narrow, text)).translate(_SIGNS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not (match := _DECORATED.fullmatch(text)):
        return None
    sign = match[1] + match[2] + match[5]
    digits = _DIGITS[decimal].fullmatch(match[3])
    if not digits or len(sign) > 1:
        return None
    whole = re.sub(r"\D", "", digits[1])
    value = float(f"{sign}{whole or 0}.{digits[2] or 0}{digits[3] or ''}")
    return value / 100 if match[4] else value


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number in any spelling, or a measurement such as "<0.5" or "1.5 kg"."""
    if to_number(text, ".") is not None or to_number(text, ",") is not None:
        return True
    return bool(_WITH_UNIT.fullmatch(text))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number, or is text that looks like one."""
    return isinstance(cell, float) or looks_numeric(cell)


def mixed_units(cells: Sequence[Cell]) -> tuple[int, int] | None:
    """The places of a percentage and a plain number other than zero, or of two currencies."""
    if not re.search("[%$€£¥\uff05]", "".join(cell for cell in cells if isinstance(cell, str))):
        return None
    kinds: dict[bool, int] = {}
    currencies: dict[str, int] = {}
    for position, cell in enumerate(cells):
        text = "".join(map(_narrow, str(cell)))
        if re.search("[1-9]", text):
            kinds.setdefault("%" in text, position)
            for sign in re.findall("[$€£¥]", text):
                currencies.setdefault(sign, position)
    places = list(kinds.values() if len(kinds) > 1 else currencies.values())
    return (places[0], places[1]) if len(places) > 1 else None


def spelling(cell: Cell) -> str:
    """A cell as text. A workbook's whole numbers have no decimal point."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_censored(text: str) -> bool:
    """Whether a cell says only that a value is beyond a limit, as "<5" and "BDL" do."""
    return bool(_CENSORED.fullmatch(text))


def meant_as_numbers(cells: Sequence[Cell]) -> bool:
    """Whether at least half of the cells are numbers, or censored values among numbers."""
    counts = Counter(cells)
    numbers = sum(count for cell, count in counts.items() if is_number(cell))
    if 2 * numbers >= len(cells):
        return numbers > 0
    censored = sum(n for c, n in counts.items() if not is_number(c) and is_censored(str(c)))
    return numbers > 0 and 2 * (numbers + censored) >= len(cells)


def could_be_levels(texts: Collection[str]) -> bool:
    """Whether the labels are few enough, and repeat enough, to be a factor's levels."""
    return len(set(texts)) <= min(limits.FACTOR_LEVELS, max(len(texts) / 2, 2))


def twins(texts: Collection[str], decimal: str = ".") -> tuple[str, str] | None:
    """Two labels that are one number, as 1.1 and 1.10 or 1 and 01 are. Not so 1 and 1.0."""
    seen: dict[float | None, str] = {}
    for text in dict.fromkeys(texts):
        if re.fullmatch(rf"\d+([{decimal}]0*[1-9]\d*)?", text):
            if (other := seen.setdefault(to_number(text, decimal), text)) != text:
                return other, text
    return None


def sign_of_codes(texts: Collection[str]) -> str | None:
    """What shows that these numbers are labels, if anything does."""
    distinct = list(dict.fromkeys(texts))
    if not all(map(_OUTLINE.fullmatch, filter(looks_numeric, distinct))):
        return None
    if long := next((text for text in distinct if text.isdecimal() and len(text) > 15), None):
        return f"{long!r}, which has more digits than a number keeps"
    if could_be_levels(texts) and (pair := twins(distinct)):
        return f"both {pair[0]!r} and {pair[1]!r}"
    if any("." in text and looks_numeric(text) for text in distinct):
        return None
    whole = [text for text in distinct if text.isdecimal()]
    shortest = min(map(len, whole), default=0)
    padded = next((text for text in whole if text[0] == "0" and 1 < len(text) == shortest), None)
    return f"{padded!r}, with a leading zero" if padded else None
