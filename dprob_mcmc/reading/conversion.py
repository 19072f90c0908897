"""From a column's cells to its values: numbers, truth values, codes or text."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.errors import warn
from dprob_mcmc.reading.cells import (
    MISSING_NUMBER,
    MISSING_TEXT,
    Absent,
    Cell,
    Quoted,
    could_be_levels,
    is_censored,
    is_number,
    meant_as_numbers,
    mixed_units,
    sign_of_codes,
    spelling,
    to_number,
    twins,
)

_NEVER_LEVELS = frozenset(["", "#N/A", "#NA", "<NA>", "NaN", "\\N"])
_DITTO = frozenset(['"', "''", "“", "”", "„", "〃", "″", '-"-', "ditto", "Ditto"])


def is_missing_label(cell: Cell) -> bool:
    """Whether a cell among text stands for no value. "Na" is sodium, and "Nan" a name."""
    text = str(cell)
    return text.lower() in MISSING_TEXT and not (text.isalpha() and text.istitle())


@dataclass(frozen=True)
class Column:
    """One column of a file, as its cells were typed."""

    name: str
    cells: list[Cell]
    rows: list[int]
    """Each cell's row in the file."""

    def _present(self) -> list[Cell]:
        absent = {cell for cell in set(self.cells) if str(cell).lower() in MISSING_NUMBER}
        return [cell for cell in self.cells if cell not in absent]

    def _row_of(self, cell: Cell) -> int:
        return self.rows[self.cells.index(cell)]

    def _text(self, missing: set[Cell]) -> pd.Series:
        texts = [None if c in missing or isinstance(c, Absent) else spelling(c) for c in self.cells]
        return pd.Series(texts)

    def without_dittos(self) -> "Column":
        """The column with each ditto mark replaced by the cell above it."""
        if _DITTO.isdisjoint(self.cells) or self.cells[0] in _DITTO:
            return self
        cells = self.cells[:1]
        for cell in self.cells[1:]:
            cells.append(cells[-1] if cell in _DITTO else cell)
        mark = next(cell for cell in self.cells if cell in _DITTO)
        warn(
            f"Column {self.name!r} has the ditto mark {mark!r}, first in row {self._row_of(mark)}, "
            f"which was read as the cell above. If it is a label, give {self._option}."
        )
        return Column(self.name, cells, self.rows)

    def as_typed(self) -> pd.Series:
        """The cells as text. Only among numbers is a word such as NA sure to mean missing."""
        distinct = set(self.cells)
        missing = distinct & _NEVER_LEVELS
        if meant_as_numbers(self._present()):
            missing |= set(filter(is_missing_label, distinct))
        return self._text(missing)

    def as_labels(self) -> pd.Series:
        """Text, or a categorical where nothing else would show a fit that these are no numbers."""
        column, texts = self.as_typed(), list(map(spelling, self._present()))
        if not texts or not all(map(is_number, set(texts))) or sign_of_codes(texts):
            return column
        levels = sorted(column.dropna().unique(), key=lambda text: (len(text), text))
        return column.astype(pd.CategoricalDtype(levels))

    @property
    def _option(self) -> str:
        return f"text=[{self.name!r}] (--text)"

    def _warn_of_doubt(self, sign: str, outcome: str) -> None:
        remedy = f"Settle it with {self._option} or numbers=[{self.name!r}] (--numbers)."
        warn(f"Column {self.name!r} holds {sign}, {outcome}. {remedy}")

    def _as_text(self) -> pd.Series:
        missing = set(filter(is_missing_label, set(self.cells)))
        labels = sorted(map(str, set(self.cells) - missing))
        doubtful = {c for c in self.cells if c in missing and c and not isinstance(c, Absent)}
        in_quotes = {cell for cell in self.cells if isinstance(cell, Quoted)}
        are_initials = all(re.fullmatch("[A-Z]{2}", label) for label in labels)
        are_capitals = all(map(str.isupper, labels)) and any(len(label) > 1 for label in labels)
        for word in sorted(map(str, doubtful)):
            start = f"Column {self.name!r} holds {word!r}, which was read as"
            if (word in in_quotes and word not in _NEVER_LEVELS) or (word == "NA" and are_initials):
                missing.remove(word)
                remedy = f"If it means missing, empty those cells. If not, give {self._option}."
                warn(f"{start} a label. {remedy}")
            elif word == "null" or (word == "NA" and are_capitals):
                warn(f"{start} missing. If it is a label, give {self._option}.")
        self._warn_of_merged_cells()
        return self._text(missing)

    def _warn_of_merged_cells(self) -> None:
        """Warn of labels above gaps, which is how a spreadsheet saves merged cells as text."""
        starts = [at for at, cell in enumerate(self.cells) if cell != ""]
        sizes = set(np.diff([*starts, len(self.cells)]).tolist())
        is_new = len({self.cells[at] for at in starts}) == len(starts)
        if len(starts) > 1 and starts[0] == 0 and is_new and 1 < min(sizes) >= max(sizes) / 3:
            warn(
                f"Column {self.name!r} has each label once, above empty cells, which were read as "
                "missing. If they were merged cells, fill them in, or read the workbook itself."
            )

    def _warn_of_numbers(self, present: list[str], decimal: str) -> None:
        if odd := mixed_units(self.cells):
            first, second = (f"{self.cells[at]!r} in row {self.rows[at]}" for at in odd)
            warn(
                f"Column {self.name!r} of the file mixes units: {first}, and {second}. Percentages "
                "were divided by 100, and currency signs ignored. Write all its cells in one way."
            )
        if not present or not could_be_levels(present):
            return
        distinct = list(dict.fromkeys(present))
        if nothing := next((c for c in self.cells if str(c).lower() in ("none", "nil")), None):
            if all(text.isdecimal() and int(text) > 0 for text in distinct):
                remedy = "If it means 0, write that."
                warn(f"Column {self.name!r} holds {nothing!r}, which was read as missing. {remedy}")
        if pair := twins(distinct, decimal):
            sign = f"both {pair[0]!r} and {pair[1]!r}"
        elif padded := next((text for text in distinct if re.match(r"0\d", text)), None):
            sign = f"{padded!r}, with a leading zero"
        elif len(distinct) > 2 and self._is_quoted() and all(map(str.isdecimal, distinct)):
            sign = "whole numbers in quotes, as R writes a factor"
        else:
            return
        self._warn_of_doubt(sign, "and was read as numbers")

    def _is_quoted(self) -> bool:
        return all(isinstance(cell, Quoted | Absent) or cell == "" for cell in self.cells)

    def converted(self, decimal: str, *, as_numbers: bool) -> tuple[pd.Series, int | None]:
        """The column in its own type, and the position of a stray word among numbers."""
        present = self._present()
        texts = [] if as_numbers else list(map(spelling, present))
        if any(isinstance(cell, str) for cell in present) and (sign := sign_of_codes(texts)):
            self._warn_of_doubt(sign, "so it was read as labels")
            return self.as_typed().astype("category"), None
        if not (present or as_numbers or all(map(is_missing_label, set(self.cells)))):
            return self._text(set(filter(is_missing_label, self.cells))), None
        values = {c: c if isinstance(c, float) else to_number(c, decimal) for c in set(present)}
        words = {cell for cell, value in values.items() if value is None}
        if not words:
            self._warn_of_numbers(texts, decimal)
            column = pd.Series([values.get(cell, np.nan) for cell in self.cells], dtype=float)
            is_whole = bool(((column.abs() < 2**53) & (column == column.round())).all())
            return column.astype(int) if is_whole else column, None
        if {str(cell).lower() for cell in values} <= {"true", "false"}:
            truths = [{"true": True, "false": False}.get(str(c).lower()) for c in self.cells]
            return pd.Series(truths, dtype="boolean"), None
        if not as_numbers and 2 * sum(map(is_number, present)) < len(present):
            if meant_as_numbers(present):
                cell = next(cell for cell in present if is_censored(str(cell)))
                warn(
                    f"Column {self.name!r} has censored values, such as {cell!r} in row "
                    f"{self._row_of(cell)}, and was read as text. To use it, replace them with "
                    "numbers, or make it a factor by wrapping its name in C() in the formula."
                )
            return self._as_text(), None
        if not as_numbers and self._is_quoted():
            return self.as_typed(), None
        mixed = [cell if cell in words else values.get(cell, np.nan) for cell in self.cells]
        stray = next(at for at, cell in enumerate(self.cells) if cell in words)
        return pd.Series(mixed, dtype=object), stray
