"""From the user's arguments to the analysis of each part."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.data.columns import as_frame
from dprob_mcmc.errors import InputError, naming, warn
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.options import Options
from dprob_mcmc.problem import listing, sides
from dprob_mcmc.problem.preparation import CleanData, prepare
from dprob_mcmc.responses.discrete import refuse
from dprob_mcmc.responses.kinds import kind_of

ZEROS, ONES, REST = "zeros", "ones", "rest"
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class PartArguments:
    """The arguments of `fit` for one part."""

    formula: str
    table: pd.DataFrame
    options: Options


def _entries(options: Options) -> listing.Entries:
    requests = options.candidates if isinstance(options.candidates, Mapping) else {}
    ours = {k: v for k, v in requests.items() if isinstance(v, GLM) and v.hurdle is not False}
    return listing.read_entries(ours or None, pd.DataFrame())


def has_hurdle(options: Options) -> bool:
    """Whether some candidate of a continuous family has a hurdle."""
    stated = (entry.family or options.family or GAUSSIAN for entry in _entries(options).values())
    known = (name for name in stated if isinstance(name, str) and name in FAMILIES)
    return any(kind_of(name).has_scales for name in known)


def _cleaned(formula: Any, table: pd.DataFrame, options: Options) -> CleanData:
    entries = _entries(options)
    if others := [label for label in options.candidates if label not in entries]:
        raise InputError(
            f"Candidate {others[0]!r} has no hurdle, so it gives an exact zero no chance, and "
            "cannot be compared with those that have one. List it as GLM(..., hurdle=True)."
        )
    for label, entry in entries.items():
        with naming(label):
            sides.require_forms(entry)
    texts = [formula, *(entry.formula for entry in entries.values())]
    if options.time or options.space or options.weights or any("|" in str(text) for text in texts):
        raise InputError(
            "A continuous response with a hurdle takes no group effects, time=, space= or "
            "weights=. Fit which rows are zero, and the values of the others, as two models."
        )
    besides = {(k, n): text for k, e in entries.items() for n, text in sides.formulas(e).items()}
    means = {label: entry.formula for label, entry in entries.items()}
    columns = [name for name in table if name != options.frequencies]
    clean = prepare(formula, table[columns], means, sides=besides)
    if not clean.response.is_column:
        raise InputError(
            "With a hurdle, the formula's response must be a plain column. A candidate may still "
            'model its logarithm, as in GLM("log(y) ~ x", hurdle=True).'
        )
    return clean


def split(formula: Any, data: Any, options: Options) -> Iterator[tuple[str, PartArguments]]:
    """Each part's name and arguments, with the gates first. They all see all the predictors."""
    table = as_frame(data)
    clean = _cleaned(formula, table, options)
    name, table = clean.response.variables[0], table.iloc[clean.kept]
    y, requests = clean.frame[name], cast(dict[str, GLM], options.candidates)
    refuse(y < 0, f"The response {name}", y, "and a hurdle is for values of zero or more.")
    for message in clean.warnings:
        warn(message)
    named = prepare(clean.formula, table, {}).frame.columns
    formula = " + ".join([clean.formula, *(quote(n) for n in clean.frame if n not in named)])
    is_beta = any((request.family or options.family) == "beta" for request in requests.values())
    possible = {ZEROS: 0, ONES: 1} if is_beta else {ZEROS: 0}
    ends = {part: end for part, end in possible.items() if (y == end).any()}
    if not ends:
        raise InputError(f"The candidates have a hurdle, but {name} is never 0. Leave hurdle out.")
    if (inside := int((~y.isin(ends.values())).sum())) < _FEWEST_ROWS:
        raise InputError(
            f"Only {inside} rows pass the hurdle, and {_FEWEST_ROWS} are needed. Model which rows "
            'do with family="bernoulli".'
        )
    gates = {label: clean.sides.get(label, {}).get("hurdle", "1") for label in requests}
    unset = dict.fromkeys(
        ["link", "noise", "g", "prior_covariance", "model_prior"], cast(Any, None)
    )
    for part, end in ends.items():
        is_end = (y == end).to_numpy()
        of_gate = replace(options, family="bernoulli", candidates=gates, **unset)
        event = f"{name} is {end}"
        of_event = quote(event) + formula.removeprefix(clean.response.source)
        events = table.drop(columns=name).assign(**{event: 1.0 * is_end})
        yield part, PartArguments(of_event, events, of_gate)
        table, y = table[~is_end], y[~is_end]
    rest = {
        label: replace(
            request,
            formula=cast(dict[str, str], clean.candidates)[label],
            spread=clean.sides.get(label, {}).get("spread"),
            hurdle=False,
        )
        for label, request in requests.items()
    }
    yield REST, PartArguments(formula, table, replace(options, candidates=rest))
