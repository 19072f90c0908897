"""Group effects in a formula, written as in lme4: (1 | g), (x | g), (x || g) and (1 | a/b)."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.formula import parse, spelt
from dprob_mcmc.formulas.names import ALIAS, aliased_sides, quote
from dprob_mcmc.formulas.operators import Unreadable, tokens
from dprob_mcmc.formulas.terms import Formula

_FORM = "Add group effects on their own and in brackets, as in y ~ x + (1 | g) or y ~ x + (x | g)."
_AS_FACTOR = re.compile(rf"C\s*\(\s*({ALIAS.pattern})\s*\)")


@dataclass(frozen=True)
class GroupTerm:
    """One set of correlated effects for each group."""

    effects: Formula
    by: tuple[str, ...]
    """The columns whose combinations are the groups."""

    @property
    def source(self) -> str:
        return f"({self.effects.source} | {':'.join(map(quote, self.by))})"


def _groupings(pieces: list[str], columns: Sequence[str]) -> list[tuple[str, ...]]:
    """Read what follows the bar. a/b stands for a and for a:b."""
    names = [ALIAS.fullmatch(_AS_FACTOR.sub(r"\1", piece)) for piece in pieces[::2]]
    joints = pieces[1::2]
    if len(names) != len(joints) + 1 or not all(names) or not set(joints) <= {":", "/"}:
        raise InputError(
            "After the bar comes a column of groups, or columns joined by : or /, as in "
            "(1 | school/class). For crossed groups, write (1 | a) + (1 | b)."
        )
    by = [columns[int(name[1])] for name in names if name]
    ends = [place + 1 for place, joint in enumerate([*joints, "/"]) if joint == "/"]
    return [tuple(dict.fromkeys(by[:end])) for end in ends]


def _terms(pieces: list[str], columns: Sequence[str]) -> list[GroupTerm]:
    bar = pieces.index("|")
    is_double = pieces[bar + 1 : bar + 2] == ["|"]
    if not bar or "." in pieces[:bar]:
        raise InputError(f"Name the effects before the bar. {_FORM}")
    whole = parse(spelt(" ".join(pieces[:bar]), columns), columns)
    if not (whole.terms or whole.intercept):
        raise InputError(f"A term of group effects has nothing before its bar but a 0. {_FORM}")
    sets = [whole]
    if is_double:
        sets = [replace(whole, terms=())] * whole.intercept
        sets += [replace(whole, terms=(term,), intercept=False) for term in whole.terms]
    groupings = _groupings(pieces[bar + 1 + is_double :], columns)
    return [GroupTerm(effects, by) for by in groupings for effects in sets]


def split_groups(text: str, columns: Sequence[str]) -> tuple[str, list[GroupTerm]]:
    """Take the group effects out of a formula."""
    if not isinstance(text, str) or "|" not in text:
        return text, []
    left, right = aliased_sides(text, columns)
    try:
        pieces = ["+", *tokens(right), "+"]
    except Unreadable:
        return text, []  # for the parser to refuse
    found = []
    while "|" in pieces:
        depths, bar = list(accumulate((p == "(") - (p == ")") for p in pieces)), pieces.index("|")
        if depths[bar] != 1 or depths[-1]:
            raise InputError(
                f"The formula {text!r} has several parts, or a bar out of place. {_FORM}"
            )
        before, end = bar - depths[bar::-1].index(0), depths.index(0, bar)
        if pieces[before] != "+" or pieces[end + 1] not in ("+", "-"):
            raise InputError(f"The formula {text!r} has a bar out of place. {_FORM}")
        found += _terms(pieces[before + 2 : end], columns)
        del pieces[before : end + 1]
    if not found:
        return text, []
    right = " ".join(pieces[:-1]).removeprefix("+").strip() or "1"
    distinct = {(term.effects.source, frozenset(term.by)): term for term in found}
    return spelt(f"{left} ~ {right}" if left.strip() else right, columns), list(distinct.values())


def covering(lists: Iterable[Sequence[GroupTerm]]) -> list[GroupTerm]:
    """Terms that can be those of any of these formulas. Where the formulas differ on a grouping,
    it gets all their effects together."""
    by_grouping: dict[frozenset[str], list[list[GroupTerm]]] = {}
    for terms in lists:
        for key in dict.fromkeys(frozenset(term.by) for term in terms):
            by_grouping.setdefault(key, []).append([t for t in terms if frozenset(t.by) == key])
    covers = []
    for versions in by_grouping.values():
        sets = [term.effects for version in versions for term in version]
        if len({frozenset(term.effects.source for term in version) for version in versions}) == 1:
            covers += versions[0]
            continue
        slopes = tuple({term.key: term for effects in sets for term in effects.terms}.values())
        merged = replace(sets[0], terms=slopes, intercept=any(each.intercept for each in sets))
        covers.append(GroupTerm(merged, versions[0][0].by))
    return covers
