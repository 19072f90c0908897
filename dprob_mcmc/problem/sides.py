"""`spread=`, `zero_inflated=`, `hurdle=` and `truncated=` at the door."""

from typing import Any

import numpy as np

from dprob_mcmc.candidates.base import Entry
from dprob_mcmc.candidates.distributional.candidate import SIDES
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.responses.kinds import kind_of

_OF_ZEROS = ("zero_inflated", "hurdle", "truncated")


def given(entry: Entry) -> dict[str, Any]:
    """Those of the arguments that a candidate has."""
    values = {name: getattr(entry, name) for name in ("spread", *_OF_ZEROS)}
    return {name: v if isinstance(v, str) else True for name, v in values.items() if v}


def formulas(entry: Entry) -> dict[str, str]:
    """Those of them that are formulas."""
    return {name: value for name, value in given(entry).items() if isinstance(value, str)}


def are_needed(entry: Entry) -> bool:
    """Whether it has more than a GLM can, which is one chance of an extra zero."""
    return bool(given(entry)) and given(entry) != {"zero_inflated": True}


def require_forms(entry: Entry) -> None:
    """Refuse a value that is neither a formula nor a truth value."""
    forms = {
        "spread": (str | None, 'a formula such as "x"'),
        **dict.fromkeys(_OF_ZEROS, (str | bool | np.bool_, 'True, False or a formula such as "x"')),
        "truncated": (bool | np.bool_, "True or False"),
    }
    for name, (kinds, words) in forms.items():
        value = getattr(entry, name)
        if not isinstance(value, kinds) or (isinstance(value, str) and not value.strip(" ~")):
            raise InputError(f"{name} must be {words}, not {value!r}.")
        if name in SIDES and isinstance(value, str) and "|" in value:
            raise InputError(f"{name}= takes no group effects. Write the grouping as a factor.")


def require_suitable(entry: Entry, family: str) -> None:
    """Refuse arguments that this family cannot have, or that rule each other out."""
    require_forms(entry)
    zeros = [name for name in _OF_ZEROS if getattr(entry, name)]
    if len(zeros) > 1:
        raise InputError(
            f"It has {quoted(zeros)}, which are different models of the zeros. Give one."
        )
    if entry.hurdle and kind_of(family).has_scales:
        raise InputError("A continuous response with a hurdle is for fit and check alone.")
    if zeros and "zeros" not in kind_of(family).aspects:
        hint = " For exact zeros, give hurdle=." * kind_of(family).has_scales
        raise InputError(f"It is {family}, and only counts can have {zeros[0]}=.{hint}")
    if entry.spread and not FAMILIES[family].has_spread:
        response = FAMILIES[family].response
        others = [
            n for n, other in FAMILIES.items() if other.response == response and other.has_spread
        ]
        raise InputError(
            f"The mean of the {family} family fixes its spread. For spread=, use the family "
            f"{' or '.join(map(repr, others))}."
        )
