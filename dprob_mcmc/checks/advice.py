"""What an aspect proposes for a fault: changes to a candidate, and how they are stated."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.repair.bench import Bench
from dprob_mcmc.checks.repair.steps import chooser_for
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.formulas.terms import Term
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Remedy:
    """One change to a candidate that might remove a fault."""

    text: str
    """The advice, as a sentence with no full stop."""
    name: str
    """The change, as it would follow "with"."""
    terms: tuple[str, ...] = ()
    dropped: tuple[Term, ...] = ()
    """The candidate's terms that the new ones replace."""
    changes: dict[str, Any] = field(default_factory=dict)
    """New values for the other fields of the candidate's `Recipe`."""
    log_slope: Floats | float = 0.0
    """The log derivative of a new response with respect to the formula's own."""
    adds_weights: bool = False


@dataclass(frozen=True)
class Advice:
    """What was found about a fault, and what might mend it."""

    finding: str = ""
    remedies: Iterable[Remedy] = ()
    """The changes that might help, in the order to try them."""
    otherwise: str = ""
    """What to say if no remedy serves. It names no term, family or option."""


STUDENT = Remedy(
    'List the model as GLM(..., family="student_t")',
    "Student t noise",
    changes={"family": "student_t", "link": None},
)


def other_scales(problem: Problem, model: int) -> list[Remedy]:
    """Propose the logarithm and the root of a response that is a plain column."""
    recipe = Recipe.of(problem, model)
    if not recipe or not problem.data.response.has_scales:
        return []
    part = problem.read(f"{recipe.response} ~ 1").response
    if not part or not part.is_column or (y := problem.frame[part.variables[0]]).min() < 0:
        return []
    # A zero stands for the values up to halfway to the next, where the root's slope is finite.
    values = np.maximum(y.to_numpy(), y[y > 0].min() / 8)
    log, root = f"log({recipe.response})", f"sqrt({recipe.response})"
    # A family whose link is a transformation already gives way to the new scale.
    noise = {"family": GAUSSIAN, "link": None} if recipe.link not in (None, "identity") else {}
    return [
        Remedy(f"Model {new}", new, changes={"response": new, **noise}, log_slope=slope)
        for new, slope in ((log, -np.log(values)), (root, -np.log(4 * values) / 2))
    ]


def other_links(problem: Problem, model: int) -> list[Remedy]:
    """Propose the other links of a model of events or of ordered levels."""
    if problem.data.response.has_scales or not (recipe := Recipe.of(problem, model)):
        return []
    links = (link for link in problem.data.counts.links if link != recipe.arguments["link"])
    return [
        Remedy(f'List the model as GLM(..., link="{n}")', f"the {n} link", changes={"link": n})
        for n in links
    ]


def side_formulas(problem: Problem, model: int, argument: str, **changes: Any) -> Iterator[Remedy]:
    """Propose formulas for `spread`, `zero_inflated` or `hurdle`, with any other changes that they
    need. The shortest comes first."""
    if not (recipe := Recipe.of(problem, model)) or problem.specification.related:
        return
    start = replace(recipe, **changes)
    if not (chooser := chooser_for(Bench.of(problem, start), start)):
        return
    others = [f'family="{start.family}"'] * (start.family != recipe.family)
    for text in chooser.side_formulas(argument):
        given = ", ".join([*others, f'{argument}="{text}"'])
        yield Remedy(
            f"List the model as GLM(..., {given})", given, changes=changes | {argument: text}
        )
