"""The trials and the offset that a Bambi model declares, as those of the response itself."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sampled.adapter import Offset, Uses
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.special import split
from dprob_mcmc.options import Options
from dprob_mcmc.support.arrays import Floats

_LINKS = {"bernoulli": "logit", "binomial": "logit", "poisson": "log", "negative_binomial": "log"}
"""The scale on which the reference adds an offset, unless the fit names another link."""


def _source(offset: Offset) -> str:
    return f"log({quote(offset.column)})" if offset.is_logged else quote(offset.column)


def with_trials(
    formula: Any, options: Options, models: Iterable[Uses], table: pd.DataFrame
) -> Options:
    """Take over a model's trials. They belong to the response, so every candidate has them."""
    named = [uses.trials_column for uses in models if uses.trials_column in table]
    if not named or options.trials is not None or options.family not in (None, "binomial"):
        return options
    return options if split(formula, list(table)).trials else replace(options, trials=named[0])


def with_offset(
    formula: Any, options: Options, models: list[Uses], table: pd.DataFrame
) -> tuple[Any, Options]:
    """Take over an offset, if these are all the candidates and all have the same one. Otherwise it
    would change a model that the user wrote without it."""
    offsets, link = models[0].offsets, options.link or _LINKS.get(options.family)
    if not offsets or options.family not in _LINKS or options.exposure is not None:
        return formula, options
    if any((uses.offsets, uses.link) != (offsets, link) for uses in models):
        return formula, options
    main = split(formula, list(table))
    named = parse(main.formula, list(table)).named
    if main.offsets or any(part.column in named or part.column not in table for part in offsets):
        return formula, options
    if link == "log" and len(offsets) == 1 and offsets[0].is_logged:
        return formula, replace(options, exposure=offsets[0].column)
    return " + ".join([formula, *(f"offset({_source(part)})" for part in offsets)]), options


def shares_offset(uses: Uses, table: pd.DataFrame, offset: Floats) -> bool:
    """Whether the response's offset is the model's part."""
    columns = [(table[part.column].to_numpy(float), part.is_logged) for part in uses.offsets]
    total = sum(np.log(values) if is_logged else values for values, is_logged in columns)
    return bool(np.allclose(total, offset))


def unshared_offset_warning(uses: Uses) -> str:
    """Say that a model has an offset which the response lacks, and how to share it."""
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
