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
        return pd.Series(
            [None if c in missing or isinstance(c, Absent) else spelling(c) for c in self.cells]
        )

    def without_dittos(self) -> "Column":
        """Each ditto mark replaced by the cell above it."""
        if _DITTO.isdisjoint(self.cells) or self.cells[0] in _DITTO:
            return self
        cells = self.cells[:1]
        for cell in self.cells[1:]:
            cells.append(cells[-1] if cell in _DITTO else cell)
        mark = next(cell for cell in self.cells if cell in _DITTO)
        warn(
            f"Column {self.name!r} has the ditto mark {mark!r}, first in row {self._row_of(mark)}, "
            f"which was read as the cell above. For a label, give text=[{self.name!r}] (--text)."
        )
        return Column(self.name, cells, self.rows)

    def as_typed(self) -> pd.Series:
        """Only among numbers is a word such as NA sure to mean missing."""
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

    def _as_text(self, quotes_text: bool) -> pd.Series:
        distinct = set(self.cells)
        missing = set(filter(is_missing_label, distinct))
        if any(cell == "NA" and not isinstance(cell, Absent) for cell in self.cells):
            others = [str(cell) for cell in distinct - missing]
            start = f"Column {self.name!r} holds 'NA', which was read as"
            if quotes_text or all(re.fullmatch("[A-Z]{2}", label) for label in others):
                missing.remove("NA")
                warn(
                    f"{start} a label like {min(others)!r}. If it means missing, empty those "
                    f"cells. If not, give text=[{self.name!r}] (--text)."
                )
            elif all(map(str.isupper, others)) and max(map(len, others)) > 1:
                warn(f"{start} missing. If it is a label, give text=[{self.name!r}] (--text).")
        return self._text(missing)

    def _warn_of_numbers(self, present: list[str], decimal: str) -> None:
        if odd := mixed_units(self.cells):
            first, second = (f"{self.cells[at]!r} in row {self.rows[at]}" for at in odd)
            warn(
                f"Column {self.name!r} of the file mixes units: {first}, and {second}. Percentages "
                "were divided by 100, and currency signs ignored. Write all its cells in one way."
            )
        if could_be_levels(present) and (pair := twins(present, decimal)):
            warn(
                f"Column {self.name!r} holds both {pair[0]!r} and {pair[1]!r}, which were read as "
                f"one number. If they are different labels, give text=[{self.name!r}] (--text)."
            )

    def converted(
        self, decimal: str, *, as_numbers: bool, quotes_text: bool
    ) -> tuple[pd.Series, int | None]:
        """The column in its own type, and the position of a stray word among numbers."""
        present = self._present()
        texts = [] if as_numbers else list(map(spelling, present))
        if decimal == "." and str in map(type, present) and (sign := sign_of_codes(texts)):
            warn(
                f"Column {self.name!r} holds {sign}, so it was read as labels. Settle it with "
                f"text=[{self.name!r}] (--text) or numbers=[{self.name!r}] (--numbers)."
            )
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
            return self._as_text(quotes_text), None
        mixed = [cell if cell in words else values.get(cell, np.nan) for cell in self.cells]
        return pd.Series(mixed, dtype=object), next(
            i for i, c in enumerate(self.cells) if c in words
        )
