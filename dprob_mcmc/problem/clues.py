"""Columns that hint at related rows: times, places and groupings, in the formula or left out."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.data.times import as_times
from dprob_mcmc.errors import InputError
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats, Ints

_TIME = re.compile(
    r"(?i:t|(.*[\W_])?(date|datetime|timestamp|time|year|yr|quarter|month|week|day|hour|period|wave"
    r"|visit|occasion)s?)"
)
_GROUP = re.compile(
    r"(?i:(.*[\W_])?(id|subj(ect)?|patient|participant|person|individual|animal|site|cent(re|er)"
    r"|clinic|hospital|school|class(room)?|herd|litter|family|household|plot|block|batch|cluster"
    r"|group|grp|g|firm|country|state|region|district|village|nest|brood|item)s?([\W_]?id)?)|.*[a-z](ID|Id)"
)
_AXES = (
    re.compile(r"(?i)lon|long|longitude|east|easting"),
    re.compile(r"(?i)lat|latitude|north|northing"),
)
_MOST_COLUMNS, _MOST_CLUES, _FEWEST_GROUPS, _MANY_GROUPS, _FEWEST_TIMES = 100, 8, 5, 10, 4
_YEARS = 1500, 2200


@dataclass(frozen=True)
class Clue:
    """One way in which the table says that some rows may belong together."""

    kind: str
    """One of "time", "space", "labels", "codes" and "strata". Codes are labels that might be
    quantities instead. Strata are a few labels that the rows are sorted by, and are no groups."""
    names: list[str]
    values: Floats
    """By row and name. Labels are numbered."""
    labels: list[str] = field(default_factory=list)
    """What those numbers stand for, if they may be groups."""

    @property
    def factor(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.values[:, 0].astype(int), pd.Index(self.labels))

    def take(self, rows: Ints) -> Self:
        """The clue at some of the rows. Any groups that are left are numbered afresh."""
        if not self.labels:
            return replace(self, values=self.values[rows])
        factor = self.factor[rows].remove_unused_categories()
        return replace(self, values=factor.codes[:, None] * 1.0, labels=list(factor.categories))

    def is_news_to(self, problem: Problem) -> bool:
        """Whether the problem has not yet taken it for a factor or a grouping."""
        return not any(
            n in problem.frame and columns.is_factor(problem.frame[n]) for n in self.names
        )


def come_in_runs(codes: np.ndarray) -> bool:
    """Whether equal values are mostly together, as the rows of one subject are."""
    return bool(np.count_nonzero(np.diff(codes)) < 1.2 * len(np.unique(codes)) - 1)


def _is_heaped(codes: np.ndarray) -> bool:
    """Whether neighbouring values are about equally common, but not all values, as in a count."""
    sizes = np.sqrt(np.bincount(codes))
    return bool(np.mean(np.diff(sizes) ** 2) < sizes.var())


def _time(column: pd.Series) -> Clue | None:
    name, is_named = str(column.name), bool(_TIME.fullmatch(str(column.name)))
    is_years = (
        column.dtype.kind in "if"
        and column.between(*_YEARS).all()
        and come_in_runs(column.to_numpy())
    )
    if not (is_named or is_years or columns.is_date(column)):
        return None
    with suppress(InputError):
        if (times := as_times(column)[0]).notna().all() and times.nunique() >= _FEWEST_TIMES:
            return Clue("time", [name], times.to_numpy(float)[:, None])
    return None


def _grouping(column: pd.Series, is_predictor: bool) -> Clue | None:
    """A column of repeated values, if its name, its runs, its balance or their number marks groups.

    A few labels with no such mark are more likely a predictor that was left out.
    """
    name, is_number = str(column.name), column.dtype.kind in "iuf"
    codes, labels = pd.factorize(column, sort=is_number)
    if codes.min() < 0 or not 2 <= len(labels) <= len(codes) / 1.5:
        return None
    in_runs, are_many = come_in_runs(codes), len(labels) >= _MANY_GROUPS
    are_enough, values = len(labels) >= _FEWEST_GROUPS, codes[:, None].astype(float)
    texts = list(map(columns.level_text, labels))
    texts = texts if len(set(texts)) == len(texts) and all(texts) else []
    if is_predictor:  # sorted runs are just rows that are sorted by a predictor
        is_unsorted = len(set(np.sign(np.diff(codes))) - {0}) > 1
        return (
            Clue("codes", [name], values, texts) if are_many and in_runs and is_unsorted else None
        )
    if _GROUP.fullmatch(name) and are_enough:
        return Clue("labels", [name], values, texts)
    is_whole = not is_number or not (labels % 1).to_numpy().any()
    is_numbered = not is_number or (
        is_whole and np.ptp(labels) < 2 * len(labels) and not _is_heaped(codes)
    )
    is_balanced = is_whole and not np.ptp(np.bincount(codes))
    if (are_many and (in_runs or is_numbered)) or (are_enough and is_balanced):
        return Clue("codes" if is_number else "labels", [name], values, texts)
    return Clue("strata", [name], values) if in_runs else None


def _places(table: pd.DataFrame) -> Iterator[Clue]:
    numbers = [
        name for name in table if table[name].dtype.kind in "iuf" and table[name].notna().all()
    ]
    names = [next(filter(axis.fullmatch, numbers), None) for axis in _AXES]
    if names[0] and names[1] and np.isfinite(values := table[names].to_numpy(float)).all():
        yield Clue("space", [names[0], names[1]], values)


def _each(table: pd.DataFrame, problem: Problem) -> Iterator[Clue]:
    y = pd.Series(problem.scaling.response, table.index)
    ranked = sorted(table, key=lambda name: not (_GROUP.fullmatch(name) or _TIME.fullmatch(name)))
    for name in ranked[:_MOST_COLUMNS]:
        is_predictor, clue = name in problem.predictors, None
        is_factor = is_predictor and columns.is_factor(problem.frame[name])
        with suppress(TypeError):  # its cells may be lists
            clue = None if is_factor else _time(table[name]) or _grouping(table[name], is_predictor)
        if clue is None:
            continue
        # A column that was computed from the response would always look like a clue.
        ranks = y.rank().to_numpy(), pd.Series(clue.values[:, 0]).rank().to_numpy()
        is_recoded = (
            clue.kind in ("labels", "codes")
            and abs(np.corrcoef(ranks)[0, 1]) > 0.9
            and not _GROUP.fullmatch(name)
        )
        if not is_recoded and (
            clue.kind == "time" or y.groupby(clue.values[:, 0]).nunique().max() > 1
        ):
            yield clue


def find(table: pd.DataFrame, problem: Problem) -> list[Clue]:
    """Look for clues in all the table's columns, at the rows that are fitted."""
    response, related = problem.formula.response, problem.specification.related
    placing = [related.time, *related.space] if related else []
    others = [n for n in problem.frame if n not in problem.predictors or n in placing]
    taken = [*(response.variables if response else ()), *others]
    table = table[[name for name in table if name not in taken]]
    return list(islice(chain(_places(table), _each(table, problem)), _MOST_CLUES))
