"""Checks of the public functions' arguments against their annotations.

Only the type is checked here, and loosely: NumPy's numbers are numbers, and any iterable is a list.
The values are the function's own to check, as is an argument whose annotation has a type that is
not in `_KINDS`, such as a table or a dict.
"""

import inspect
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, wraps
from numbers import Integral, Real
from os import PathLike
from types import NoneType, UnionType
from typing import IO, Any, Literal, Union, get_args, get_origin

import numpy as np

from dprob_mcmc.errors import InputError

_CHECKED_BY_THE_FUNCTION = ("formula", "trials", "exposure", "weights", "random_seed")
"""The arguments for which the function's own message says more than a type could."""
_PYMC_PROGRESS = re.compile(r"(combined|split)(\+stats)?|stats\+(combined|split)")


@dataclass(frozen=True)
class _Kind:
    """A type of argument: what a message calls it, and the test of a value."""

    name: str
    admits: Callable[[Any], bool]


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_truth(value: object) -> bool:
    return isinstance(value, Integral | np.bool_) and value in (0, 1)


_KINDS = {
    "bool": _Kind("True or False", _is_truth),
    "int": _Kind("a whole number", lambda value: _is_number(value, Integral)),
    "float": _Kind("a number", lambda value: _is_number(value, Real)),
    "str": _Kind("text", lambda value: isinstance(value, str)),
    PathLike.__name__: _Kind("a path", lambda value: isinstance(value, PathLike)),
    IO.__name__: _Kind("an open file", lambda value: hasattr(value, "read")),
    "Callable": _Kind("a function", callable),
    "Series": _Kind("a Series", lambda value: hasattr(value, "reindex")),
    "Axes": _Kind("a Matplotlib Axes", lambda value: hasattr(value, "set_xlabel")),
    "Figure": _Kind("a Matplotlib Figure", lambda value: hasattr(value, "set_size_inches")),
}
"""The types that are checked, by name, so that no slow library need be imported."""


def _list_of(item: _Kind) -> _Kind:
    def admits(value: Any) -> bool:
        if isinstance(value, str):
            return item.admits(value)  # one name stands for a list of it
        is_list = isinstance(value, Iterable) and not isinstance(value, bytes | Mapping)
        is_list = is_list and getattr(value, "ndim", 1) == 1
        # A column's name may be a number, such as a year.
        return is_list and all(item.admits(entry) or _is_number(entry, Integral) for entry in value)

    return _Kind(f"a list, each item {item.name}", admits)


def _kinds(annotation: Any) -> list[_Kind] | None:
    """What an annotation allows besides None, or None if it has a type that is not known here."""
    origin, members = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        allowed = [_kinds(member) for member in members if member is not NoneType]
        return None if None in allowed else [kind for kinds in allowed for kind in kinds or ()]
    if origin is Literal:
        kind = _KINDS[type(members[0]).__name__]
        return [_Kind(f"one of {', '.join(map(repr, members))}", kind.admits)]
    if origin in (Sequence, Collection):
        items = _kinds(members[0])
        return [_list_of(item) for item in items] if items else None
    name = getattr(origin or annotation, "__name__", "")
    return [_KINDS[name]] if name in _KINDS else None


def _require(parameter: inspect.Parameter, kinds: list[_Kind], value: object) -> None:
    if value is None and parameter.default is not parameter.empty:
        return
    if parameter.name == "progressbar" and _PYMC_PROGRESS.fullmatch(str(value)):
        return
    if not any(kind.admits(value) for kind in kinds):
        allowed = " or ".join(dict.fromkeys(kind.name for kind in kinds))
        shown = " ".join(reprlib.repr(value).split())
        raise InputError(f"{parameter.name} must be {allowed}, not {shown}.")


@cache
def guard_of(function: Callable[..., Any]) -> Callable[[str, Any], Any]:
    """A function that gives back an argument by its name, unless that is of the wrong type."""
    parameters = inspect.signature(function).parameters
    rules = {
        name: kinds
        for name, parameter in parameters.items()
        if name not in _CHECKED_BY_THE_FUNCTION and (kinds := _kinds(parameter.annotation))
    }

    def passed(name: str, value: Any) -> Any:
        if name not in rules:
            return value
        if isinstance(value, Iterator) and not hasattr(value, "read"):
            value = list(value)  # which checking it would use up
        _require(parameters[name], rules[name], value)
        return value

    return passed


@cache
def checked(function: Callable[..., Any], module: str) -> Callable[..., Any]:
    """The function, refusing arguments of the wrong type. Pickle looks for it in `module`."""
    parameters, passed = inspect.signature(function).parameters, guard_of(function)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        leading = list(map(passed, parameters, arguments))
        named = {name: passed(name, value) for name, value in options.items()}
        return function(*leading, *arguments[len(leading) :], **named)

    call.__module__ = module
    return call
