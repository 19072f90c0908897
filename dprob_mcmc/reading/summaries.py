"""Notes, totals and other summaries under a table, which must not pass for observations."""

import re
from collections.abc import Callable
from functools import cache

import numpy as np

from dprob_mcmc.arrays import Floats
from dprob_mcmc.errors import warn
from dprob_mcmc.reading.cells import MISSING_NUMBER, is_number, to_number
from dprob_mcmc.reading.grids import Cell, Rows, filled

_TOTAL = r"(grand |sub)?totals?|sum|mean|average|summe|gesamt|mittelwert|moyenne|somme|promedio"
_SURE_LABEL = re.compile(rf"({_TOTAL}):?", re.IGNORECASE)
_LABEL = re.compile(
    rf"({_TOTAL}|avg|media|median|s\.?[de]m?|st(d|andard)?\.? ?(dev\w*|err\w*)?|var(iance)?"
    r"|[ée]cart.type|min(imum)?|max(imum)?|count|n)\.?:?",
    re.IGNORECASE,
)
"""These could be names or levels, so the row's numbers must bear them out."""
_MOST_FOOTER_ROWS = 12
_FEWEST_SUMMARISED = 5


def is_total(value: float, above: Floats) -> bool:
    """Whether a value is the sum of others, and too large for that to be chance."""
    return bool(
        len(above) >= _FEWEST_SUMMARISED
        and abs(value) > 2 * np.abs(above).max()
        and abs(value - above.sum()) <= 1e-3 * abs(value)
    )


def _is_statistic(value: float, above: Floats) -> bool:
    if len(above) < _FEWEST_SUMMARISED or not np.isfinite(above).all():
        return False
    spread = above.std(ddof=1)
    known = [above.sum(), above.mean(), np.median(above), above.min(), above.max(), len(above)]
    known += [spread, above.std(), spread**2, spread / np.sqrt(len(above))]
    rounding = 0.5 * 10.0 ** -len(np.format_float_positional(value).partition(".")[2])
    return bool(np.isclose(known, value, rtol=1e-3, atol=min(rounding, 0.1 * spread)).any())


def _number(row: list[Cell], position: int, decimal: str) -> float:
    cell = row[position] if position < len(row) else ""
    value = cell if isinstance(cell, float) else to_number(cell, decimal)
    return np.nan if value is None else value


def _first(row: list[Cell]) -> Cell:
    return next(cell for cell in row if cell != "")


def _footer_test(rows: list[list[Cell]]) -> Callable[[list[Cell], int], bool]:
    """Tells whether a row is a note on, or a summary of, the first so many rows."""

    @cache
    def column(position: int, decimal: str, stop: int | None = None) -> Floats:
        return np.array([_number(row, position, decimal) for row in rows[:stop]])

    def agrees(test: Callable[[float, Floats], bool], row: list[Cell], at: int, end: int) -> bool:
        for decimal in ".,":  # the decimal mark is not known yet
            value, above = _number(row, at, decimal), column(at, decimal)[:end]
            if np.isfinite(value) and test(value, above[~np.isnan(above)]):
                return True
        return False

    def stands_out(row: list[Cell], at: int, end: int) -> bool:
        """A quick look, which spares parsing most columns twice."""
        return any(
            abs(_number(row, at, decimal))
            > 2 * np.fmax.reduce(np.abs(column(at, decimal, min(end, 100))))
            for decimal in ".,"
        )

    def is_footer(row: list[Cell], end: int) -> bool:
        def is_new(cell: Cell) -> bool:
            return not any(cell in other for other in rows[:end])

        first = _first(row)
        if not is_number(first) and str(first).lower() not in MISSING_NUMBER:
            is_note = filled(row) == 1 and filled(rows[0]) > 1
            if (is_note or _SURE_LABEL.fullmatch(str(first))) and is_new(first):
                return True
        places = [at for at, cell in enumerate(row) if is_number(cell)]
        has_label = any(_LABEL.fullmatch(str(cell)) and is_new(cell) for cell in row)
        return (
            has_label
            or any(stands_out(row, at, end) and agrees(is_total, row, at, end) for at in places)
        ) and 2 * sum(agrees(_is_statistic, row, at, end) for at in places) > len(places)

    return is_footer


def without_footer(body: Rows) -> Rows:
    """Leave out the notes and summaries under the table, and say so."""
    numbers, rows = list(body), list(body.values())
    is_footer = _footer_test(rows)
    for end in range(max(len(rows) - _MOST_FOOTER_ROWS, 2), len(rows)):
        if all(is_footer(row, end) for row in reversed(rows[end:])):
            for number in numbers[end:]:
                warn(
                    f"Row {number} of the file ({_first(body[number])!r}) is a note, a total or a "
                    "summary of the rows above, and was left out."
                )
            return {number: body[number] for number in numbers[:end]}
    return body
