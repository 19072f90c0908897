"""From a user's formula and data frame to the clean rows and explicit formulas of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, naming, quoted
from dprob_mcmc.formulas.formula import parse, parse_response
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Inputs, Part, prune
from dprob_mcmc.reading.summaries import is_total
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Ints

_MISSING_CODES = (-99, -999, -9999, 999, 9999, 99999)


@dataclass(frozen=True)
class Besides:
    """The columns that say how the rows are related. No dot takes the first two kinds."""

    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    slopes: Sequence[str] = ()
    """Formulas whose variables the reference sees, though they are no candidates."""


@dataclass(frozen=True)
class CleanData:
    """The rows and the formulas of an analysis, with nothing left to interpret."""

    frame: pd.DataFrame
    """Complete rows of the columns in use: floats, and categoricals with text levels."""
    formula: str
    candidates: dict[str, str | None] | None
    inputs: dict[str, dict[str, Any]]
    """For the candidates that have no formula: the `response` of each, and its `variables`."""
    response: Part
    responses: list[Part]
    """The different ones among the candidates."""
    dropped_rows: int
    left_out: list[str]
    """The columns that are not terms, though the formula made them so."""
    logical: list[str]
    """The columns of truth values that the frame holds as numbers, for arithmetic."""
    warnings: list[str]
    kept: Ints
    """The positions of the complete rows among all."""
    seen: list[str]
    """The predictors that come of `Besides`."""
    sides: dict[str, dict[str, str]]
    """By label and argument, the formulas of the spread and the zeros."""


def _parse_candidates(
    means: Mapping[str, Any], main: Formula, names: list[str]
) -> dict[str, Formula]:
    parsed = {}
    for label, mean in means.items():
        parsed[label] = mean if isinstance(mean, Inputs) else parse(mean, names, dot=main.variables)
        theirs, shared = parsed[label].response or main.response, cast(Part, main.response)
        if theirs and theirs != shared and len({*theirs.variables, *shared.variables}) > 1:
            raise InputError(
                f"Candidate {label!r} has the response {theirs.label}, and the formula has "
                f"{shared.label}. Divergences from different responses cannot be compared, unless "
                "both are functions of one and the same column."
            )
    return parsed


def _parse_side(label: str, argument: str, text: str, main: Formula, names: list[str]) -> Formula:
    with naming(label):
        side = parse(text, names, dot=main.variables)
        if side.response or not (side.terms or side.intercept):
            raise InputError(f'{argument}= takes the right side of a formula, as in "x" or "1".')
    return side


def _is_logical(column: pd.Series) -> bool:
    """pandas holds truth values with gaps as objects."""
    return pd.api.types.infer_dtype(column) == "boolean"


def _as_numbers(column: pd.Series) -> pd.Series:
    return columns.as_numbers(column.astype("boolean") if _is_logical(column) else column)


def _clean_predictors(
    data: pd.DataFrame, formulas: list[Formula], notes: list[str], numbers: list[str]
) -> dict[str, pd.Series]:
    uses = [use for formula in formulas for use in formula.roles]
    declared = {name for name, role in uses if role == "factor"}
    computed = {name for name, role in uses if role == "number"} | set(numbers)
    plain = {name for name, role in uses if role == "column"}
    cleaned = {}
    for name in dict.fromkeys(name for name, _ in uses):
        column, named = data[name], any(name in formula.named for formula in formulas)
        reason = columns.unfit_reason(column, named=named, declared_factor=name in declared)
        if reason and named:
            raise InputError(f"Column {name!r} cannot be a predictor: {reason}.")
        if reason:
            notes.append(f"Column {name!r} was left out: {reason}.")
        elif name not in computed and columns.is_numbered_factor(column, named=named):
            cleaned[name] = columns.as_factor(column)
        elif name in computed or (name in plain and columns.holds_numbers(column)):
            if name in computed and not (columns.holds_numbers(column) or _is_logical(column)):
                raise InputError(f"Column {name!r} is categorical, so it cannot be transformed.")
            cleaned[name] = _as_numbers(column)
            if name in plain and columns.is_text(column):
                notes.append(
                    f"Column {name!r} is text, and was read as numbers. If its values are labels, "
                    f"write C({quote(name)}). If not, convert it with pandas.to_numeric."
                )
            if not named and columns.counts_rows(cleaned[name]):
                notes.append(
                    f"Column {name!r} just counts the rows, and was used as a predictor. If it is "
                    f'an identifier, leave it out with ". - {quote(name)}" or --predictors.'
                )
        else:
            cleaned[name] = columns.as_factor(column)
    return cleaned


def _suspicions(column: pd.Series) -> list[str]:
    """Values that are legal, and probably not meant."""
    if columns.is_factor(column):
        levels = pd.Series(column.cat.categories)
        alike = levels[levels.str.casefold().duplicated(keep=False)]
        message = f"Column {column.name!r} has levels that differ only in case: {quoted(alike)}."
        return [f"{message} They are treated as different."] if len(alike) else []
    others = column[~column.isin(_MISSING_CODES)]
    return [
        f"Column {column.name!r} holds {code}, far from its other values. If that stands for a "
        "missing value, empty those cells."
        for code in _MISSING_CODES
        if (column == code).any()
        and others.nunique() > 1
        and abs(code - others.median()) > 5 * (others.max() - others.min())
    ]


def _without_constants(
    formulas: list[Formula], table: pd.DataFrame, response: Sequence[str]
) -> tuple[list[Formula], pd.DataFrame, list[str]]:
    """The formulas and the columns still in use, and the predictors that are constant.

    A predictor may become constant only when incomplete rows go, and its own gaps then cost none.
    """
    factors = [name for name in table if columns.is_factor(table[name])]
    constant, rows = list[str](), table
    while True:
        used = {name for formula in formulas for name in formula.variables}
        constant += [n for n in table if n in used - {*constant} and rows[n].nunique() == 1]
        pruned = [prune(formula, constant, factors) for formula in formulas]
        used = {*response, *(name for formula in pruned for name in formula.variables)}
        table = table[[name for name in table if name in used]]
        formulas, rows = pruned, table.dropna()
        if len(rows) < 4 or all(n in (*constant, *response) or rows[n].nunique() > 1 for n in rows):
            return formulas, table, constant


def prepare(
    formula: Any,
    data: pd.DataFrame,
    means: Mapping[str, Any],
    expressions: Sequence[str] = (),
    related: Besides | None = None,
    sides: Mapping[tuple[str, str], str] | None = None,
) -> CleanData:
    """Clean the columns of a formula and of the candidates' `means`, which are text or `Inputs`.

    The columns of the further `expressions` are kept as numbers, and no dot takes them.
    """
    if not 0 < len(data) <= limits.ROWS:
        remedy = " Fit a random sample, from data.sample()." if len(data) else ""
        raise InputError(
            f"The data have {len(data):,} rows; the limits are 4 and {limits.ROWS:,}.{remedy}"
        )
    main = parse(formula, list(data.columns))
    if main.response is None:
        raise InputError(f'The formula {formula!r} has no response. Write it as "y ~ ...".')
    besides = [n for text in expressions for n in parse_response(text, list(data)).variables]
    related = related or Besides()
    besides += related.numbers
    if taken := [*besides, *related.labels]:
        dot = [name for name in data.columns if name not in (*taken, *main.response.variables)]
        main = parse(formula, list(data.columns), dot=dot)
    assert main.response is not None
    listed = _parse_candidates(means, main, list(data.columns))
    sides = sides or {}
    formulas, notes = [main, *listed.values()], list[str]()
    formulas += [_parse_side(*key, text, main, list(data.columns)) for key, text in sides.items()]
    formulas += [parse(text, list(data.columns)) for text in related.slopes]
    if not any(other.variables for other in formulas):  # a level alone may still drift
        formulas += [parse(quote(name), list(data.columns)) for name in related.numbers]
    # A change from a baseline may be adjusted for the baseline, as in post - pre ~ pre.
    if all(any(name in other.variables for other in formulas) for name in main.response.variables):
        raise InputError(
            f"Column {main.response.variables[0]!r} is in the response, so it cannot be a "
            "predictor too."
        )
    for name in main.response.variables:
        is_numeric = columns.holds_numbers(data[name]) or _is_logical(data[name])
        if main.response.declares_factor or not (is_numeric or data[name].isna().all()):
            raise InputError(
                f"The response {name!r} must be numeric, and not in C(). For two labels, give "
                'family="bernoulli" (--family bernoulli), and for ordered ones family="ordinal".'
            )
    response = {name: _as_numbers(data[name]) for name in (*main.response.variables, *besides)}
    cleaned = _clean_predictors(data, formulas, notes, list(response))
    labels = {n: columns.as_factor(data[n]) for n in related.labels if n not in response | cleaned}
    unfit = [name for other in formulas for name in other.variables if name not in cleaned]
    table = pd.DataFrame(
        {n: c.array for n, c in (response | cleaned | labels).items()}, index=data.index
    )
    formulas = [other.without(unfit) for other in formulas]
    formulas, table, constant = _without_constants(formulas, table, [*response, *related.labels])
    notes += [
        f"Column {name!r} is constant, so the reference does not see it, and terms that it makes "
        "redundant were left out."
        if name in table
        else f"Column {name!r} was left out: it is constant."
        for name in constant
    ]
    used = {name for other in formulas for name in other.variables}
    predictors = [name for name in cleaned if name in used and name not in constant]
    complete = table.dropna()
    if len(complete) < 4:
        gaps = table.isna().sum()
        worst = f" Column {gaps.idxmax()!r} has {gaps.max()} missing values." if gaps.max() else ""
        raise InputError(f"There are too few rows: {len(complete)} are complete.{worst}")
    if not predictors:
        raise InputError(
            " ".join(["The reference needs at least one predictor that varies.", *notes])
        )
    if len(predictors) > limits.PREDICTORS:
        raise InputError(
            f"There are {len(predictors)} predictors, and the limit is {limits.PREDICTORS}. Name "
            f'fewer, as in "{main.response.source} ~ '
            f'{" + ".join(map(quote, predictors[:2]))}".'
        )
    for name in complete:
        if columns.is_factor(complete[name]):
            complete[name] = complete[name].cat.remove_unused_categories()
        notes += _suspicions(complete[name])
    for name in main.response.variables:
        values = table[name].dropna().to_numpy()
        if table.iloc[-1].notna().all() and is_total(values[-1], values[:-1]):
            notes.append(
                f"The last value of {name!r} is the sum of the others. If that row holds totals, "
                "drop it: it was fitted as an observation."
            )
    if dropped := len(table) - len(complete):
        notes.append(
            f"{dropped:,} of {len(table):,} rows were dropped for missing values in "
            f"{quoted(table.columns[table.isna().any()])}."
        )
    listed = dict(zip(listed, formulas[1:], strict=False))
    inputs = {
        label: {"response": mean.response and mean.response.source, "variables": mean.variables}
        for label, mean in listed.items()
        if isinstance(mean, Inputs)
    }
    of_sides: dict[str, dict[str, str]] = {}
    for (label, argument), side in zip(sides, formulas[1 + len(listed) :], strict=False):
        of_sides.setdefault(label, {})[argument] = side.source
    numeric = [name for name in predictors if not columns.is_factor(complete[name])]
    return CleanData(
        frame=complete,
        formula=formulas[0].source,
        candidates={k: None if k in inputs else mean.source for k, mean in listed.items()} or None,
        inputs=inputs,
        response=main.response,
        responses=list(dict.fromkeys(mean.response or main.response for mean in listed.values())),
        dropped_rows=dropped,
        left_out=[*unfit, *constant],
        logical=[name for name in numeric if _is_logical(data[name])],
        warnings=notes,
        kept=np.flatnonzero(table.notna().all(axis=1)),
        seen=[
            name for other in formulas[1 + len(listed) + len(sides) :] for name in other.variables
        ],
        sides=of_sides,
    )
