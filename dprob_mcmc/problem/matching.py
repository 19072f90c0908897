"""A sampled model's response against the data's: its values, its scale, its trials and offset."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sampled.adapter import ModelAdapter, Offset, Uses
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.formula import parse, split
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.options import Options
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats

_FUNCTIONS = {"log": np.log, "log10": np.log10, "log2": np.log2, "log1p": np.log1p, "sqrt": np.sqrt}
_LINKS = {"bernoulli": "logit", "binomial": "logit", "poisson": "log", "negative_binomial": "log"}
"""The scale on which the reference adds an offset, unless the fit names another link."""


def _options(problem: Problem) -> Iterator[tuple[str, Floats]]:
    """The responses that a model may have observed, as formulas spell them."""
    main = problem.formula.response
    assert main is not None
    yield main.source, problem.data.y
    if not problem.data.response.has_scales or len(main.variables) > 1:
        return
    name, y = quote(main.variables[0]), problem.frame[main.variables[0]].to_numpy()
    for text, values in [(name, y), *((f"{key}({name})", f(y)) for key, f in _FUNCTIONS.items())]:
        centred = values - values.mean()
        yield text, values
        yield f"center({text})", centred
        yield f"scale({text})", centred / values.std(ddof=1)
        yield f"center({text}) / {float(values.std())!r}", centred / values.std()


def require_rows(adapter: ModelAdapter, rows: int, dropped: int) -> None:
    """Refuse a model that was fitted to another number of rows."""
    if (theirs := len(adapter.observed)) == rows:
        return
    if dropped and theirs > rows:
        raise InputError(
            f"It was fitted to {theirs:,} rows, but {dropped:,} of the data's were dropped for "
            f"missing values, which leaves {rows:,}. Drop them first, with data.dropna(), and "
            "sample it again."
        )
    raise InputError(
        f"It was fitted to {theirs:,} rows, and the data have {rows:,} complete ones. Give the "
        "rows that it was fitted to."
    )


def require_trials(uses: Uses, problem: Problem) -> None:
    """Refuse a model whose trials are not the response's."""
    if uses.trials is None or problem.data.response.largest is None:
        return
    if len(others := np.flatnonzero(uses.trials != problem.data.response.trials)):
        raise InputError(
            f"It has {uses.trials[others[0]]:g} trials in "
            f"{row_name(problem.frame.index, others[0])}, and the response has not. Give "
            'family="binomial", and the same trials with trials= or cbind(events, others).'
        )


@np.errstate(all="ignore")
def response_of(adapter: ModelAdapter, problem: Problem) -> str:
    """The expression that a model observed, such as log(y). Any other values are refused."""

    def agree(left: Floats, right: Floats) -> Floats:
        return np.abs(left - right) <= np.minimum(1e-6 * np.abs(right).max(), 1e-3 * right.std())

    observed, name = adapter.observed, problem.response_name
    if matches := [text for text, values in _options(problem) if agree(values, observed).all()]:
        return matches[0]
    response = problem.data.y
    if problem.specification.noise == "binary" and (observed == 1 - response).all():
        raise InputError(
            f"It takes the other value of {name} for the event. Choose that with event=."
        )
    if any(agree(np.sort(values), np.sort(observed)).all() for _, values in _options(problem)):
        raise InputError(
            f"It observed the values of {name} in another order than the data's. Give the rows in "
            "the order that it was fitted to."
        )
    row = int(np.argmin(agree(response, observed)))
    raise InputError(
        f"Its observed values are not the data's response: in {row_name(problem.frame.index, row)} "
        f"it has {observed[row]:g}, and {name} is {response[row]:g}. If it models a "
        "transformation, make that the formula's response."
    )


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


def unshared_offset(uses: Uses) -> str:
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
