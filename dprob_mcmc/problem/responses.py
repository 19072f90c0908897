"""From `family` and the arguments that go with it, to a formula and data of plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.request import GLM
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted, require_choice, unknown
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.special import Split, split

Family = Literal[
    "gaussian", "student_t", "gamma", "bernoulli", "binomial", "poisson", "negative_binomial"
]
Link = Literal["identity", "logit", "probit", "cloglog", "log"]
_EVENT_BY_OTHER = {"no": "yes", "n": "y", "false": "true", "f": "t", "0": "1"} | {
    "failure": "success",
    "absent": "present",
    "negative": "positive",
}


@dataclass(frozen=True)
class Asked:
    """`fit`'s arguments."""

    family: Any = None
    link: Any = None
    trials: Any = None
    exposure: Any = None
    event: Any = None


@dataclass(frozen=True)
class Resolved:
    formula: Any
    data: Any
    candidates: Any
    settings: dict[str, Any] | None = None
    """For `Specification.family`."""
    warnings: list[str] = field(default_factory=list)
    listed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each listed candidate's family and link."""

    @property
    def auxiliary(self) -> list[str]:
        """The expressions that the rows need besides the formulas'."""
        return [text for key in ("trials", "offset") if (text := (self.settings or {}).get(key))]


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


def _listed(candidates: Any, family: str, link: str) -> dict[str, dict[str, Any]]:
    """The arguments of `choices.discrete`, by label."""
    found = {}
    for label, given in candidates.items():
        own = given if isinstance(given, GLM) else GLM(given)
        name = family if own.family is None else own.family
        require_choice("family", name, FAMILIES)
        if FAMILIES[name].response != FAMILIES[family].response:
            raise InputError(
                f"Candidate {label!r} has the {name} family, and the fit has family={family!r}. "
                "They describe different kinds of response, so they cannot be compared."
            )
        if not isinstance(own.zero_inflated, bool | np.bool_):
            raise InputError(
                f"Candidate {label!r} has zero_inflated={own.zero_inflated!r}, which must be True "
                "or False: every row has the same chance of an extra zero. For a chance with "
                "predictors of its own, fit the model with Bambi or PyMC and list it as Sampled."
            )
        if own.zero_inflated and FAMILIES[name].response != "counts":
            raise InputError(
                f"Candidate {label!r} is {name}, and only counts can be zero-inflated."
            )
        shares_links = FAMILIES[name].links == FAMILIES[family].links
        found[label] = {
            "family": name,
            "link": _link(name, link if own.link is None and shares_links else own.link),
            "zero_inflated": bool(own.zero_inflated),
        }
    return found


def _column(name: str, value: Any, data: pd.DataFrame) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be the name of a column, not {type(value).__name__}.")
    if value not in data:
        raise unknown("column", value, data.columns)
    return quote(value)


def _exposure(name: Any, data: pd.DataFrame) -> str:
    source, values = _column("exposure", name, data), columns.as_numbers(data[name])
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"The exposure {name!r} is {values.iloc[bad[0]]:g} in "
            f"{columns.row_name(data.index, bad[0])}, and must be above zero. A row with no "
            "exposure says nothing about a rate, so drop it."
        )
    return f"log({source})"


def _as_events(column: pd.Series, event: Any) -> tuple[pd.Series, str | None, list[str]]:
    """Zeros and ones, the label that a one stands for, and a warning if that was a guess."""
    is_numeric, name = columns.holds_numbers(column), column.name
    values = columns.as_numbers(column) if is_numeric else column
    if is_numeric and event is None:
        distinct = set(values.dropna())
        if distinct <= {0, 1} or len(distinct) != 2 or any(value % 1 for value in distinct):
            return values, None, []  # for the checks on numbers
    factor = columns.as_factor(values).cat.remove_unused_categories()
    levels, notes = list(factor.cat.categories), []
    if len(levels) != 2:
        remedy = "so there is nothing to model" if len(levels) < 2 else "and needs exactly two"
        raise InputError(f"The response {name!r} has the values {quoted(levels)}, {remedy}.")
    usual = [b for a, b in (levels, levels[::-1]) if _EVENT_BY_OTHER.get(a.lower()) == b.lower()]
    if event is not None:
        if (event := columns.level_text(event)) not in levels:
            raise unknown(f"value of {name!r} called", event, levels)
    elif usual:
        event = usual[0]
    else:
        event = levels[1]
        notes.append(
            f"The event is taken to be {name} = {event!r}, and not {levels[0]!r}. Give event= "
            "(--event) to choose."
        )
    return (factor == event).astype(float).where(factor.notna()), event, notes


def _candidate(label: Any, text: Any, main: Split, names: list[str]) -> str:
    own = split(text, names)
    if parse(own.formula, names).response not in (None, parse(main.formula, names).response):
        raise InputError(
            f"Candidate {label!r} has another response than the formula. Divergences from "
            "different responses cannot be compared."
        )
    if own.trials not in (None, main.trials) or own.offsets not in ((), main.offsets):
        raise InputError(
            f"Candidate {label!r} has other trials or another offset than the formula. They belong "
            "to the response, and every candidate shares them: give them in the formula alone."
        )
    return own.formula


def resolve(formula: Any, data: Any, candidates: Any, asked: Asked) -> Resolved:
    is_listed = isinstance(candidates, Mapping)
    given = list(candidates.values()) if is_listed else []
    family = asked.family
    if family is None:
        is_stated = given and all(isinstance(own, GLM) and own.family for own in given)
        family = given[0].family if is_stated else GAUSSIAN
    link, response = _link(family, asked.link), FAMILIES[family].response
    listed = _listed(candidates, family, link) if is_listed else {}
    if is_listed:
        candidates = {k: v.formula if isinstance(v, GLM) else v for k, v in candidates.items()}
    for name, suits, families in (
        ("trials", family == "binomial", '"binomial"'),
        ("exposure", response == "counts", '"poisson" or "negative_binomial"'),
        ("event", response == "events", '"bernoulli"'),
    ):
        if getattr(asked, name) is not None and not suits:
            raise InputError(f"{name}= goes with family={families}, and not with {family!r}.")
    if FAMILIES[family].noise and not is_listed:
        raise InputError(
            f"The {family} family is for listed candidates, and not for all subsets. Give "
            f'candidates={{"label": GLM(formula, family="{family}")}}.'
        )
    if response == "continuous":
        return Resolved(formula, data, candidates, listed=listed)
    data = columns.as_frame(data)
    names, event, notes = list(data.columns), None, list[str]()
    main = split(formula, names)
    if main.trials and (family != "binomial" or asked.trials is not None):
        raise InputError('cbind(events, others) goes with family="binomial", and with no trials=.')
    trials = main.trials if asked.trials is None else _column("trials", asked.trials, data)
    offsets = [
        *main.offsets,
        *([] if asked.exposure is None else [_exposure(asked.exposure, data)]),
    ]
    if len({text.replace(" ", "") for text in offsets}) < len(offsets):
        raise InputError("The exposure is in an offset() too, and would count twice. Give it once.")
    left, formula = parse(main.formula, names).response, main.formula
    if response == "events" and not trials and left and left.is_column:
        name = left.variables[0]
        values, event, notes = _as_events(data[name], asked.event)
        data = data.copy()
        data[name] = values
    elif asked.event is not None:
        raise InputError(
            "event= needs a response that is one column of two labels, with no trials."
        )
    if is_listed:
        candidates = {k: _candidate(k, text, main, names) for k, text in candidates.items()}
    settings = {
        "name": family,
        "link": link,
        "trials": trials,
        "offset": " + ".join(offsets) or None,
        "event": event,
        "listed": listed,
        "asked": {"trials": asked.trials, "exposure": asked.exposure},
    }
    return Resolved(formula, data, candidates, settings, notes, listed)
