"""Numbers and lists in sentences."""

from collections.abc import Sequence

import numpy as np


def figure(value: float) -> str:
    """A number to two significant digits, written out unless that would be long."""
    if 1e-4 < value < 1e7:
        return np.format_float_positional(value, 2, fractional=False, trim="-")
    return f"{value:.2g}"


def signed(value: float) -> str:
    """A number to three significant digits, written out unless that would be long."""
    if 1e-4 < abs(value) < 1e7:
        return np.format_float_positional(value, 3, fractional=False, trim="-")
    return "" if np.isnan(value) else f"{value + 0.0:.3g}"


def listing(phrases: list[str]) -> str:
    """List phrases, with a comma before the "and"."""
    return ", ".join([*phrases[:-1], f"and {phrases[-1]}"]) if len(phrases) > 1 else phrases[0]


def joined_by(words: Sequence[str], last: str = "and") -> str:
    """List words, with no comma before the last."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def how_many(count: float) -> str:
    """A count with thousands separators or, if it is huge, as a power of ten."""
    return f"{count:,.0f}" if count < 1e10 else f"{count:.1e}".replace("e+", "e")
