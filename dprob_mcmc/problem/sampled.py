"""Sampled models at the door: what they say of the response, and which columns they use."""

from dataclasses import astuple, dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import Entry
from dprob_mcmc.candidates.sampled import verification
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter, Setting, Uses
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, naming
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.formulas.design import Design
from dprob_mcmc.formulas.formula import parse, parse_response, split
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Inputs, Part, Role
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.options import Options
from dprob_mcmc.problem import matching
from dprob_mcmc.problem.listing import Entries, cleaned, declare
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.responses.base import Declaration


def _adapters(entries: Entries) -> dict[str, ModelAdapter]:
    return {label: entry.adapter for label, entry in entries.items() if entry.adapter}


def placed(formula: Any, table: pd.DataFrame, entries: Entries) -> Entries:
    """Let each model find itself in the table. One that is also a formula of ours gets that."""
    entries = dict(entries)
    for label, adapter in _adapters(entries).items():
        with naming(label):
            if same := adapter.place(table, formula):
                entries[label] = replace(entries[label], formula=same.formula, same=same)
    return entries


def _family(formula: Any, table: pd.DataFrame, entries: Entries, options: Options) -> Any:
    """Sampled models say what the response is, unless a plain formula needs telling."""
    adapters = _adapters(entries).values()
    stated = [entry.family for entry in entries.values() if not entry.adapter]
    if options.family is not None or not all(stated):
        return options.family
    if stated or not all(adapter.is_discrete for adapter in adapters):
        return stated[0] if stated else None
    if options.trials is not None or split(formula, list(table)).trials:
        return "binomial"
    return max(adapter.family for adapter in adapters)  # counts, unless all are of events


def completed(
    formula: Any, table: pd.DataFrame, entries: Entries, options: Options
) -> tuple[Any, Options]:
    """Add what the sampled models say of the response, and the user has left unsaid."""
    if not (declared := [adapter.declared for adapter in _adapters(entries).values()]):
        return formula, options
    options = matching.with_trials(formula, options, declared, table)
    options = replace(options, family=_family(formula, table, entries, options))
    if len(declared) < len(entries):
        return formula, options
    have_formulas = all(entry.same and entry.same.family == GAUSSIAN for entry in entries.values())
    if have_formulas and len({uses.weights for uses in declared}) == 1 and not declared[0].offsets:
        options = replace(options, weights=options.weights or declared[0].weights)
    return matching.with_offset(formula, options, declared, table)


def _bare(declared: Declaration, entries: Entries) -> tuple[Problem, int]:
    """The problem of an intercept, on the rows that the formulas leave, and how many they drop."""
    clean = cleaned(declared, entries)
    family = replace(declared.settings, listed={}).stored
    specification = Specification(
        clean.formula, "constant", None, [], {"1": "1"}, {}, CURRENT.number, family=family
    )
    return Problem.build(specification, clean.frame), clean.dropped_rows


def _setting(bare: Problem, table: pd.DataFrame) -> Setting:
    design = Design.build(bare.formula, bare.frame, CURRENT)
    places = bare.frame.index.to_numpy()
    return Setting(
        rows=table.iloc[places],
        places=places,
        table_rows=len(table),
        response=bare.data.response,
        response_columns=list(cast(Part, bare.formula.response).variables),
        variables=bare.formula.variables,
        terms=[design.values[:, columns] for columns in design.term_columns],
    )


def _has_same_extras(uses: Uses, rows: pd.DataFrame, bare: Problem, weights: Any) -> bool:
    """Whether a model's offset and weights are those that a formula would get from the fit."""
    if None in (uses.weights, weights) or weights not in rows:
        has_same = uses.weights == weights
    else:
        ratios = (rows[uses.weights] / rows[weights]).to_numpy(float)
        has_same = np.allclose(ratios, ratios[0])
    return has_same and matching.shares_offset(uses, rows, bare.data.response.offset)


@dataclass(frozen=True)
class Matcher:
    """Matches sampled models to the table, in which it turns their groupings into factors."""

    table: pd.DataFrame
    groups: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _as_groups(self, names: list[str], others: list[tuple[str, Role]]) -> None:
        """The reference must take a group's number for a label, if the others' roles allow it."""
        for name in (name for name in names if name not in self.groups):
            is_text = columns.is_numbered_factor(self.table[name])
            is_number = (name, "number") in others or ((name, "column") in others and not is_text)
            if is_number and columns.holds_numbers(self.table[name]):
                self.warnings.append(
                    f"Column {name!r} is a grouping in one candidate and a number in another, so "
                    "the reference sees a number, and may miss the groups' effects. If it is a "
                    f"label, write C({quote(name)})."
                )
            else:
                self.table[name] = columns.as_factor(self.table[name])
                self.groups.append(name)

    def _roles(
        self, label: str, adapter: ModelAdapter, uses: Uses, rows: pd.DataFrame, bare: Problem
    ) -> dict[str, Role]:
        """What the reference must see of a sampled model, apart from the trials and the offset."""
        response, names = bare.data.response, [*uses.variables, *filter(None, [uses.weights])]
        if response.exposures and uses.offsets:
            if matching.shares_offset(uses, rows, response.offset):
                names = uses.columns
            else:
                self.warnings.append(f"Candidate {label!r}: {matching.unshared_offset(uses)}")

        def is_of_response(name: str) -> bool:
            """A PyMC model's arrays do not say whether they are its trials or its offset."""
            is_trials = bool(response.exposures) and np.array_equal(rows[name], response.trials)
            return is_trials or (name in bare.frame and name not in bare.formula.variables)

        return {
            name: "factor" if name in uses.factors else "column"
            for name in names
            if adapter.declared.columns or uses.offsets or not is_of_response(name)
        }

    def matched(self, formula: Any, entries: Entries, options: Options) -> Entries:
        """Verify each sampled model, and give its entry the response and inputs that it has."""
        if not (adapters := _adapters(entries)):
            return entries
        declared = declare(formula, self.table.reset_index(drop=True), entries, options)
        bare, dropped = _bare(declared, entries)
        rows, names = self.table.iloc[bare.frame.index], list(self.table)
        means = [parse(text, names, dot=[]) for text in declared.formulas.values()]
        means += [entry.inputs for entry in entries.values() if entry.inputs]
        top, row_name = bare.data.response.largest, partial(columns.row_name, bare.frame.index)
        entries, setting = dict(entries), _setting(bare, self.table)
        for label, adapter in adapters.items():
            with naming(label):
                adapter.bind(setting)
                if adapter.is_discrete != (top is not None):
                    raise InputError(
                        "It models events or counts, and the fit a continuous response. Give "
                        'family="bernoulli", "binomial" or "poisson".'
                        if adapter.is_discrete
                        else "It has a continuous density, which cannot be compared with the "
                        "probabilities of events or counts."
                    )
                if len(adapter.observed) == len(rows):
                    text = matching.response_of(adapter, bare)
                uses = adapter.uses(rows, setting.response_columns, list(bare.frame))
                gaps = int(rows[uses.variables].isna().any(axis=1).sum())
                matching.require_rows(adapter, len(rows) - gaps, dropped + gaps)
                if gaps:
                    raise InputError(f"Name all of {', '.join(uses.variables)} in the formula.")
                matching.require_trials(uses, bare)
                same = entries[label].same
                if same and _has_same_extras(uses, rows, bare, options.weights):
                    written = "" if adapter.is_discrete else f"{text} ~ "
                    same = replace(same, formula=written + entries[label].formula)
                    entries[label] = Entry(**vars(same))
                    self.warnings.extend(
                        f"Candidate {label!r}: {w}" for w in adapter.warnings(True)
                    )
                    continue
                ends = astuple(adapter.support or verification.verify(adapter, top, row_name))
                shown = list(adapter.shown())
            self._as_groups(uses.groups, [use for mean in means for use in mean.roles])
            response = None if adapter.is_discrete else parse_response(text, names)
            inputs = Inputs.of(response, self._roles(label, adapter, uses, rows, bare))
            settings = entries[label].settings | {
                "support": [end if np.isfinite(end) else None for end in ends],
                "parameters": shown,
                "description": adapter.description,
                "chained": adapter.is_chained,
                "held_out": adapter.is_held_out,
            }
            entries[label] = replace(entries[label], inputs=inputs, settings=settings)
            self.warnings.extend(f"Candidate {label!r}: {w}" for w in adapter.warnings(False))
        return entries
