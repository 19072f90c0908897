"""What kind of thing a data frame's column is, and its clean form."""

import re
import sys
import unicodedata
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.reading.cells import MISSING_NUMBER, is_censored, meant_as_numbers, sign_of_codes
from dprob_mcmc.reading.grids import require_distinct
from dprob_mcmc.reading.precision import is_single, widened
from dprob_mcmc.support import limits

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d+|{_MONTH} \d\d?, \d+|\d\d?:\d\d)"
    r"([ T:].*)?",
    re.IGNORECASE,
)
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|index|row[._ ]?(id|num(ber)?|nr)?|obs|no\.?|nr\.?|#|subject"
    r"|patient|unnamed: \d+)|.*[a-z](ID|Id)"
)
_ROW_NAMES = re.compile(r"(?i)row[._ ]?names?|unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|")
"""What R, pandas and polars call row labels once they have become a column."""


def _from_polars(column: Any) -> pd.Series:
    """A polars column in pandas, by way of a list, because its own conversion needs pyarrow."""
    polars = sys.modules["polars"]
    values = column.to_list()
    if column.dtype == polars.Enum:
        return pd.Series(pd.Categorical(values, column.dtype.categories.to_list(), ordered=True))
    if column.dtype == polars.Categorical:
        return pd.Series(values, dtype="category")
    if column.dtype == polars.Boolean or column.dtype.is_integer():
        return pd.Series(pd.array(values))
    return pd.Series(values, dtype="float32" if column.dtype == polars.Float32 else None)


def as_frame(data: Any) -> pd.DataFrame:
    """The data in pandas, with text for column names, each name once, and no single precision."""
    if polars := sys.modules.get("polars"):
        data = data.collect() if isinstance(data, polars.LazyFrame) else data
        if isinstance(data, polars.DataFrame):
            data = pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()})
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a polars or pandas DataFrame, not {type(data).__name__}. "
            "read_table(path) reads a file."
        )
    names = [unicodedata.normalize("NFC", str(name)) for name in data.columns]
    require_distinct(names)
    data = data.set_axis(names, axis="columns")
    for name in [name for name, dtype in data.dtypes.items() if is_single(dtype)]:
        data[name] = widened(data[name])
    return data


def row_name(index: pd.Index, position: int) -> str:
    """What a message calls the row at this position, such as "row 7"."""
    return f"{index.name or 'row'} {index[position]}"


def level_text(value: object) -> str:
    """One spelling for a level, whether it came as 1, 1.0 or "1"."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)  # a float would lose the last digits of a long code
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(float(value)))
    return unicodedata.normalize("NFC", str(value)).strip()


def as_factor(column: pd.Series) -> pd.Series:
    """A column as a factor with text levels, in its own order if it has one, or else sorted."""
    if is_factor(column):
        levels = list(column.cat.categories)
    else:
        distinct = column.dropna().unique()
        levels = sorted(distinct, key=lambda v: (0, v) if isinstance(v, Real) else (1, str(v)))
    texts = [None if pd.isna(value) else level_text(value) or None for value in column]
    order = [text for text in dict.fromkeys(map(level_text, levels)) if text]
    return pd.Series(pd.Categorical(texts, categories=order), index=column.index, name=column.name)


def require_spelling(column: pd.Series, levels: pd.Index) -> None:
    """Refuse numbers that could stand for either of two levels, as 1.1 could for "1.10"."""
    if types.is_numeric_dtype(column):
        values = pd.to_numeric(pd.Series(levels, index=levels), errors="coerce").dropna()
        if len(alike := values[values.duplicated(keep=False) & values.isin(column)]):
            raise InputError(
                f"Column {column.name!r} holds numbers, which cannot tell the levels "
                f"{quoted(alike.index)} apart. Give it as text: read_table has text= for that."
            )


def as_numbers(column: pd.Series) -> pd.Series:
    """A column as finite numbers and gaps. Anything else is an error that says where it is."""
    if types.is_complex_dtype(column) or is_date(column):
        raise InputError(f"Column {column.name!r} must hold real numbers.")
    if not types.is_numeric_dtype(column):
        cells = column.astype(object)
        cells = cells.mask(cells.map(lambda cell: str(cell).strip().lower() in MISSING_NUMBER))
        column = pd.to_numeric(cells, errors="coerce")
        if stray := np.flatnonzero(column.isna() & cells.notna()).tolist():
            at = next((i for i in stray if is_censored(str(cells.iloc[i]).strip())), None)
            remedy = "That is a censored value, which the models cannot use. Put a number for it"
            if at is None:
                at, remedy = stray[0], "Correct the cell or empty it"
            raise InputError(
                f"Column {column.name!r} should hold numbers, but {row_name(cells.index, at)} "
                f"holds {cells.iloc[at]!r}. {remedy}. If the column is a categorical predictor, "
                "wrap its name in C() in the formula."
            )
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if len(huge := np.flatnonzero(np.abs(values) > 1e100)):
        kind = "an infinite value" if np.isinf(values[huge[0]]) else "a value beyond 1e100"
        raise InputError(
            f"Column {column.name!r} has {kind} in {row_name(column.index, huge[0])}. "
            "Correct it, or mark it as missing."
        )
    return pd.Series(values, index=column.index, name=column.name)


def is_factor(column: pd.Series) -> bool:
    """Whether a column is categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_date(column: pd.Series) -> bool:
    """Whether a column holds dates or times, by its type or by most of its first values."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if types.is_numeric_dtype(column) or is_factor(column):
        return False
    values = column.dropna().head(200)
    return 2 * sum(bool(_DATE.fullmatch(str(value).strip())) for value in values) > len(values)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is meant to be numeric, stray words or not. Codes such as "01" are not."""
    if types.is_bool_dtype(column) or is_factor(column):
        return False
    if types.is_numeric_dtype(column):
        return True
    texts = [str(value).strip() for value in column.dropna()]
    texts = [text for text in texts if text.lower() not in MISSING_NUMBER]
    return meant_as_numbers(texts) and not (is_text(column) and sign_of_codes(texts))


def is_text(column: pd.Series) -> bool:
    """Whether a column holds only text, and is not categorical."""
    return not is_factor(column) and types.infer_dtype(column) == "string"


def is_numbered_factor(column: pd.Series, *, named: bool = True) -> bool:
    """Whether a column is text of numerals alone, which repeat as a factor's levels do."""
    if not is_text(column):
        return False
    values = column.dropna()
    labels = pd.Series(values.unique())
    is_few = len(labels) <= _most_levels(len(values), named)
    return is_few and bool(pd.to_numeric(labels, errors="coerce").notna().all())


def _most_levels(rows: int, named: bool) -> float:
    return min(limits.NAMED_FACTOR_LEVELS if named else limits.FACTOR_LEVELS, max(rows / 2, 2))


def counts_rows(column: pd.Series) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..., as a row number would be."""
    values = column.to_numpy()
    return len(values) >= 10 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def unfit_reason(column: pd.Series, *, named: bool, declared_factor: bool) -> str | None:
    """Why a column cannot be a predictor, if it cannot."""
    values = column.dropna()
    if values.empty:
        return "it is empty"
    if not named and _ROW_NAMES.fullmatch(str(column.name)):
        return "it holds row names, which are an identifier. To use it, name it in the formula"
    if not declared_factor and is_date(column):
        return "it holds dates or times. To use them, convert them to numbers"
    distinct = values.astype(str).nunique() if values.dtype == object else values.nunique()
    if holds_numbers(column) and not declared_factor:
        is_key = distinct == len(values) and bool(_IDENTIFIER_NAME.fullmatch(str(column.name)))
        if is_key and not named and bool((pd.to_numeric(values, errors="coerce") % 1 == 0).all()):
            return "it looks like an identifier. To use it, name it in the formula"
    elif distinct > _most_levels(len(values), named):
        return (
            f"it has {distinct:,} different labels in {len(values):,} rows, as an identifier has. "
            f"A factor may have {limits.FACTOR_LEVELS} levels, or {limits.NAMED_FACTOR_LEVELS:,} "
            "if a formula names it, and no more than one for every two rows"
        )
    return None
