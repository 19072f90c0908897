"""The package's one exception and one warning."""

import contextlib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path


class InputError(ValueError):
    """The data, a formula, an option or a file cannot be used. The message says why."""


class DProbWarning(UserWarning):
    """A result needs care. The message gives the reason and the remedy."""


def warn(message: str) -> None:
    """Issue a `DProbWarning` that points at the caller's own line."""
    ours = (str(Path(__file__).parent), contextlib.__file__)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DProbWarning, stacklevel=level)


@contextlib.contextmanager
def naming(label: str) -> Iterator[None]:
    """Say which candidate an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Candidate {label!r}: {error}") from error.__cause__


def quoted(names: Iterable[object], most: int = 8) -> str:
    """List names in a message, without letting the list swamp it."""
    texts = [repr(str(name)) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    by_lower_case = {option.lower(): option for option in names}
    hint = f"The choices are {quoted(names)}."
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5):
        hint = f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return InputError(f"There is no {kind} {name!r}. {hint}")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str | Integral) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_between(name: str, value: object, low: float = 0, high: float = float("inf")) -> None:
    """Refuse a value that is not a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        is_open = high == float("inf")
        span = f"a finite number above {low}" if is_open else f"a number between {low} and {high}"
        raise InputError(f"{name} must be {span}, not {value!r}.")
