"""The file that a study resumes from: a header that identifies it, then a line a replication."""

import dis
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
from scipy.stats import rv_continuous, rv_discrete

from dprob_mcmc.errors import InputError, quoted, warn
from dprob_mcmc.support.files import replacing, require_writable


def _name(function: Callable[..., Any]) -> object:
    if isinstance(function, partial):
        arguments = dict(_hashed("", (function.args, function.keywords)))
        return [_name(function.func), arguments.get("")]
    return getattr(function, "__qualname__", type(function).__qualname__)


def _instructions(code: CodeType) -> list[Any]:
    """What code does, without line numbers, so that comments and layout do not count."""
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return [code.co_code, code.co_names, [set(c) if type(c) is frozenset else c for c in constants]]


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(c) for c in code.co_consts if isinstance(c, CodeType))
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return names.union(*inner)


def _members(kind: type) -> dict[str, Any]:
    return {name: member for name, member in vars(kind).items() if not name.startswith("_")}


def _may_hold_code(value: Any, depth: int = 3) -> bool:
    if depth and isinstance(value, dict | list | tuple):
        members = value.values() if isinstance(value, dict) else value
        return any(_may_hold_code(member, depth - 1) for member in members)
    return callable(value)


def _pieces(name: str, value: Any, seen: list[Any]) -> Iterator[tuple[str, str]]:
    """Hashes of all that a function's results depend on, as far as its own module shows."""
    if isinstance(value, FunctionType | dict | list) and _may_hold_code(value):
        if any(value is other for other in seen):
            return
        seen.append(value)
    if isinstance(value, partial):
        yield from _pieces(name, value.func, seen)
        yield from _pieces(f"{name}.arguments", (value.args, value.keywords), seen)
    elif isinstance(value, MethodType):
        yield from _pieces(name, value.__func__, seen)
        state = getattr(value.__self__, "__dict__", value.__self__)
        yield from _pieces(f"{name}.self", state, seen)
    elif isinstance(value, FunctionType):
        code = value.__code__
        yield name, joblib.hash(_instructions(code))
        used: dict[str, Any] = {"defaults": (value.__defaults__, value.__kwdefaults__)}
        for variable, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                used[variable] = cell.cell_contents
        for variable in sorted(_global_names(code) & value.__globals__.keys()):
            item = value.__globals__[variable]
            if not isinstance(item, FunctionType | type):
                used[variable] = item
            elif item.__module__ == value.__module__:
                used[variable] = item if isinstance(item, FunctionType) else _members(item)
        for variable, item in used.items():
            yield from _pieces(f"{name}.{variable}", item, seen)
    elif isinstance(value, dict) and any(map(_may_hold_code, value.values())):
        for key, item in value.items():
            yield from _pieces(f"{name}[{key!r}]", item, seen)
    elif isinstance(value, list | tuple) and any(map(_may_hold_code, value)):
        for position, item in enumerate(value):
            yield from _pieces(f"{name}[{position}]", item, seen)
    elif callable(value) and name == "function" and isinstance(value.__call__, MethodType):
        yield from _pieces(name, value.__call__, seen)
    elif not isinstance(value, ModuleType | type):
        yield from _hashed(name, value)


def _hashed(name: str, value: Any) -> Iterator[tuple[str, str]]:
    with suppress(Exception):  # what cannot be pickled, such as a lock or a client, is not data
        if isinstance(getattr(value, "dist", value), rv_continuous | rv_discrete):
            value = deepcopy(value)  # it holds NumPy's global generator, which differs in each run
            value.random_state = 0
        yield name, joblib.hash(value)


class Checkpoint:
    """A study's file of replications. Opening it drops a last line that a kill cut short."""

    def __init__(self, path: Path, function: Callable[..., Any], seed: int) -> None:
        require_writable(path)
        self._path, self._function = path, function
        self._header: dict[str, Any] = {"study": _name(function), "seed": seed}
        self._header["uses"] = self._uses()
        text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
        self.lines = text.split("\n")[1:-1]
        if text:
            self._adopt(text.split("\n")[0])
        self._write()

    def _uses(self) -> dict[str, str]:
        return dict(_pieces("function", self._function, []))

    def _adopt(self, line: str) -> None:
        try:
            earlier = dict(json.loads(line))
            uses = dict(earlier.get("uses", {}))
        except (ValueError, TypeError):
            earlier, uses = {}, {}
        changed = [name for name, value in uses.items() if self._header["uses"].get(name) != value]
        if changed or any(earlier.get(key) != self._header[key] for key in ("study", "seed")):
            raise InputError(
                f"{self._path} is not a checkpoint of this study: "
                f"{quoted(changed, 3) or 'the function, its arguments or the seed'} changed. Give "
                "another path, or delete the file to start again."
            )
        if "uses" in earlier:
            self._header = earlier
        elif "<" in str(earlier["study"]):
            warn(
                f"{self._path} records only the name of a lambda or an inner function. Its "
                "replications are used, so delete it if they may be another study's."
            )

    def _write(self) -> None:
        with replacing(self._path) as temporary:
            lines = [json.dumps(self._header), *self.lines]
            temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")

    def add(self, line: str) -> None:
        """Append the record of a finished replication."""
        if not self.lines:
            # What a replication itself changes, such as a counter, does not identify the study.
            unchanged = self._header["uses"].items() & self._uses().items()
            self._header["uses"] = dict(sorted(unchanged))
            self._write()
        self.lines.append(line)
        with self._path.open("a", encoding="utf-8") as file:
            file.write(f"{line}\n")
