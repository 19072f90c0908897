"""The trials and the offset that a Bambi model declares, as those of the response itself."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sampled.live import Offset, Uses
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.special import split
from dprob_mcmc.problem.responses import Asked
from dprob_mcmc.support.arrays import Floats

_LINKS = {"bernoulli": "logit", "binomial": "logit", "poisson": "log", "negative_binomial": "log"}
"""The scale on which the reference adds an offset, unless the fit names another link."""


def _source(offset: Offset) -> str:
    return f"log({quote(offset.column)})" if offset.is_logged else quote(offset.column)


def with_trials(formula: Any, asked: Asked, models: Iterable[Uses], data: pd.DataFrame) -> Asked:
    """Trials belong to the response, so every candidate takes them."""
    named = [own.trials_column for own in models if own.trials_column in data]
    if not named or asked.trials is not None or asked.family not in (None, "binomial"):
        return asked
    return asked if split(formula, list(data)).trials else replace(asked, trials=named[0])


def with_offset(
    formula: Any, asked: Asked, models: list[Uses], data: pd.DataFrame
) -> tuple[Any, Asked]:
    """An offset is taken over only if these are all the candidates, and all have the same one.
    Otherwise it would change a model that the user wrote without it."""
    offsets, link = models[0].offsets, asked.link or _LINKS.get(asked.family)
    if not offsets or asked.family not in _LINKS or asked.exposure is not None:
        return formula, asked
    if any((own.offsets, own.link) != (offsets, link) for own in models):
        return formula, asked
    main = split(formula, list(data))
    named = parse(main.formula, list(data)).named
    if main.offsets or any(own.column in named or own.column not in data for own in offsets):
        return formula, asked
    if link == "log" and len(offsets) == 1 and offsets[0].is_logged:
        return formula, replace(asked, exposure=offsets[0].column)
    return " + ".join([formula, *(f"offset({_source(own)})" for own in offsets)]), asked


def shares_offset(uses: Uses, data: pd.DataFrame, offset: Floats) -> bool:
    """Whether the response's offset is the model's own."""
    columns = [(data[own.column].to_numpy(float), own.is_logged) for own in uses.offsets]
    total = sum(np.log(values) if is_logged else values for values, is_logged in columns)
    return bool(np.allclose(total, offset))


def unshared_offset_warning(uses: Uses) -> str:
    first = uses.offsets[0]
    remedy = (
        f"give exposure={first.column!r}"
        if uses.link == "log" and len(uses.offsets) == 1 and first.is_logged
        else "add it to the formula in an offset()"
    )
    return (
        f"It has the offset {' + '.join(map(_source, uses.offsets))}, which the reference and the "
        f"formulas lack. If that is the exposure of the response, {remedy}, and all will share it."
    )
