"""Which of the point and the comma is each column's decimal mark."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from dprob_mcmc.errors import InputError, warn
from dprob_mcmc.reading.cells import MISSING_NUMBER, Cell, meant_as_numbers, to_number

_Key = TypeVar("_Key")
_REMEDY = "the decimal mark with decimal= (--decimal)."


@dataclass(frozen=True)
class _Evidence:
    only: dict[str, list[str]]
    """The cells that are numbers with one decimal mark only."""
    either: list[str]
    """Cells such as 1,234."""

    @classmethod
    def of(cls, cells: list[Cell]) -> "_Evidence":
        found = cls({".": [], ",": []}, [])
        # Notes that happen to hold "1,2" say nothing about the numbers.
        spread = cells[:: 1 + len(cells) // 500]
        present = [cell for cell in spread if str(cell).lower() not in MISSING_NUMBER]
        if present and not meant_as_numbers(present):
            return found
        for cell in dict.fromkeys(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = [mark for mark in ".," if to_number(cell, mark) is not None]
                if marks:
                    (found.either if len(marks) > 1 else found.only[marks[0]]).append(cell)
        return found

    @property
    def mark(self) -> str | None:
        return max(".,", key=lambda m: len(self.only[m])) if any(self.only.values()) else None


def likely_marks(columns: Mapping[_Key, list[Cell]], delimiter: str | None) -> dict[_Key, str]:
    """A quick guess from the first rows, which doubts nothing."""
    own = {key: _Evidence.of(cells[:200]).mark for key, cells in columns.items()}
    shown = {mark for mark in own.values() if mark}
    usual = shown.pop() if len(shown) == 1 else "," if delimiter == ";" else "."
    return {key: mark or usual for key, mark in own.items()}


def _choose(name: str, own: _Evidence, in_file: dict[str, str], delimiter: str | None) -> str:
    if not own.either:
        return own.mark or "."
    usual = "," if delimiter == ";" else "."
    mark = own.mark or (next(iter(in_file)) if len(in_file) == 1 else usual)
    grouped = [cell for cell in own.either if mark not in cell]
    if own.mark:
        # 1.234,5 shows both marks at work, whereas one 2,5 among many 1.234 is a slip.
        if not grouped or any(c.count(".") + c.count(",") > 1 for c in own.only[mark]):
            return mark
        is_open = len(grouped) > len(own.only[mark])
    else:
        is_open = len(in_file) > 1 or (bool(grouped) and (not in_file or mark == delimiter))
    if is_open:
        raise InputError(
            f"In column {name!r}, {(grouped or own.either)[0]!r} could have a decimal mark or a "
            f"thousands separator. Give {_REMEDY}"
        )
    if grouped and (own.mark or delimiter != ","):
        reason = repr(own.only[mark][0]) if own.mark else in_file[mark]
        warn(
            f"In column {name!r}, {grouped[0]!r} was read as {to_number(grouped[0], mark):g}, "
            f"because of {reason}. If that is wrong, retype one of them. If it is right, give "
            f"{_REMEDY}"
        )
    return mark


def choose_marks(
    columns: Mapping[str, list[Cell]], wanted: list[str], delimiter: str | None
) -> dict[str, str]:
    """Each column's decimal mark: from its own cells if they tell, and else from the file's."""
    evidence = {name: _Evidence.of(cells) for name, cells in columns.items()}
    in_file: dict[str, str] = {}
    for name, own in evidence.items():
        if mark := own.mark:
            in_file.setdefault(mark, f"{own.only[mark][0]!r} in column {name!r}")
    chosen = {name: _choose(name, evidence[name], in_file, delimiter) for name in wanted}
    if len(in_file) > 1:
        warn(
            f"The file has two decimal marks: {in_file['.']}, and {in_file[',']}. Each column was "
            "read with its own. If one holds labels or lists, name it in text= (--text)."
        )
    return chosen
