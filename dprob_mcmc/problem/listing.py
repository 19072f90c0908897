"""From `family=` and `candidates=` to each candidate's kind, and to the kind of response.

This is the one place that asks what the user has listed.
"""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import pandas as pd

from dprob_mcmc.candidates.base import Entry
from dprob_mcmc.candidates.kinds import CANDIDATES
from dprob_mcmc.candidates.requests import GLM, Nonlinear
from dprob_mcmc.candidates.sampled.adapter import Origins, given_origins, opened
from dprob_mcmc.errors import InputError, naming, quoted, require_choice
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.options import Options
from dprob_mcmc.problem import sides
from dprob_mcmc.problem.preparation import Besides, CleanData, prepare
from dprob_mcmc.responses.base import Declaration, ResponseSettings
from dprob_mcmc.responses.kinds import kind_of

RESERVED_LABELS = ("average", "best", "reference")
_LONGEST_LABEL = 60
Entries = dict[str, Entry]


def _entry(request: Any, table: pd.DataFrame) -> Entry:
    for kind in CANDIDATES.values():
        if kind.accepts(request):
            return kind.read(request, table)
    if isinstance(request, Entry):
        return request
    return Entry(**vars(request)) if isinstance(request, GLM) else Entry(request)


def read_alone(model: Any, table: pd.DataFrame | None, formula: Any) -> tuple[str, Entry, Origins]:
    """Read the one model of `check`: a label for it, its entry, and what it was fitted to."""
    if not isinstance(model, str) and type(model).__module__ == "builtins":
        opened(model)  # which refuses it
    if isinstance(model, str | GLM | Nonlinear):
        text = model if isinstance(model, str) else str(astuple(model)[0])
        left, tilde, _ = text.rpartition("~")
        origins = given_origins(table, text if tilde and formula is None else formula)
        entry = _entry(model, origins.table)
        if entry.inputs and formula is None:
            roles = entry.inputs.roles
            names = " + ".join(f"C({quote(n)})" if r == "factor" else quote(n) for n, r in roles)
            origins = replace(origins, formula=f"{left}~ {names}")
        return "model" if len(text) > _LONGEST_LABEL else text.strip(), entry, origins
    entry = _entry(model, pd.DataFrame())
    return entry.adapter.label, entry, entry.adapter.origins(table, formula)


def read_entries(candidates: Any, table: pd.DataFrame) -> Entries:
    """Read the listed candidates. For subsets there are none."""
    if candidates is None:
        return {}
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError(
            'candidates must be a dict such as {"line": "y ~ x"}, with at least one entry.'
        )
    entries = {}
    for label, request in candidates.items():
        if not isinstance(label, str) or not label or label in RESERVED_LABELS:
            raise InputError(
                f"A candidate's label must be text other than {quoted(RESERVED_LABELS)}, not "
                f"{label!r}."
            )
        with naming(label):
            entries[label] = _entry(request, table)
    return entries


def _link(family: Any, link: Any) -> str:
    require_choice("family", family, FAMILIES)
    links = FAMILIES[family].links
    if isinstance(link, str) and link == "log" and FAMILIES[family].response == "events":
        raise InputError(
            'Under link="log" a probability can pass 1, and the divergence is then infinite. For '
            'rare events, link="cloglog" is nearly the same.'
        )
    require_choice(f"The link of the {family} family", links[0] if link is None else link, links)
    return str(link or links[0])


def _family_of(label: str, entry: Entry, family: str, link: str) -> dict[str, Any]:
    """One candidate's family, link and zeros, given the fit's."""
    name = family if entry.family is None else entry.family
    require_choice("family", name, FAMILIES)
    if FAMILIES[name].response != FAMILIES[family].response:
        raise InputError(
            f"Candidate {label!r} has the {name} family, and the fit has family={family!r}. "
            "They describe different kinds of response, so they cannot be compared."
        )
    with naming(label):
        sides.require_suitable(entry, name)
    inherits = entry.link is None and FAMILIES[name].links == FAMILIES[family].links
    link = _link(name, link if inherits else entry.link)
    is_inflated = bool(entry.zero_inflated) and not sides.are_needed(entry)
    return {"family": name, "link": link, "zero_inflated": is_inflated}


def _require_suitable(family: str, options: Options) -> None:
    suitable = {
        "trials": [name for name, other in FAMILIES.items() if other.has_trials],
        "exposure": [name for name, other in FAMILIES.items() if other.response == "counts"],
        "event": [name for name, other in FAMILIES.items() if other.response == "events"],
        "levels": ["ordinal"],
    }
    for option, names in suitable.items():
        if getattr(options, option) is not None and family not in names:
            usual = " or ".join(f'"{name}"' for name in names[: 1 if option == "event" else None])
            raise InputError(f"{option}= goes with family={usual}, and not with {family!r}.")


def has_subsets(family: str) -> bool:
    """Whether a family's subsets are scored together. If not, they must be written out."""
    return CANDIDATES[FAMILIES[family].candidate].has_own_seam


def declare(formula: Any, table: pd.DataFrame, entries: Entries, options: Options) -> Declaration:
    """Settle every candidate's family, and let the kind of response read its options."""
    family, stated = options.family, [entry.family for entry in entries.values()]
    if family is None:
        family = stated[0] if stated and all(stated) else GAUSSIAN
    link = _link(family, options.link)
    listed = {label: _family_of(label, entry, family, link) for label, entry in entries.items()}
    _require_suitable(family, options)
    formulas = {label: entry.formula for label, entry in entries.items() if entry.inputs is None}
    given = Declaration(formula, table, formulas, ResponseSettings(family, link, listed=listed))
    return kind_of(family).declare(given, options)


def cleaned(
    declared: Declaration,
    entries: Entries,
    weights: str | None = None,
    related: Besides | None = None,
) -> CleanData:
    """Find the complete rows of all the columns that the candidates and the response need."""
    means = {label: entry.inputs or declared.formulas[label] for label, entry in entries.items()}
    expressions = [declared.settings.trials, declared.settings.offset, weights and quote(weights)]
    besides = {(k, n): text for k, e in entries.items() for n, text in sides.formulas(e).items()}
    given = means, list(filter(None, expressions)), related, besides
    return prepare(declared.formula, declared.table, *given)


def kinds_of(entries: Entries, settings: ResponseSettings, clean: CleanData) -> dict[str, Any]:
    """Each candidate's kind and its settings, by label, or none if one seam serves them all."""
    kinds = {}
    for label, entry in entries.items():
        family, link = settings.listed[label]["family"], settings.listed[label]["link"]
        name = "distributional" if sides.are_needed(entry) else FAMILIES[family].candidate
        of_formula = {"kind": name} | CANDIDATES[name].settings_for(family, link)
        of_formula |= sides.given(entry) | clean.sides.get(label, {})
        kinds[label] = (entry.settings or of_formula) | clean.inputs.get(label, {})
    have_seams = all(CANDIDATES[kind["kind"]].has_own_seam for kind in kinds.values())
    return {} if have_seams and set(clean.responses) <= {clean.response} else kinds


def refuse_weights(kinds: Mapping[str, dict[str, Any]], clean: CleanData) -> None:
    """Say why a list of mixed kinds or scales cannot take `weights=`."""
    if others := [label for label, kind in kinds.items() if kind["kind"] != "linear"]:
        raise InputError(
            f"weights= is for Gaussian formulas, and {others[0]!r} is not one. Model the variance "
            "with GLM(..., spread=) instead."
        )
    sources = [response.source for response in clean.responses]
    if len(sources) > 1:
        raise InputError(
            f"A weight is a precision on one scale, and the candidates have the responses "
            f"{quoted(sources)}. List those of one response, or leave weights= out."
        )
    raise InputError(
        f"weights= are precisions of the formula's response, and every candidate models "
        f'{sources[0]} instead. If they are precisions of that, write "{sources[0]} ~'
        f'{clean.formula.partition("~")[2]}" as the formula.'
    )
