"""Stata, SPSS and Parquet files, whose columns come with their types."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from dprob_mcmc.errors import InputError, warn
from dprob_mcmc.reading.cells import spelling
from dprob_mcmc.reading.grids import require_rows, require_size
from dprob_mcmc.reading.precision import widened
from dprob_mcmc.support import limits

_Labels = dict[str, Mapping[Any, str]]
_Reader = Callable[[bytes, str | None], tuple[pd.DataFrame, _Labels]]


def _optional(module: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"It is in {kind} format, which needs {module.partition('.')[0]}. Install it with "
            "pip install 'dprob-mcmc[formats]'."
        ) from None


def _stata(content: bytes, encoding: str | None) -> tuple[pd.DataFrame, _Labels]:
    def read(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), **options)

    codes = read(convert_categoricals=False)
    require_rows(len(codes))
    # pandas tells which labels a column has only by applying them.
    try:
        labelled = dict(read().items())
    except ValueError:
        labelled = {}
        for name in codes:
            try:
                labelled[name] = read(columns=[name])[name]
            except ValueError:
                warn(f"Column {name!r} has one label for two values, so its codes are its levels.")
                labelled[name] = codes[name].map(spelling, na_action="ignore").astype("category")
    labels: _Labels = {}
    for name, column in labelled.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            pairs = zip(codes[name], column, strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return codes, labels


def _spss(content: bytes, encoding: str | None) -> tuple[pd.DataFrame, _Labels]:
    read = _optional("pyreadstat", "SPSS").read_sav
    about = read(io.BytesIO(content), encoding=encoding, metadataonly=True)[1]
    require_size((about.number_rows or 0) * about.number_columns, unpacked=True)
    codes, about = read(io.BytesIO(content), encoding=encoding, row_limit=limits.ROWS + 1)
    require_rows(len(codes))
    return codes, about.variable_value_labels


def _parquet(content: bytes, encoding: str | None) -> tuple[pd.DataFrame, _Labels]:
    file = _optional("pyarrow.parquet", "Parquet").ParquetFile(io.BytesIO(content))
    about = file.metadata
    require_rows(about.num_rows)
    size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    require_size(max(size, about.num_rows * about.num_columns), unpacked=True)
    frame = file.read().to_pandas(integer_object_nulls=True)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    # As floats, long whole numbers with gaps would lose their last digits.
    whole = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "integer"]
    return frame.astype({n: "Int64" for n in whole if frame[n].dtype == object}), {}


_FORMATS: dict[str, tuple[bytes, _Reader]] = {
    "Stata": (rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0", _stata),
    "SPSS": (rb"\$FL[23]", _spss),
    "Parquet": (rb"PAR1[\0-\x08\x15-\x19]", _parquet),
}


def _with_labels(codes: pd.Series, labels: Mapping[Any, str], *, as_text: bool) -> pd.Series:
    """A factor in the order of its codes, unless only some of them have labels."""
    values = sorted(value for value in codes.dropna().unique().tolist() if value != "")
    known = [value for value in values if value in labels]
    if not as_text and codes.dtype.kind in "iuf" and (len(known) < len(values) or not known):
        if known:
            warn(
                f"Column {codes.name!r} has labels for only some of its values, such as "
                f"{labels[known[-1]]!r} for {known[-1]:g}, and was read as numbers. If such a code "
                f"means missing, empty it. For a factor, give text=[{codes.name!r}] (--text)."
            )
        return codes
    names = [labels.get(value) or spelling(value) for value in values]
    counts = Counter(names)
    levels = dict(zip(values, names, strict=True))
    levels |= {v: f"{name} ({spelling(v)})" for v, name in levels.items() if counts[name] > 1}
    return codes.astype(object).map(levels).astype(pd.CategoricalDtype(list(levels.values())))


def read_typed(
    content: bytes, encoding: str | None, text: Collection[str], numbers: Collection[str]
) -> pd.DataFrame | None:
    """The table, with value labels as factors, or None if the file is in none of these formats."""
    kind = next((kind for kind, (start, _) in _FORMATS.items() if re.match(start, content)), None)
    if kind is None:
        return None
    try:
        frame, labels = _FORMATS[kind][1](content, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(f"It is not a readable {kind} file ({error}).") from None
    if encoding is not None and kind != "SPSS":
        warn(f"The file is in {kind} format, so it was read without encoding=.")
    columns = {}
    for key, column in frame.items():
        name = unicodedata.normalize("NFC", str(key))
        if name in columns:
            raise InputError(f"More than one column is named {name!r}. Rename them.")
        if kind != "Parquet" and pd.api.types.infer_dtype(column) == "string":
            column = column.mask(column == "")  # they have no other missing value for text
        if name in text or name in numbers:
            column = widened(column)
        if name in numbers:
            try:
                column = pd.to_numeric(column.astype(object).replace("", None))
            except (TypeError, ValueError):
                raise InputError(f"Column {name!r} does not hold numbers.") from None
        elif key in labels or (name in text and column.dtype != "category"):
            column = _with_labels(column, labels.get(key, {}), as_text=name in text)
        columns[name] = column
    return pd.DataFrame(columns)
