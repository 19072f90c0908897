"""The one way that work is spread over cores or machines: chains, scoring and replications.

Everything goes through joblib, so `joblib.parallel_config(backend="dask")` sends it to a cluster.
A task's seed and its BLAS thread count never depend on where it runs.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np

from dprob_mcmc.arrays import one_blas_thread
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.files import expanded, replacing, require_writable
from dprob_mcmc.progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")
Seed = int | np.random.Generator | None
Record = dict[str, Any]


def resolve_seed(random_seed: Seed) -> int:
    """A whole number that can be recorded, and that repeats the run."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**62))
    require_count("random_seed", random_seed, least=0)
    return int(random_seed)


def generator(seed: int, index: int) -> np.random.Generator:
    """The random stream of one task."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def _call(function: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():
        return function(task)


def run(
    function: Callable[[Task], Result], tasks: Sequence[Task], cores: int | None
) -> Iterator[Result]:
    """Yield `function(task)` for each task, in order. `cores=None` uses every worker."""
    if cores is not None:
        require_count("cores", cores)
    if cores == 1 or len(tasks) <= 1:
        return (_call(function, task) for task in tasks)
    parallel = joblib.Parallel(n_jobs=cores or -1, return_as="generator")
    return parallel(joblib.delayed(_call)(function, task) for task in tasks)


def _replication(
    function: Callable[[np.random.Generator], Mapping[str, Any]], seed: int, index: int
) -> str:
    return json.dumps(dict(function(generator(seed, index))), default=lambda v: v.tolist())


def _identity(function: Callable[..., Any]) -> object:
    """What tells one study from another: the function's name and its bound arguments."""
    if isinstance(function, partial):
        return [_identity(function.func), joblib.hash((function.args, function.keywords))]
    return getattr(function, "__qualname__", type(function).__qualname__)


def _resume(path: Path, header: str) -> list[str]:
    """The finished lines of a checkpoint. A line cut short by a kill is dropped from the file."""
    require_writable(path)
    text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
    lines = text.split("\n")[:-1] if text else [header]
    if lines[:1] != [header]:
        raise InputError(
            f"{path} is not a checkpoint of this study: the function, its arguments or the seed "
            "differ. Give another path, or delete the file to start again."
        )
    with replacing(path) as temporary:
        temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return lines[1:]


def replicate(
    function: Callable[[np.random.Generator], Mapping[str, Any]],
    replications: int,
    *,
    random_seed: int,
    cores: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> list[Record]:
    """Run `function(rng)` many times, and return its records in order.

    Parameters
    ----------
    function
        Takes a NumPy generator and returns a dict of numbers, text or lists of them. Bind any
        other arguments with `functools.partial`, so that a checkpoint can recognise them.
    replications, random_seed
        Replication i gets the same random stream whatever the number of workers or replications.
    cores
        The number of workers. By default, every local core, or every worker of the active
        joblib backend.
    checkpoint
        A file that gains one JSON line per finished replication. The same call resumes from it.
    """
    require_count("replications", replications)
    require_count("random_seed", random_seed, least=0)
    path = None if checkpoint is None else expanded(checkpoint)
    lines = []
    if path is not None:
        lines = _resume(path, json.dumps({"study": _identity(function), "seed": int(random_seed)}))
    remaining = range(len(lines), replications)
    with progress("Replicating", len(remaining), progressbar) as meter:
        for line in run(partial(_replication, function, int(random_seed)), remaining, cores):
            lines.append(line)
            if path is not None:
                with path.open("a", encoding="utf-8") as file:
                    file.write(f"{line}\n")
            meter.advance()
    return [json.loads(line) for line in lines[:replications]]
