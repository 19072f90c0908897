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
    """What the cells of one column show about its decimal mark."""

    only: dict[str, list[str]]
    """The cells that are numbers with one decimal mark only."""
    either: list[str]
    """The cells that are numbers with either mark, such as 1,234."""

    @classmethod
    def of(cls, cells: list[Cell]) -> "_Evidence":
        evidence = cls({".": [], ",": []}, [])
        # Notes that happen to hold "1,2" say nothing about the numbers.
        spread = cells[:: 1 + len(cells) // 500]
        present = [cell for cell in spread if str(cell).lower() not in MISSING_NUMBER]
        if present and not meant_as_numbers(present):
            return evidence
        for cell in dict.fromkeys(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                if marks := [mark for mark in ".," if to_number(cell, mark) is not None]:
                    (evidence.either if len(marks) > 1 else evidence.only[marks[0]]).append(cell)
        return evidence

    @property
    def mark(self) -> str | None:
        return max(".,", key=lambda m: len(self.only[m])) if any(self.only.values()) else None


def likely_marks(columns: Mapping[_Key, list[Cell]], delimiter: str | None) -> dict[_Key, str]:
    """Guess each column's decimal mark from its first rows, with no warning or error."""
    marks = {key: _Evidence.of(cells[:200]).mark for key, cells in columns.items()}
    shown = {mark for mark in marks.values() if mark}
    usual = shown.pop() if len(shown) == 1 else "," if delimiter == ";" else "."
    return {key: mark or usual for key, mark in marks.items()}


def _choose(name: str, column: _Evidence, in_file: dict[str, str], delimiter: str | None) -> str:
    if not column.either:
        return column.mark or "."
    usual = "," if delimiter == ";" else "."
    mark = column.mark or (next(iter(in_file)) if len(in_file) == 1 else usual)
    grouped = [cell for cell in column.either if mark not in cell]
    if column.mark:
        # 1.234,5 shows both marks at work, whereas one 2,5 among many 1.234 is a slip.
        if not grouped or any(c.count(".") + c.count(",") > 1 for c in column.only[mark]):
            return mark
        is_open = len(grouped) > len(column.only[mark])
    else:
        is_open = len(in_file) > 1 or (bool(grouped) and (not in_file or mark == delimiter))
    if is_open:
        raise InputError(
            f"In column {name!r}, {(grouped or column.either)[0]!r} could have a decimal mark or a "
            f"thousands separator. Give {_REMEDY}"
        )
    if grouped and (column.mark or delimiter != ","):
        reason = repr(column.only[mark][0]) if column.mark else in_file[mark]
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
    for name, column in evidence.items():
        if mark := column.mark:
            in_file.setdefault(mark, f"{column.only[mark][0]!r} in column {name!r}")
    chosen = {name: _choose(name, evidence[name], in_file, delimiter) for name in wanted}
    if len(in_file) > 1:
        warn(
            f"The file has two decimal marks: {in_file['.']}, and {in_file[',']}. Each column was "
            "read with its own. If one holds labels or lists, name it in text= (--text)."
        )
    return chosen
