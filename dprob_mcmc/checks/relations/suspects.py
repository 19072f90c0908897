"""The ways of being related that a candidate's residuals are tried for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.dependence.component import Component
from dprob_mcmc.dependence.groups import GroupEffects, Grouping
from dprob_mcmc.dependence.series import TimeField
from dprob_mcmc.dependence.space import SpaceField
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.problem.clues import Clue
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats

ORDER = "the rows' order"
_MOST_SLOPES, _ROWS_FOR_A_SLOPE, _FEWEST_TIMES, _SORTED = 4, 4, 15, 0.85
_HANDICAP = 0.5
"""What comes off the z-score of a less likely suspect, so that many of those cost little power."""


@dataclass(frozen=True)
class Suspect:
    """One component that a candidate lacks, or may have wrong."""

    component: Component
    finding: str
    """A clause that says what was found."""
    remedy: str
    """What to do, as a sentence with no full stop."""
    grouping: str = ""
    """For group effects: the groups, as a formula spells them."""
    slope: str = ""
    """And the column that has a slope, if one has."""
    is_declared: bool = False
    """Whether the candidate has it already."""

    @property
    def handicap(self) -> float:
        return _HANDICAP if self.slope else 0.0


def _is_monotone(steps: Floats) -> bool:
    return bool(max((steps > 0).sum(), (steps < 0).sum()) >= _SORTED * np.count_nonzero(steps))


def is_sorted(problem: Problem) -> bool:
    """Whether the rows go by the response or by a number, overall or within runs of a predictor.

    Their order then says nothing of dependence: they would look related under any wrong mean.
    """
    data, response = problem.data, problem.observed
    steps = np.diff(np.column_stack([response, data.unit]), axis=0).T
    runs = steps[1:][(steps[1:] == 0).mean(axis=1) > 0.7]
    numbers = [steps[1 + axis] for axis in np.flatnonzero(~data.is_factor)]
    numbers = [
        step for step in numbers if len(np.unique(np.abs(step))) > 2 or (step != 0).mean() > 0.5
    ]
    is_within = ~runs.any(axis=0)
    within = [step[is_within] for step in numbers if step[is_within].any()]
    return any(map(_is_monotone, [steps[0], steps[0][is_within], *numbers, *within]))


def _as_written(problem: Problem, name: str) -> tuple[str, Floats]:
    """A predictor as the formulas have it, such as log(x), and its values."""
    for column, product in enumerate(problem.columns.products):
        if [(list(piece.part.variables), piece.suffix) for piece in product] == [([name], "")]:
            return product[0].part.source, problem.columns.at(problem.frame, [column])[:, 0]
    return quote(name), problem.data.unit[:, problem.predictors.index(name)]


def _slopes(problem: Problem, grouping: Grouping, had: set[str]) -> Iterator[Suspect]:
    """Slopes on the first few numbers that vary within the groups."""
    data, codes, spelt = problem.data, grouping.codes, ":".join(map(quote, grouping.by))
    for axis in np.flatnonzero(~data.is_factor)[:_MOST_SLOPES]:
        source, values = _as_written(problem, name := data.predictors[axis])
        centred = values - (np.bincount(codes, values) / np.bincount(codes))[codes]
        if name not in had and centred.std() > 0.1 * values.std():
            slopes = pd.DataFrame({name: centred})
            component = GroupEffects(grouping, slopes, [name], pd.DataFrame.to_numpy)
            finding = f"the slope of {source} differs between the groups of {grouping.label}"
            yield Suspect(component, finding, f"Add ({source} | {spelt})", spelt, source)


def _of_groups(problem: Problem, clue: Clue) -> Iterator[Suspect]:
    (name,), codes = clue.names, clue.values[:, 0].astype(int)
    labels = pd.DataFrame({name: pd.Categorical.from_codes(codes, pd.RangeIndex(codes.max() + 1))})
    grouping, remedy = Grouping(labels, [name]), f"Add (1 | {quote(name)}) to the formula"
    finding = f"rows with the same {name} are alike"
    yield Suspect(GroupEffects(grouping, labels), finding, remedy, quote(name))
    if len(codes) >= _ROWS_FOR_A_SLOPE * grouping.count:
        yield from _slopes(problem, grouping, set())


def _along(name: str, times: Floats, series: Grouping, remedy: str, has_noise: bool) -> Suspect:
    component = TimeField(pd.DataFrame({name: times}), name, series, has_noise)
    within = f" within each {series.label}" if series.by else ""
    return Suspect(component, f"the residuals are correlated along {name}{within}", remedy)


def _of_clue(problem: Problem, clue: Clue, structure: Structure) -> Iterator[Suspect]:
    related, name = problem.specification.related, clue.names[0]
    if clue.kind == "space" and not (related and related.space):
        places = pd.DataFrame(clue.values, columns=clue.names)
        remedy = f'Give space=("{name}", "{clue.names[1]}") (--space)'
        yield Suspect(
            SpaceField(places, clue.names, structure.has_noise),
            "near places have like residuals",
            remedy,
        )
    elif clue.kind == "time" and not (related and related.time):
        groupings = (
            part.grouping for part in structure.components if isinstance(part, GroupEffects)
        )
        series, times = next(groupings, Grouping(problem.frame, [])), clue.values[:, 0]
        # A pattern over a few values of a predictor is one in the mean.
        if series.by or name not in problem.predictors or len(np.unique(times)) >= _FEWEST_TIMES:
            yield _along(name, times, series, f'Give time="{name}" (--time)', structure.has_noise)
    elif clue.kind in ("labels", "codes"):
        yield from _of_groups(problem, clue)


def _of_fit(problem: Problem, structure: Structure) -> Iterator[Suspect]:
    """What the reference has and the candidate lacks, and what the candidate's own might miss."""
    own = structure.components
    for part in problem.data.structure.components if problem.data.structure else ():
        where = " and ".join(part.columns)
        if part not in own and part.is_noise:
            finding = f"the residuals are correlated along {where}"
            yield Suspect(part, finding, "List the model without independent=True")
        elif part.is_noise:
            finding = f"the residuals are more alike along {where} than its correlation allows"
            yield Suspect(
                part,
                finding,
                "Look for a trend, a season or a lagged predictor that it lacks",
                is_declared=True,
            )
    for part in own:
        if isinstance(part, GroupEffects):
            same = (p for p in own if isinstance(p, GroupEffects) and p.columns == part.columns)
            had = {
                n for p in same for n in problem.predictors if any(n in slope for slope in p.names)
            }
            yield from _slopes(problem, part.grouping, had)
    theirs = problem.data.structure.components if problem.data.structure else ()
    groupings = {p.columns: p.grouping for p in theirs if isinstance(p, GroupEffects)}
    for columns in groupings.keys() - {part.columns for part in own}:
        grouping, spelt = groupings[columns], ":".join(map(quote, columns))
        finding = f"rows with the same {grouping.label} are alike"
        yield Suspect(
            GroupEffects(grouping, problem.frame),
            finding,
            f"Add (1 | {spelt}) to its formula",
            spelt,
        )
        yield from _slopes(problem, grouping, set())


def suspects(problem: Problem, clues: Sequence[Clue], structure: Structure) -> list[Suspect]:
    """List what to try on a candidate that has this structure.

    The rows' order is tried only if the fit declares nothing, so that it then changes no answer.
    """
    found = list(_of_fit(problem, structure))
    for clue in clues:
        with suppress(InputError):  # such as a time that is constant within each group
            found += _of_clue(problem, clue, structure)
    specification = problem.specification
    if not (specification.related or specification.frequencies or is_sorted(problem)):
        remedy = (
            "If they are in order of time, number them in a column and give that as time= "
            "(--time). If runs of them belong together, add a group effect for those"
        )
        order, whole = np.arange(float(problem.data.rows)), Grouping(problem.frame, [])
        found.append(_along(ORDER, order, whole, remedy, structure.has_noise))
    return found
