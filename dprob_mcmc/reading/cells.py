"""Numbers and missing values as spreadsheets spell them."""

import re
from collections.abc import Iterable, Sequence

MISSING_TEXT = frozenset(["", "na", "n/a", "#n/a", "#na", "nan", "<na>", "null", ".", "?", "\\n"])
MISSING_NUMBER = MISSING_TEXT | {
    *("none", "nil", "missing", "n.a.", "n.a", "-nan", "nat", "#nv", "#null!"),
    *("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".."),
}
"""These count as missing only among numbers: "None" may well be a level of a factor."""

_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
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
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def _narrow(char: str) -> str:
    """East Asian full-width digits and signs, as their ASCII twins."""
    return chr(ord(char) - 0xFEE0) if "\uff01" <= char <= "\uff5e" else char


def to_number(text: str, decimal: str) -> float | None:
    """The number in a cell, given the decimal mark, or None."""
    if _PLAIN.fullmatch(text) and (decimal == "." or "." not in text):
        return float(text)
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


def is_number(cell: str | float) -> bool:
    return isinstance(cell, float) or looks_numeric(cell)


def mixed_units(cells: Sequence[str | float]) -> tuple[int, int] | None:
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


def decimal_marks(texts: Iterable[str]) -> tuple[dict[str, int], str | None]:
    """How many cells can be read with each decimal mark only, and one that reads both ways."""
    votes, ambiguous = {".": 0, ",": 0}, None
    for text in texts:
        if "." in text or "," in text:
            point, comma = to_number(text, "."), to_number(text, ",")
            if point is not None and comma is not None:
                ambiguous = text
            elif point is not None or comma is not None:
                votes["." if comma is None else ","] += 1
    return votes, ambiguous
