"""From single precision to the decimals that were typed."""

from typing import Any

import numpy as np
import pandas as pd

_DIGITS = 6
"""Single precision tells apart all decimals of this many digits."""


def is_single(dtype: Any) -> bool:
    """Whether a type is that of single-precision floats."""
    return bool(dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4)


@np.errstate(all="ignore")
def widened(column: pd.Series) -> pd.Series:
    """A single-precision column in double, with 0.35 as 0.35 and not 0.34999999. Others stay."""
    if not is_single(column.dtype):
        return column
    values = column.to_numpy(dtype=float, na_value=np.nan)
    places = _DIGITS - 1 - np.floor(np.log10(np.abs(values)))
    power = 10 ** np.abs(places)
    short = np.where(places > 0, (values * power).round() / power, (values / power).round() * power)
    doubles = np.where(short.astype(np.float32) == values, short, values)
    return pd.Series(doubles, index=column.index, name=column.name)
