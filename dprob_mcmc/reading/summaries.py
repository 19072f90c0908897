"""Totals, other summaries and notes in a table, which must not pass for observations."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from dprob_mcmc.errors import warn
from dprob_mcmc.reading.cells import MISSING_NUMBER, Cell, is_number, to_number
from dprob_mcmc.reading.decimals import likely_marks
from dprob_mcmc.reading.grids import Rows, cells_at, filled, first_cell
from dprob_mcmc.support.arrays import Floats, Ints

_Statistic = Callable[[Floats], float]

_TOTAL = (
    r"(grand |sub-? ?)?tota(l|ls|le|les|al|lt|ux)|sums?|(zwischen|gesamt)?(summe|ergebnis)"
    r"|(ins)?gesamt|somme|suma|razem|итого|всего"
)
_TOTAL_LABEL = re.compile(
    rf"(?<![^\W_])({_TOTAL})(?![^\W_])|^(all|overall)\b|[合总總小][计計]", re.IGNORECASE
)
_SURE_LABEL = re.compile(rf"({_TOTAL}|mean|[合总總小][计計]):?", re.IGNORECASE)
_STATISTICS: dict[str, list[_Statistic]] = {
    r"(.+ )?(mean|average|avg)( .+)?|media|mittelwert|moyenne|promedio": [np.mean],
    "median": [np.median],
    r"s\.?d|st(d|andard)?\.? ?(dev\w*)?|[ée]cart.type": [np.std, lambda v: v.std(ddof=1)],
    r"s\.?e\.?m?|st(d|andard)?\.? ?err\w*": [lambda v: v.std(ddof=1) / np.sqrt(len(v))],
    "var(iance)?": [np.var, lambda v: v.var(ddof=1)],
    "min(imum)?": [np.min],
    "max(imum)?": [np.max],
    "count|n": [len],
}
"""What each label may mean. It could be a name or a level, so the numbers must bear it out."""
_STATISTIC_LABEL = re.compile(rf"({'|'.join(_STATISTICS)})\.?:?", re.IGNORECASE)
_MOST_NOTES = 12
_MOST_LABELS = 200
_FEWEST_SUMMARISED = 5


def is_total(value: float, above: Floats) -> bool:
    """Whether a value is the sum of others, and too large for that to be chance."""
    return bool(
        len(above) >= _FEWEST_SUMMARISED
        and abs(value) > 2 * np.abs(above).max()
        and abs(value - above.sum()) <= 1e-3 * abs(value)
    )


def _numbers(cells: list[Cell], decimal: str) -> Floats:
    values = {c: c if isinstance(c, float) else to_number(c, decimal) for c in set(cells)}
    column = np.array([values[cell] for cell in cells], dtype=float)
    return np.where(np.abs(column) < 1e100, column, np.nan)


def _rounding(value: float) -> float:
    """Half a unit of the last digit."""
    return 0.5 * 10.0 ** -len(np.format_float_positional(value).partition(".")[2])


def _pairs(row: Floats, block: Floats) -> list[tuple[float, Floats]]:
    """Each number of a row, with the numbers that the block has in that column."""
    pairs = ((v, c[~np.isnan(c)]) for v, c in zip(row, block.T, strict=True) if not np.isnan(v))
    return [(value, column) for value, column in pairs if len(column)]


def _is_statistic(value: float, column: Floats, statistics: list[_Statistic]) -> bool:
    if len(column) < 2:
        return False
    slack = min(_rounding(value), 0.1 * column.std()) + 1e-3 * min(abs(value), 10 * column.std())
    return any(abs(statistic(column) - value) <= slack + 1e-9 for statistic in statistics)


def _is_sum(value: float, column: Floats) -> bool:
    # The parts may have been rounded after they were added.
    slack = min(2 * _rounding(value) * np.sqrt(len(column)), 0.01 * abs(value))
    return bool(value and abs(value - column.sum()) <= max(slack, 1e-3 * abs(value)))


def _doubles(value: float, column: Floats) -> bool:
    return bool(np.allclose(np.sort(column)[-2:], np.array([0.25, 0.5]) * value, rtol=0.02))


def _summarises(row: Floats, block: Floats, label: str) -> bool:
    """Whether a row's numbers are what its label says of a block of rows."""
    pairs = _pairs(row, block)
    if len(block) == 1:
        return bool(pairs and _TOTAL_LABEL.search(label)) and all(v == c[0] for v, c in pairs)
    # A year or a group's number is repeated in its summary, and shows nothing.
    pairs = [(value, column) for value, column in pairs if (column != value).any()]
    if _TOTAL_LABEL.search(label):
        sums = [_is_sum(*pair) for pair in pairs]
        means = [_is_statistic(*pair, [np.mean]) for pair in pairs]
        if any(sums):
            return 2 * int(np.logical_or(sums, means).sum()) >= len(pairs)
        return len(pairs) > 1 and len(block) >= _FEWEST_SUMMARISED and all(means)
    named = next(name for name in _STATISTICS if re.fullmatch(rf"(?i)({name})\.?:?", label))
    agreeing = sum(_is_statistic(*pair, _STATISTICS[named]) for pair in pairs)
    return 2 * agreeing > len(pairs) and (len(block) >= _FEWEST_SUMMARISED or agreeing > 1)


class _Search:
    """The table's numbers, and which of its rows are still taken for observations."""

    def __init__(self, rows: list[list[Cell]], delimiter: str | None, decimal: str | None) -> None:
        columns = {at: cells_at(rows, at) for at in range(max(map(len, rows)))}
        marks = dict.fromkeys(columns, decimal) if decimal else likely_marks(columns, delimiter)
        self.values = np.column_stack([_numbers(columns[at], marks[at]) for at in columns])
        self.cells = np.array(list(columns.values()), dtype=object).T
        self.kept = np.ones(len(rows), dtype=bool)
        self.labels: dict[tuple[int, str], list[int]] = defaultdict(list)
        for at, cells in columns.items():
            words = set(map(str, self.cells[np.isnan(self.values[:, at]), at]))
            words = {w for w in words if _TOTAL_LABEL.search(w) or _STATISTIC_LABEL.fullmatch(w)}
            for row, cell in enumerate(cells if words else []):
                if cell in words:
                    self.labels[at, str(cell)].append(row)

    def without(self, most: int) -> Ints:
        """The kept rows, less those whose label of a summary is in at most so many rows."""
        plain = self.kept.copy()
        plain[[row for rows in self.labels.values() if len(rows) <= most for row in rows]] = False
        return np.flatnonzero(plain)

    def _blocks(self, row: int, at: int, plain: Ints) -> Iterator[Ints]:
        """The sets of rows that a row might summarise, the nearest first."""
        place = int(np.searchsorted(plain, row))
        ends = [0, *(np.flatnonzero(np.diff(plain) > 1) + 1).tolist(), len(plain)]
        above = [end for end in reversed(ends) if end < place]
        below = [end for end in ends if end > place]
        yield from (plain[start:place] for start in above[:1])
        yield from (plain[place:stop] for stop in below[:1])
        yield plain
        if len(self.labels) > _MOST_LABELS or not _TOTAL_LABEL.search(self.cells[row, at]):
            return
        # Totals of totals, and totals that stand apart from their groups.
        yield from (plain[start:place] for start in above[1:20])
        yield from (plain[place:stop] for stop in below[1:20])
        group = _TOTAL_LABEL.sub("", self.cells[row, at]).strip(" :-_()")
        for position, cell in enumerate(self.cells[row]):
            shared = plain[self.cells[plain, position] == (group if position == at else cell)]
            if len(shared) > 1:
                yield shared

    def _is_summary(self, row: int, at: int, label: str, plain: Ints) -> bool:
        blocks = self._blocks(row, at, plain)
        return any(_summarises(self.values[row], self.values[block], label) for block in blocks)

    def drop_labelled(self) -> None:
        """Drop the rows with a label if most of them are summaries. If not, it is a level."""
        for most in dict.fromkeys([len(self.kept), 1, 0]):
            others = self.without(most)
            for (at, label), rows in self.labels.items():
                if not self.kept[rows].any():
                    continue
                plain = np.setdiff1d(others, rows, assume_unique=True)
                borne_out = [self._is_summary(row, at, label, plain) for row in rows[:10]]
                if 2 * sum(borne_out) > len(borne_out):
                    self.kept[rows] = False
            if len(self.labels) > _MOST_LABELS:
                return

    def drop_subtotals(self, order: Ints) -> None:
        """Drop unlabelled rows that are each the sum of those since the last, from end to end."""
        values = self.values[order]
        totals, start = [], 0
        while len(order) - start > 2:
            hits = _running_totals(values[start : start + 100])
            hits = hits if len(hits) else _running_totals(values[start:])
            if not len(hits):
                return
            totals.append(start + hits[0])
            start += hits[0] + 1
        if len(totals) < 2:
            return
        # A design may repeat the doses 10, 20 and 30, or go on to 100, 200 and 300.
        sums, last = values[totals], values[np.subtract(totals, 1)]
        is_varied = ((sums != sums[0]) & (np.abs(sums) > np.abs(last))).any()
        plain = np.delete(self.cells[order], totals, axis=0)
        have_gaps = ((self.cells[order[totals]] == "") & (plain != "").all(axis=0)).any(axis=1)
        if have_gaps.all() or (is_varied and len(order) >= 4 * len(totals)):
            self.kept[order[totals]] = False

    def drop_grand_total(self, plain: Ints) -> None:
        """Drop a row without a known label, whose numbers are the sums of all the others."""
        values = self.values[plain]
        if len(plain) <= _FEWEST_SUMMARISED:
            return
        for row in set(np.nan_to_num(np.abs(values)).argmax(axis=0).tolist()):
            pairs = _pairs(values[row], np.delete(values, row, axis=0))
            totals = sum(is_total(*pair) for pair in pairs)
            # In a series that doubles, each value is nearly the sum of those before it.
            agreeing = sum(
                (_is_sum(value, column) and not _doubles(value, column))
                or _is_statistic(value, column, [np.mean, len])
                for value, column in pairs
            )
            needed = 1 if row in (0, len(plain) - 1) else 2
            if totals >= needed and 2 * agreeing > len(pairs):
                self.kept[plain[row]] = False

    def is_largest(self, row: int) -> bool:
        """Whether most of a row's numbers are over twice the size of any other kept row's."""
        others = self.kept & (np.arange(len(self.kept)) != row)
        pairs = _pairs(self.values[row], self.values[others])
        return 2 * sum(value > 2 * np.abs(column).max() for value, column in pairs) > len(pairs)


def _running_totals(values: Floats) -> Ints:
    """The rows, from the third, whose numbers are mostly the sums of those before them."""
    parts, rest = np.nan_to_num(values[:-1]), values[1:]
    is_large = np.abs(rest) > np.maximum.accumulate(np.abs(parts))
    is_sum = is_large & (np.abs(rest - parts.cumsum(axis=0)) <= 1e-3 * np.abs(rest))
    counted = (np.nan_to_num(rest) != 0) & (rest != values[0])
    return np.flatnonzero(2 * is_sum.sum(axis=1) > counted.sum(axis=1)) + 1


def _drop_notes(search: _Search, rows: list[list[Cell]]) -> None:
    """Drop lone remarks under the table."""
    for at in islice(range(len(rows) - 1, 1, -1), _MOST_NOTES):
        text = first_cell(rows[at])
        if not search.kept[at]:
            continue
        is_word = not is_number(text) and str(text).lower() not in MISSING_NUMBER
        if not (is_word and filled(rows[at]) == 1 < filled(rows[0])):
            return
        if any(text in row for row in rows[:at]):
            return
        search.kept[at] = False


def without_summaries(body: Rows, delimiter: str | None, decimal: str | None) -> Rows:
    """Leave out notes, totals and other summaries, and say so."""
    if len(body) < 3:
        return body
    numbers, rows = list(body), list(body.values())
    search = _Search(rows, delimiter, decimal)
    _drop_notes(search, rows)
    search.drop_labelled()
    before = search.kept.sum()
    for step in (1, -1):
        search.drop_subtotals(np.flatnonzero(search.kept)[::step])
    for most in (0, 1) if search.labels else (0,):
        search.drop_grand_total(search.without(most))
    if search.kept.sum() < before:
        search.drop_labelled()
    _drop_notes(search, rows)
    for (_, label), (row, *again) in search.labels.items():
        if again or not search.kept[row] or not _SURE_LABEL.fullmatch(label):
            continue
        # Some parts of a total may have been withheld.
        if row in np.flatnonzero(search.kept)[[0, -1]] and search.is_largest(row):
            search.kept[row] = False
        else:
            warn(
                f"Row {numbers[row]} of the file is labelled {label!r}, but its numbers do not "
                "summarise the others, so it was kept. If it is no observation, delete it."
            )
    if dropped := np.flatnonzero(~search.kept).tolist():
        named = {row: label for (_, label), places in search.labels.items() for row in places}
        shown = [f"{numbers[r]} ({named.get(r, first_cell(rows[r]))!r})" for r in dropped[:6]]
        more = f" and {len(dropped) - 6:,} more" if len(dropped) > 6 else ""
        warn(
            f"Row {', row '.join(shown)}{more} of the file: left out as a note, a total or a "
            "summary of other rows."
        )
    return {number: body[number] for number, kept in zip(numbers, search.kept, strict=True) if kept}
