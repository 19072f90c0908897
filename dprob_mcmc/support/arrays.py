"""Array types and helpers that every layer shares."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def blocks(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def spaced(length: int, most: int) -> list[int]:
    """At most `most` evenly spaced positions."""
    return np.linspace(0, length - 1, min(most, length)).astype(int).tolist()


def weighted_mean(scaled: Floats, root: Floats) -> Floats:
    """The weighted mean along the first axis, of values that come times `root`, sqrt(weight)."""
    return (scaled.T * root).T.mean(axis=0) / np.mean(root**2)


def centred(scaled: Floats, root: Floats) -> Floats:
    """Values less their weighted mean. Both they and the result are times `root`, sqrt(weight)."""
    return scaled - np.multiply.outer(root, weighted_mean(scaled, root))


def thin(draws: Floats, most: int) -> Floats:
    """At most `most` rows, evenly spaced."""
    return draws[spaced(len(draws), most)]


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be seen)

    return ThreadpoolController()


_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, so that chains do not fight and sums keep their order.

    The limit is process-wide, so the first thread in sets it and the last one out lifts it.
    """
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
