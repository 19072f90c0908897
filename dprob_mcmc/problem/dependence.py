"""Group effects, `time=` and `space=` at the door."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from dprob_mcmc.candidates.kinds import CANDIDATES
from dprob_mcmc.data.columns import as_frame, as_numbers
from dprob_mcmc.data.times import as_times
from dprob_mcmc.dependence.groups import Grouping
from dprob_mcmc.dependence.settings import DependenceSettings
from dprob_mcmc.errors import InputError, naming, require_choice, unknown, warn
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.formulas.groups import GroupTerm, covering, split_groups
from dprob_mcmc.options import Options
from dprob_mcmc.problem.listing import Entries
from dprob_mcmc.problem.preparation import Besides, CleanData
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.support import limits


def _column(option: str, name: Any, table: pd.DataFrame) -> str:
    if not isinstance(name, str):
        raise InputError(f"{option} must be the name of a column, not {type(name).__name__}.")
    if name not in table:
        raise unknown("column", name, table.columns)
    return name


def _space(given: Any, table: pd.DataFrame) -> list[str]:
    if given is None:
        return []
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(names) not in (2, 3) or len(set(map(str, names))) < len(names):
        raise InputError(
            f'space must name two or three columns of coordinates, as in ("east", "north"), not '
            f"{given!r}. For places along a line, use time=."
        )
    return [_column("Each coordinate in space", name, table) for name in names]


def _series(terms: list[GroupTerm]) -> list[str]:
    """The first grouping, or the finest that is written as nested in it."""
    first = set(terms[0].by) if terms else set()
    nested = [list(term.by) for term in terms if first <= set(term.by)]
    return max(nested, key=len, default=[])


@dataclass(frozen=True)
class DeclaredDependence:
    """The formula and the entries without their group effects, and what was taken out of them."""

    formula: Any
    entries: Entries
    settings: DependenceSettings | None = None
    besides: Besides = field(default_factory=Besides)
    warnings: list[str] = field(default_factory=list)

    def at(self, clean: CleanData) -> dict[str, Any] | None:
        """What a result stores, once the rows are known."""
        return vars(replace(self.settings, seen=clean.seen)) if self.settings else None


def declare(
    formula: Any, table: pd.DataFrame, entries: Entries, options: Options
) -> DeclaredDependence:
    """Read the structure. A column of dates in the table is turned into numbers."""
    names, entries, theirs = list(table), dict(entries), {}
    formula, main = split_groups(formula, names)
    for label, entry in entries.items():
        with naming(label):
            require_choice("independent", entry.independent, (False, True))
            text, theirs[label] = split_groups(entry.formula, names)
        entries[label] = replace(entry, formula=text)
    terms, space = covering([main, *theirs.values()]), _space(options.space, table)
    time, dates = options.time, None
    if time is not None:
        table[time], dates = as_times(table[_column("time", time, table)])
    if not (terms or time or space):
        return DeclaredDependence(formula, entries)
    listed = {
        label: {
            "effects": [term.source for term in own],
            "independent": bool(entries[label].independent),
        }
        for label, own in theirs.items()
    }
    series = _series(main or terms) if time else []
    settings = DependenceSettings(
        [t.source for t in terms], time, dates, series, space, listed=listed
    )
    besides = Besides(
        numbers=[*([time] if time else []), *space],
        labels=list(dict.fromkeys(name for term in terms for name in term.by)),
        slopes=[term.effects.source for term in terms],
    )
    notes = []
    has_terms = any(entry.formula != "1" for entry in entries.values())
    if main and has_terms and not any(theirs.values()):
        notes.append(
            f"No listed candidate has the formula's {main[0].source}, so each takes the rows of a "
            "group for independent. To give one group effects, write them in its own formula."
        )
    return DeclaredDependence(formula, entries, settings, besides, notes)


def _as_conditional(
    specification: Specification, settings: DependenceSettings, clean: CleanData
) -> Specification:
    """Give a list of several kinds or scales its group effects, each in its own candidate."""
    if settings.time or settings.space:
        raise InputError(
            "time= and space= are for formulas of one response, with Gaussian noise or for events "
            "and counts. Fit curves, sampled models, other scales and Student t or gamma noise "
            "without them."
        )
    terms = [split_groups(source, list(clean.frame))[1][0] for source in settings.effects]
    groups = list(dict.fromkeys([*specification.groups, *(n for term in terms for n in term.by)]))
    for name in groups:
        if (count := clean.frame[name].nunique()) > limits.NAMED_FACTOR_LEVELS:
            raise InputError(
                f"A list of several kinds or scales takes {limits.NAMED_FACTOR_LEVELS:,} groups, "
                f"and {name!r} has {count:,}. List formulas of one response and of Gaussian noise."
            )
    kinds = dict(specification.kinds)
    for label, kind in specification.kinds.items():
        if effects := settings.of_candidate(label)[0]:
            if not (CANDIDATES[kind["kind"]].with_groups):
                raise InputError(
                    f"Candidate {label!r} has group effects, which do not go with a formula for "
                    "the spread or the zeros, a truncated count or the generalised Poisson. Write "
                    "the grouping as a factor, or fit the model in Bambi and list it as Sampled."
                )
            kinds[label] = kind | CANDIDATES[kind["kind"]].with_groups | {"effects": effects}
    settings = replace(settings, seen=[*settings.seen, *groups], is_conditional=True)
    return replace(specification, kinds=kinds, groups=groups, dependence=vars(settings))


def suited(specification: Specification, clean: CleanData) -> Specification:
    """Refuse a structure that these rows cannot show, and fit it to the kinds of candidate."""
    if not (settings := specification.related):
        return specification
    if specification.prior_covariance:
        raise InputError(f"A fit with {settings.describe()} cannot also have prior_covariance=.")
    placing = {settings.time, *settings.space}
    has_noise = specification.response_kind.has_scales
    has_one_trial = (
        FAMILIES[specification.response.name].response == "events"
        and not specification.response.trials
    )
    for source in settings.effects:
        (term,) = split_groups(source, list(clean.frame))[1]
        placing |= {*term.by, *term.effects.variables}
        if (has_noise or has_one_trial) and Grouping(clean.frame, term.by).count == len(
            clean.frame
        ):
            raise InputError(
                f"Every group of {':'.join(term.by)!r} has one row, so {source} cannot be told "
                "from the noise. Leave it out."
            )
    if set(clean.response.variables) <= placing:
        raise InputError(
            f"Column {clean.response.variables[0]!r} is the response, so it cannot also say how "
            "the rows are related."
        )
    if specification.takes_correlation:
        return specification
    return _as_conditional(specification, settings, clean)


def placed(
    problem: Problem, data: Any, is_reference: bool
) -> tuple[pd.DataFrame, dict[str, pd.Series], list[str]]:
    """New rows with their dates as numbers; those of their columns that say where they are; and the
    names of the groupings that they may lack, though the reference sees those as factors."""
    table, specification, frame = as_frame(data), problem.specification, problem.frame
    settings = specification.related or DependenceSettings()
    if (time := settings.time) in table and table[time].notna().any():
        table[time], dates = as_times(table[time], settings.dates)
        if bool(dates) != bool(settings.dates):
            was, now = ("dates", "numbers") if settings.dates else ("numbers", "dates")
            raise InputError(f"The time {time!r} was fitted as {was}, and the new rows have {now}.")
    optional = [] if is_reference else specification.groups
    groupings = [split_groups(source, list(frame))[1][0].by for source in settings.effects]
    groupings = [] if is_reference and settings.is_conditional else groupings
    groupings = list(dict.fromkeys([*groupings, *((name,) for name in optional)]))
    for message in (note for by in groupings for note in Grouping(frame, by).unfamiliar(table)):
        warn(message)
    places = {name: table[name] for by in groupings for name in by if name in table}
    places |= {n: as_numbers(table[n]) for n in (time or "", *settings.space) if n and n in table}
    return table, places, optional
