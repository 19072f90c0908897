"""The one way that work is spread over cores or machines: chains, scoring and replications.

Everything goes through joblib, so `joblib.parallel_config(backend="dask")` sends it to a cluster.
A task's seed and its BLAS thread count never depend on where it runs.
"""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
from joblib.parallel import LokyBackend, get_active_backend

from dprob_mcmc.errors import require_count
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.checkpoints import Checkpoint
from dprob_mcmc.support.compat import quiet_import
from dprob_mcmc.support.files import expanded
from dprob_mcmc.support.progress import progress

Task = TypeVar("Task")
Output = TypeVar("Output")
Seed = int | Sequence[int] | np.ndarray | np.random.Generator | np.random.RandomState | None
Record = dict[str, Any]
_WORTH_WORKERS, _IDLE_SECONDS = 6.0, 280.0
"""Workers take a few seconds to start, and joblib stops them when they have had nothing for 300."""
_MOST_STARTED = 4
_last_use = [-np.inf]


def resolve_seed(random_seed: Seed) -> int:
    """A whole number that can be recorded, and that repeats the run."""
    seed: Any = random_seed
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**62, dtype=np.int64))
    if isinstance(seed, list | tuple | range | np.ndarray) and np.size(seed):
        seed = np.ravel(np.asarray(seed, dtype=object)).tolist()
        for number in seed:
            require_count("Each random_seed", number, least=0)
    elif not (seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence)):
        require_count("random_seed", seed, least=0)
        return int(seed)
    return int(np.random.default_rng(seed).integers(2**62))


def generator(seed: int, index: int) -> np.random.Generator:
    """The random stream of one task."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def _call(function: Callable[[Task], Output], task: Task, folder: Path | None = None) -> Output:
    if folder:
        os.chdir(folder)
    with one_blas_thread():
        return function(task)


def _has_local_workers() -> bool:
    """Whether joblib would use its own processes on this machine, which it keeps for reuse."""
    return isinstance(get_active_backend()[0], LokyBackend)


def worth(cores: int | None, seconds: float) -> int | None:
    """The cores for work that would take this long on one. Unless the user has asked for workers,
    they are not started for less than that would cost."""
    is_asked_for = cores or get_active_backend()[1] or not _has_local_workers()
    are_running = time.monotonic() - _last_use[0] < _IDLE_SECONDS
    return cores if is_asked_for or are_running or seconds > _WORTH_WORKERS else 1


def _import(module: str) -> None:
    quiet_import(module)


@contextmanager
def starting(module: str, cores: int | None) -> Iterator[None]:
    """Have the workers start and import a module, while this process does something else."""
    count = 1 if cores == 1 else joblib.effective_n_jobs(cores or get_active_backend()[1] or -1)
    imports = run(_import, [module] * min(count, _MOST_STARTED), cores) if count > 1 else ()
    try:
        yield
    finally:
        list(imports)


def run(
    function: Callable[[Task], Output], tasks: Sequence[Task], cores: int | None
) -> Iterator[Output]:
    """Yield `function(task)` for each task, in order. `cores=None` uses as many workers as the
    active joblib configuration allows, and all of them if it sets no limit."""
    if cores is not None:
        require_count("cores", cores)
    if cores == 1 or len(tasks) <= 1:
        return (_call(function, task) for task in tasks)
    _last_use[0] = time.monotonic()
    jobs = cores or get_active_backend()[1] or -1
    # Local workers are reused, and would stay in the folder where they started, even if it is gone.
    folder = Path.cwd() if _has_local_workers() else None
    # Large arrays are shared. Were they read-only, each loop would be compiled again for them.
    parallel = joblib.Parallel(n_jobs=jobs, return_as="generator", mmap_mode="c")
    return parallel(joblib.delayed(_call)(function, task, folder) for task in tasks)


def tracked(
    label: str,
    function: Callable[[Task], Output],
    tasks: Sequence[Task],
    cores: int | None,
    show: bool,
) -> Iterator[Output]:
    """Do as `run` does, and show the progress under this label."""
    with progress(label, len(tasks), show) as meter:
        for result in run(function, tasks, cores):
            meter.advance()
            yield result


def in_blocks(
    label: str,
    function: Callable[[Task], Output],
    tasks: Sequence[Task],
    cores: int | None,
    show: bool,
) -> Iterator[Output]:
    """Do as `tracked` does with many like tasks. The first shows whether workers would pay."""
    if tasks and worth(cores, 0.0) != cores:
        started = time.perf_counter()
        yield _call(function, tasks[0])
        tasks = tasks[1:]
        cores = worth(cores, len(tasks) * (time.perf_counter() - started))
    yield from tracked(label, function, tasks, cores, show)


def _replication(
    function: Callable[[np.random.Generator], Mapping[str, Any]], seed: int, index: int
) -> str:
    return json.dumps(dict(function(generator(seed, index))), default=lambda v: v.tolist())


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
        One replication, which takes a NumPy generator and returns a dict of numbers, text or lists
        of them. Bind any other arguments with `functools.partial`.
    replications, random_seed
        How many to run, and their seed. Replication i gets the same random stream whatever the
        number of workers or replications.
    cores
        The number of workers. By default, the `n_jobs` of the active `joblib.parallel_config`, or
        else every local core, or every worker of its backend.
    checkpoint
        A file that gains one JSON line per finished replication. The same call resumes from it.
        It is refused if the function's code, its arguments or the variables it uses have changed.
    """
    require_count("replications", replications)
    require_count("random_seed", random_seed, least=0)
    seed = int(random_seed)
    file = None if checkpoint is None else Checkpoint(expanded(checkpoint), function, seed)
    lines = list(file.lines) if file else []
    remaining = range(len(lines), replications)
    work = partial(_replication, function, seed)
    for line in tracked("Replicating", work, remaining, cores, progressbar):
        lines.append(line)
        if file:
            file.add(line)
    return [json.loads(line) for line in lines[:replications]]
