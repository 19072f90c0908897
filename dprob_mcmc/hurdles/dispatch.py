"""Which public functions take a result that has parts. The others refuse it, in `Result.of`."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from pkgutil import resolve_name
from typing import Any

from dprob_mcmc.results.record import HURDLE, Result
from dprob_mcmc.support import compat

_OF_THE_WHOLE = (
    "inclusion",
    "effective_models",
    "plot_dprob",
    "plot_inclusion",
    "plot_model_space",
)
_OF_THE_REST = (
    "plot_check",
    "plot_effects",
    "plot_fit",
    "plot_spread",
    "plot_noise",
    "plot_misfit",
)
_TABLES = ("summary", "classical_weights", "coefficients", "effects", "decompose", "residuals")
_HANDLERS = {
    **dict.fromkeys(_OF_THE_WHOLE, "tables:of_the_whole"),
    **dict.fromkeys((*_OF_THE_REST, "misfit"), "tables:of_the_rest"),
    **{name: f"tables:{name}" for name in _TABLES},
    "predict": "prediction:predict",
    "calibrate": "verdict:calibrate",
    "describe": "verdict:describe",
    "report": "page:report",
}
"""Each handler takes the ordinary function, the result, and the other arguments by name."""


def has_parts(idata: Any) -> bool:
    """Whether this is a result of a continuous response with a hurdle."""
    return HURDLE in (idata.groups if isinstance(idata, Result) else compat.to_groups(idata))


@cache
def either(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, extended to a result that has parts if it can be."""
    if not (handler := _HANDLERS.get(function.__name__)):
        return function
    signature = inspect.signature(function)
    first = next(iter(signature.parameters))

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if not has_parts(idata := arguments[0] if arguments else options.get(first)):
            return function(*arguments, **options)
        (bound := signature.bind(*arguments, **options)).apply_defaults()
        others = {name: value for name, value in bound.arguments.items() if name != first}
        if function.__name__ == "calibrate":  # it stores its outcome there
            others["idata"] = idata
        hurdled = resolve_name(f"{__package__}.whole:Hurdled")(Result.of(idata, has_parts=True))
        return resolve_name(f"{__package__}.{handler}")(function, hurdled, **others)

    return call
