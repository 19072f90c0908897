"""A column of times as numbers. Dates become days since 1970."""

import re
from itertools import product

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError
from dprob_mcmc.reading.cells import MISSING_NUMBER

ISO = "ISO8601"
_QUARTER = re.compile(r"(\d{4})[- ]?[Qq]([1-4])")
_DAYS = [
    *(
        f"{a}{mark}{b}{mark}{year}"
        for (a, b), mark, year in product([("%d", "%m"), ("%m", "%d")], "/.-", ["%Y", "%y"])
    ),
    *(
        form.replace("%b", month)
        for form in ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%b %d %Y")
        for month in ("%b", "%B")
    ),
]
_CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"]
_SPELLINGS = [
    ISO,
    *_DAYS,
    *(f"{day} {clock}" for day, clock in product(_DAYS, _CLOCKS)),
    *("%b %Y", "%B %Y", "%b-%Y", "%Y %b", "%Y-%b", "%m/%Y", "%b-%y"),
    *_CLOCKS,
]
_EPOCH, _DAY = pd.Timestamp(0, tz="UTC"), pd.Timedelta(days=1)


def _days(texts: pd.Series, spelling: str) -> pd.Series:
    return (pd.to_datetime(texts, format=spelling, errors="coerce", utc=True) - _EPOCH) / _DAY


def _from_text(column: pd.Series, known: str | None) -> tuple[pd.Series, str]:
    texts = column.astype(object).map(lambda cell: " ".join(str(cell).split()), na_action="ignore")
    texts = texts.mask(texts.isin([*MISSING_NUMBER, *map(str.upper, MISSING_NUMBER)]))
    distinct = pd.Series(texts.dropna().unique(), dtype=object)
    plain = distinct.map(
        lambda text: _QUARTER.sub(lambda q: f"{q[1]}-{3 * int(q[2]) - 2:02}", text)
    )
    spellings = dict.fromkeys([known or ISO, *_SPELLINGS])
    # A spelling is tried on them all only if it fits one of the first few.
    readings = {
        form: _days(plain, form) for form in spellings if _days(plain[:3], form).notna().any()
    }
    whole = {form: days for form, days in readings.items() if days.notna().all()}
    if not whole and len(distinct):
        best = max(
            readings.values(), key=lambda days: days.count(), default=plain.map(lambda _: np.nan)
        )
        stray = distinct[best.isna()].iloc[0]
        where = columns.row_name(column.index, int(np.argmax(texts == stray)))
        raise InputError(
            f"The time {column.name!r} holds {stray!r} in {where}, which is no number, and no date "
            "in the spelling of the others. Write dates as in 2024-03-31."
        )
    form, days = next(iter(whole.items()), (ISO, plain))
    if form != known:
        for other in whole.values():
            if (differs := other != days).any():
                raise InputError(
                    f"The time {column.name!r} has dates such as {distinct[differs].iloc[0]!r}, "
                    "which could have the day or the month first. Write them as in 2024-03-31, or "
                    "convert them with pandas.to_datetime and a format."
                )
    return texts.map(dict(zip(distinct, days, strict=True))).astype(float), form


def as_times(column: pd.Series, spelling: str | None = None) -> tuple[pd.Series, str | None]:
    """The times as numbers, and how they were spelt if they were dates.

    The given `spelling` is tried first, so that new rows are read as the fitted ones were.
    """
    if columns.is_factor(column):
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "m":
        return column / _DAY, ISO
    if column.dtype.kind == "M":
        return (pd.to_datetime(column, utc=True) - _EPOCH) / _DAY, ISO
    if columns.is_numbered_factor(column) or (
        columns.holds_numbers(column) and not columns.is_date(column)
    ):
        return columns.as_numbers(column), None
    return _from_text(column, spelling)
