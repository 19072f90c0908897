"""Compiled loops, cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any

import numba

from dprob_mcmc.support.arrays import Floats


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit`, which caches the machine code if it can be written.

    Give `fastmath` only to a loop that no other compiled loop calls. Its rounding would otherwise
    depend on what the process had compiled before, and a seed would not give one result.
    """
    # Left unset, it is inherited from whichever caller was compiled first, and rounding with it.
    options.setdefault("fastmath", False)

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            return numba.njit(**options)(function)

    return decorate


@compiled()
def summed(values: Floats) -> float:
    """A vector's sum, for use in compiled loops. Numba 0.65 compiles an array's own `sum` once for
    all callers, so its rounding follows the `fastmath` of whichever came first, in any library."""
    total = 0.0
    for value in values:
        total += value
    return total
