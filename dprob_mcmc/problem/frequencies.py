"""Frequency weights: each row stands for so many equal ones."""

from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.responses.discrete import is_fraction, refuse
from dprob_mcmc.support import limits


def repeated(table: pd.DataFrame, name: Any) -> pd.DataFrame:
    """The table with each row as often as this column says, and without the column."""
    if name is None:
        return table
    if not isinstance(name, str):
        raise InputError(f"frequencies must be the name of a column, not {type(name).__name__}.")
    if name not in table:
        raise unknown("column", name, table.columns)
    counts, subject = columns.as_numbers(table[name]), f"The frequency {name!r}"
    if len(gaps := np.flatnonzero(counts.isna())):
        where = columns.row_name(table.index, gaps[0])
        raise InputError(f"{subject} is missing in {where}. Give 0 for a row that did not occur.")
    reason = "and must be a whole number of rows, or 0. For precisions, give weights= instead."
    refuse(is_fraction(counts) | (counts < 0), subject, counts, reason)
    if not 4 <= counts.sum() <= limits.ROWS:
        raise InputError(
            f"The frequencies stand for {counts.sum():,.0f} rows; the limits are 4 and "
            f"{limits.ROWS:,}."
        )
    return table.drop(columns=name).iloc[np.repeat(range(len(table)), counts.round().astype(int))]
