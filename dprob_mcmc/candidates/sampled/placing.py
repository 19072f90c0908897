"""The adapter of an estimated regression: finding its arrays in the user's table.

If a formula of ours gives the same columns and the family is one of ours, the regression becomes
that formula. It is then scored in closed form, is tested by refitting, and survives being saved.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from dprob_mcmc.candidates.posterior import ParameterDraws
from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter, Offset, Origins, Uses, as_given
from dprob_mcmc.candidates.sampled.estimated import EstimatedDraws, EstimatedRegression
from dprob_mcmc.candidates.scales import Opened
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.design import Design, response_values
from dprob_mcmc.formulas.formula import parse, parse_response, split
from dprob_mcmc.formulas.groups import split_groups
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.support.arrays import Floats, Ints

OTHER_DATA = "The data are not those that it was fitted to"


def agree(left: Any, right: Any) -> bool:
    """Whether two arrays are the same, to single precision."""
    left, right = np.asarray(left, float), np.asarray(right, float)
    return left.shape == right.shape and np.allclose(left, right, 1e-6, 1e-7 * np.abs(right).max())


def column_like(values: Floats, rows: pd.DataFrame) -> str | None:
    """The first column that has these numbers."""
    numbers = rows.select_dtypes(["number", "bool"])
    same = (
        name for name in numbers if agree(numbers[name].to_numpy(float, na_value=np.nan), values)
    )
    return next(same, None)


def _design(terms: str, rows: pd.DataFrame) -> Floats | None:
    """The columns that a formula of ours gives, or None if it cannot be read."""
    with suppress(InputError):
        formula = parse(terms, list(rows))
        declared = {name for name, role in formula.roles if role == "factor"}
        frame = {
            name: columns.as_factor(column).cat.remove_unused_categories()
            if name in declared
            or columns.is_numbered_factor(column)
            or not columns.holds_numbers(column)
            else columns.as_numbers(column)
            for name, column in rows[formula.variables].items()
        }
        if rows[formula.variables].notna().all(axis=None):
            return Design.build(formula, pd.DataFrame(frame, rows.index), CURRENT).values
    return None


def lies_in(inner: Floats, outer: Floats) -> bool:
    """Whether some columns lie in the span of others."""
    inner, outer = (x / np.linalg.norm(x, axis=0).clip(1e-300) for x in (inner, outer))
    basis = orth(outer, 1e-12)
    return bool((np.linalg.norm(inner - basis @ (basis.T @ inner), axis=0) < 1e-7).all())


class RegressionAdapter(ModelAdapter):
    """An estimated regression, with what its library knows of the table that it came from."""

    cannot_move = "For new ones, fit it from a formula, or from columns of the data as they are."
    written: str | None = None
    """Its formula, in our spelling as far as that is known."""
    build: Callable[[pd.DataFrame], Floats] | None = None
    """The library's own way from a table to the design, if it has a formula."""

    def __init__(self, regression: EstimatedRegression, table: pd.DataFrame, name: str) -> None:
        """Take the library's `table`, and the `name` that it gives to the response."""
        self.regression, self._table, self._name = regression, table, name
        self.observed, self.family = regression.response, regression.likelihood.family
        self.support = Opened(regression.likelihood.lowest)
        self.notes: list[str] = []

    def _named(self, rows: pd.DataFrame) -> list[str]:
        """The columns that the right of its formula mentions."""
        raise NotImplementedError

    def _choices_of_rows(self, table: pd.DataFrame) -> Iterator[Ints]:
        if len(table) == len(self.observed):
            yield np.arange(len(table))
        if table.index.is_unique:
            with suppress(TypeError, ValueError):
                yield table.index.get_indexer(self.regression.design.index)
        names = self._named(table) if self.build else list(map(str, self.regression.design))
        yield np.flatnonzero(
            table[table.columns.intersection([*names, self._name])].notna().all(axis=1)
        )
        yield np.flatnonzero(table.notna().all(axis=1))

    def _lacking(self, rows: pd.DataFrame, terms: str) -> str | None:
        """Say what keeps these rows from being its own, if anything does."""
        design = self.regression.design
        if self.build and not agree(self.build(rows), design):
            return "its formula gives other values from them"
        known = _design(terms, rows)
        for part in [self.regression.zeros] + [design] * (not self.build):
            for name, values in part.items():
                is_made = known is not None and lies_in(values.to_numpy(float)[:, None], known)
                if np.ptp(values) and not is_made and not column_like(values.to_numpy(), rows):
                    return f"its column {name!r} is neither in them nor a term of the formula"
        return None

    def _locate(self, table: pd.DataFrame, terms: str) -> Ints:
        fault = (
            f"it has {len(self.observed):,} rows, which cannot be found among their {len(table):,}"
        )
        for places in self._choices_of_rows(table):
            if len(places) == len(self.observed) and places.min() >= 0:
                if not (fault := self._lacking(table.iloc[places], terms) or ""):
                    return places
        raise InputError(f"{OTHER_DATA}: {fault}.")

    def _column(self, values: Any, name: str, table: pd.DataFrame) -> str:
        """The table's column that has these values at its rows. One is added if there is none."""
        if found := column_like(values, table.iloc[self._places]):
            return found
        while name in table:
            name += "_"
        table[name] = np.nan
        table.iloc[self._places, -1] = values
        return name

    def _offsets(self, table: pd.DataFrame) -> list[Offset]:
        if (offset := self.regression.offset) is None or not offset.any():
            return []
        rows = table.iloc[self._places]
        if not column_like(offset, rows) and (
            name := column_like(np.exp(offset.clip(max=99)), rows)
        ):
            return [Offset(name, is_logged=True)]
        return [Offset(self._column(offset, "offset", table), is_logged=False)]

    def _terms(self, rows: pd.DataFrame, given: str) -> str | None:
        """A formula of ours whose columns span its design, and no more."""
        design = self.regression.design.to_numpy(float)
        names = [column_like(values, rows) for values in design.T if np.ptp(values)]
        plain = " + ".join(
            [str(int(len(names) < design.shape[1])), *map(quote, filter(None, names))]
        )
        written = (self.written or "").partition("~")[2]
        for terms in filter(None, [written, given, plain, "1" + plain[1:]]):
            ours = _design(terms, rows)
            if ours is not None and lies_in(ours, design) and lies_in(design, ours):
                return parse(terms, list(rows)).source
        return None

    def place(self, table: pd.DataFrame, formula: Any) -> GLM | None:
        regression, given = self.regression, "1"
        if formula is not None:
            main = parse(
                split(split_groups(formula, list(table))[0], list(table)).formula, list(table)
            )
            given = main.source.rpartition("~")[2]
        self._places = self._locate(table, given)
        self._rows = rows = table.iloc[self._places]
        self._source = terms = self._terms(rows, given)
        arrays = [regression.zeros] + [regression.design] * (not self.build and not terms)
        matched = [column_like(x, rows) for part in arrays for x in part.to_numpy().T if np.ptp(x)]
        parsed = [parse(text, list(rows)) for text in (terms, given * (None in matched)) if text]
        names = [name for each in parsed for name in each.variables] + list(filter(None, matched))
        names += self._named(rows) if self.build else []
        self.declared = Uses(
            columns=list(dict.fromkeys(names)),
            groups=[],
            factors=[name for each in parsed for name, role in each.roles if role == "factor"],
            offsets=self._offsets(table),
            link=regression.native.link if regression.native else "log",
        )
        if (sizes := regression.sizes) is not None and self.is_discrete:
            name = self._column(sizes, "trials", table)
            self.declared = replace(self.declared, trials=sizes, trials_column=name)
        elif sizes is not None:
            self.declared = replace(self.declared, weights=self._column(sizes, "weights", table))
        return replace(regression.native, formula=terms) if regression.native and terms else None

    def _response(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        """The response as a formula of ours has it, with the label of the event if it has one."""
        rows, written = table.iloc[self._places], (self.written or "").partition("~")[0].strip()
        with suppress(InputError):
            part = parse_response(written or quote(self._name), list(rows))
            if part.is_column and not columns.holds_numbers(column := rows[part.variables[0]]):
                event = column.iloc[int(self.observed.argmax())]
                if agree(column == event, self.observed) and self.is_discrete:
                    return part.source, {"event": event}
            numbers = rows[list(part.variables)].apply(columns.as_numbers)
            if agree(response_values(part, numbers, CURRENT), self.observed):
                return part.source, {}
            if self.regression.sizes is None:
                raise LookupError
        return quote(
            self._column(self.observed, "events" if self._name in table else self._name, table)
        ), {}

    def origins(self, table: pd.DataFrame | None, formula: Any) -> Origins:
        table = columns.as_frame(self._table) if table is None else table
        native = self.place(table, formula)
        try:
            response, options = self._response(table)
        except LookupError:
            raise InputError(f"{OTHER_DATA}: their response has other values.") from None
        terms = native.formula if native else self._source
        terms = terms or " + ".join(map(quote, self.declared.columns)) or "1"
        if self.is_discrete and self.regression.native:
            options["link"] = self.regression.native.link
        # Rows with a gap stay, so that the result says how many were dropped.
        has_gap = table[self.declared.columns].isna().any(axis=1).to_numpy()
        is_sorted = (np.diff(self._places) > 0).all() and formula is None
        kept = np.union1d(self._places, np.flatnonzero(has_gap)) if is_sorted else self._places
        return Origins(f"{response} ~ {terms}", table.iloc[kept], options)

    @cached_property
    def _draws(self) -> ParameterDraws:
        return self.regression.draws()

    def shown(self) -> dict[str, Floats]:
        return self.regression.named(self._draws.draws)

    def warnings(self, is_formula: bool) -> list[str]:
        if is_formula or self._draws.has_settled:
            return self.notes
        unsettled = "Its posterior is far from normal, and the draws from it had not settled."
        return [*self.notes, f"{unsettled} Its divergence is rough. Try fewer parameters."]

    def fitted(self) -> EstimatedDraws:
        return EstimatedDraws(self.regression, self._draws.draws)

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> EstimatedDraws:
        """A column that cannot be made from the new rows stays as it was, and is found out."""
        rows, regression = as_given(rows, self._rows), self.regression

        def at_rows(design: pd.DataFrame) -> pd.DataFrame:
            new = design.to_numpy(float, copy=True)
            for values in new.T:
                if name := column_like(
                    values, self._rows[rows.columns.intersection(self._rows.columns)]
                ):
                    values[:] = rows[name]
            return pd.DataFrame(new)

        design = pd.DataFrame(self.build(rows)) if self.build else at_rows(regression.design)
        offset = regression.offset
        for part in (part for part in self.declared.offsets if part.column in rows):
            offset = (np.log if part.is_logged else np.positive)(rows[part.column].to_numpy(float))
        new = replace(regression, design=design, zeros=at_rows(regression.zeros), offset=offset)
        if (weights := self.declared.weights) in rows:
            new = replace(new, sizes=rows[weights].to_numpy(float))
        return EstimatedDraws(new, self._draws.draws)
