"""The changes that the search may make to a recipe. None takes anything from the starting one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.distributional.candidate import SIDES
from dprob_mcmc.candidates.distributional.parameters import MEAN
from dprob_mcmc.candidates.glm.continuous import LINKS
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.checks.repair.bench import Bench
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Term

_SPLINES, _VALUES_PER_COLUMN, _ROWS_PER_COLUMN = (3, 5, 8, 12), 2, 8
_MOST_PAIRED, _WIDE_RANGE = 20, 1.5
_HEAD_START = 0.5
"""The nats by which a logarithm is preferred to any other term of one column."""
_OF_A_SPLINE = 2.0
"""The nats that a spline must earn for being hard to read, however many its columns."""


@dataclass(frozen=True)
class Move:
    """One change, with the recipe that comes of it."""

    recipe: Recipe
    words: str
    side: str = MEAN
    terms: tuple[Term, ...] = ()
    """What it adds to that side's predictor. A change of family or of scale adds none."""
    handicap: float = 0.0


def _predictors(bench: Bench) -> list[str]:
    groups = bench.problem.specification.groups
    return [name for name in bench.problem.predictors if name not in groups]


def _shapes(bench: Bench, name: str) -> dict[str, float]:
    """The terms of one column that a number may have, with their handicaps. A reciprocal is not
    among them, since its pole makes wild predictions just outside the data."""
    values, x = bench.frame[name], quote(name)
    if is_factor(values) or values.nunique() < 3:
        return {x: 0.0}
    shapes = {x: -_HEAD_START, f"I({x}^2)": 0.0}
    if values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
        shapes[f"log({x})"] = -_HEAD_START
    elif values.min() == 0:
        shapes |= {f"sqrt({x})": 0.0, f"log1p({x})": 0.0}
    return shapes


def _curves(bench: Bench, recipe: Recipe, name: str) -> Iterator[Move]:
    """A spline replaces what the search has added in its predictor, and holds the line itself."""
    plain, values = bench.read(quote(name)).terms[0], bench.frame[name]
    own = [term for term in recipe.terms if term.variables == [name]]
    has_spline = any(bench.columns(term).shape[1] > 1 for term in own)
    for text, handicap in _shapes(bench, name).items() if not has_spline else ():
        terms = bench.read(text).terms
        if text.endswith("^2)"):
            terms = (plain, *terms)
        if new := tuple(term for term in terms if term not in recipe.terms):
            words = f"add {' and '.join(term.source for term in new)}"
            yield Move(replace(recipe, terms=recipe.terms + new), words, MEAN, new, handicap)
    replaced = [term for term in own if term == plain or term not in bench.start.terms]
    if is_factor(values) or not all(
        t.parts[0].is_column or t in replaced or bench.columns(t).shape[1] == 1 for t in own
    ):
        return
    most = min(values.nunique() // _VALUES_PER_COLUMN, len(bench.rows) // _ROWS_PER_COLUMN)
    for df in (df for df in _SPLINES if df <= max(most, 3 * (values.nunique() > 3))):
        (spline,) = new = bench.read(f"cr({quote(name)}, df={df})").terms
        if spline not in own:
            terms = tuple(spline if term in replaced else term for term in (*recipe.terms, *new))
            words = f"give {name} a spline, {spline.source}"
            curved = replace(recipe, terms=tuple(dict.fromkeys(terms)))
            yield Move(curved, words, MEAN, new, _OF_A_SPLINE * (not has_spline))


def _interactions(bench: Bench, recipe: Recipe) -> Iterator[Move]:
    """Products of two main effects that the model has. A spline's line stands in for it."""
    mains, keys = dict[Term, None](), {term.key for term in recipe.terms}
    for term in (term for term in recipe.terms if len(term.variables) == len(term.parts) == 1):
        is_basis = not term.parts[0].is_column and bench.columns(term).shape[1] > 1
        if not term.source.endswith("** 2)"):
            mains[bench.read(quote(term.variables[0])).terms[0] if is_basis else term] = None
    lacking = (name for name in _predictors(bench) if not any(name in t.variables for t in mains))
    absent = [bench.read(quote(name)).terms[0] for name in lacking]
    for left, right in combinations([*mains, *absent][:_MOST_PAIRED], 2):
        product = Term(left.parts + right.parts)
        is_narrow = bench.columns(product).shape[1] * _ROWS_PER_COLUMN <= 4 * len(bench.rows)
        if left.variables != right.variables and product.key not in keys and is_narrow:
            new = (*(term for term in (left, right) if term in absent), product)
            yield Move(
                replace(recipe, terms=recipe.terms + new), f"add {product.source}", MEAN, new
            )


def _is_free(bench: Bench, recipe: Recipe) -> bool:
    """Whether it may become a kind of candidate that has no weights, times or places."""
    specification = bench.problem.specification
    related = specification.related
    return not (specification.weights or (related and (related.time or related.space)))


def _side(bench: Bench, recipe: Recipe, argument: str) -> Formula:
    value = getattr(recipe, argument)
    return bench.read(value if isinstance(value, str) else "1")


def side_moves(bench: Bench, recipe: Recipe, argument: str) -> Iterator[Move]:
    """A further term for the spread or the zeros."""
    side = _side(bench, recipe, argument)
    for name in _predictors(bench):
        for text, handicap in _shapes(bench, name).items():
            new = bench.read(f"{quote(name)} + {text}" if text.endswith("^2)") else text).terms
            if new := tuple(term for term in new if term not in side.terms):
                changes: dict[str, Any] = {argument: replace(side, terms=side.terms + new).source}
                words = f"let the {SIDES[argument]} follow {' and '.join(t.source for t in new)}"
                yield Move(replace(recipe, **changes), words, SIDES[argument], new, handicap)


def term_moves(bench: Bench, recipe: Recipe) -> Iterator[Move]:
    """A further term for the mean, the spread or the zeros."""
    for name in _predictors(bench):
        yield from _curves(bench, recipe, name)
    yield from _interactions(bench, recipe)
    if _is_free(bench, recipe) and not recipe.effects:
        movable = ["spread"] * (
            FAMILIES[recipe.family].has_spread and len(bench.response.aspects) > 1
        )
        for argument in movable + [
            name for name in SIDES if name != "spread" and getattr(recipe, name)
        ]:
            yield from side_moves(bench, recipe, argument)


def _scales(bench: Bench, recipe: Recipe, y: pd.Series) -> Iterator[Move]:
    start, part = bench.start, bench.read(f"{bench.start.response} ~ 1").response
    if not (part and part.is_column and y.min() >= 0 and start.family == GAUSSIAN):
        return
    for name in ("log", "sqrt") if y.min() > 0 else ("log1p",):
        response = f"{name}({start.response})"
        new = replace(recipe, response=response, family=GAUSSIAN, link=None)
        yield Move(new, f"model {response}", handicap=-_HEAD_START * (name != "sqrt"))


def _keeps_inside(link: str, family: object) -> bool:
    """Whether a negative linear predictor still gives a mean that the family allows."""
    return link not in LINKS or LINKS[link][1](-np.ones(1))[0] > getattr(family, "lowest", -np.inf)


def _families(bench: Bench, recipe: Recipe, y: pd.Series) -> Iterator[Move]:
    """Every family and link of this kind of response that allows its values, and that keeps what
    the starting model has. A link that can give an impossible mean is not among them."""
    start, response = bench.start, bench.response
    for name, family in FAMILIES.items():
        kind = family.load()
        is_inside = getattr(kind, "lowest", -1.0) < y.min() or not response.has_scales
        is_inside &= y.max() < getattr(kind, "highest", float("inf"))
        keeps_spread = family.has_spread or not FAMILIES[start.family].has_spread
        has_trials = family.has_trials == FAMILIES[start.family].has_trials
        is_seamless = family.candidate == "distributional" and (
            recipe.effects or not _is_free(bench, recipe)
        )
        if family.response != FAMILIES[start.family].response or is_seamless:
            continue
        if not (is_inside and keeps_spread and has_trials) or (
            recipe.spread and not family.has_spread
        ):
            continue
        if family.has_spread and name != start.family and response.aspects == ("mean",):
            continue
        for link in (link for link in family.links if _keeps_inside(link, kind)):
            new = replace(recipe, response=start.response, family=name, link=link)
            words = f"use the {name.replace('_', ' ')} family" if name != recipe.family else ""
            words = " with the ".join(
                filter(None, [words or "keep the family", f"{link} link" * (len(family.links) > 1)])
            )
            yield Move(new, words, handicap=_HEAD_START * (1 + (link != family.links[0])))


def _zeros(bench: Bench, recipe: Recipe, y: pd.Series) -> Iterator[Move]:
    if "zeros" not in bench.response.aspects or recipe.truncated:
        return
    had = recipe.zero_inflated or recipe.hurdle
    mean = Formula(None, bench.start.terms, True, frozenset()).source
    if y.min() == 0:
        yield Move(replace(recipe, zero_inflated=had or True, hurdle=False), "allow extra zeros")
    if recipe.effects or not _is_free(bench, recipe):
        return
    if y.min() > 0:
        yield Move(replace(recipe, truncated=True, zero_inflated=False), "truncate it at zero")
    for hurdle in dict.fromkeys([had or True, mean]) if y.min() == 0 else ():
        yield Move(replace(recipe, zero_inflated=False, hurdle=hurdle), "give the zeros a hurdle")


def noise_moves(bench: Bench, recipe: Recipe) -> list[Move]:
    """Another scale of the response, another family or link, or another model of the zeros."""
    y = pd.Series(bench.response.values)
    if bench.response.has_scales and not _is_free(bench, recipe):
        return []
    moves = [*_families(bench, recipe, y), *_zeros(bench, recipe, y)]
    moves += _scales(bench, recipe, y) if bench.response.has_scales else ()
    return [
        m
        for m in moves
        if (m.recipe.response, m.recipe.arguments) != (recipe.response, recipe.arguments)
    ]


def undoings(bench: Bench, recipe: Recipe) -> Iterator[Move]:
    """The recipe without one of the terms that the search has added, and that no other needs."""
    for term in (term for term in recipe.terms if term not in bench.start.terms):
        rest = tuple(other for other in recipe.terms if other != term)
        plain = bench.read(" + ".join(map(quote, term.variables))).terms
        holds_a_line = term.source.startswith("cr(")
        is_margin = any(term.key < other.key for other in rest) or (
            term in plain and any(other.source.startswith(f"I({term.source} **") for other in rest)
        )
        if not is_margin:
            terms = (
                tuple(t if t != term else plain[0] for t in recipe.terms) if holds_a_line else rest
            )
            without = replace(recipe, terms=tuple(dict.fromkeys(terms)))
            yield Move(without, term.source, handicap=-_OF_A_SPLINE * holds_a_line)
    for source in () if bench.start.effects else recipe.effects:
        yield Move(replace(recipe, effects=tuple(e for e in recipe.effects if e != source)), source)
    for argument in (name for name in SIDES if isinstance(getattr(recipe, name), str)):
        side, kept = _side(bench, recipe, argument), _side(bench, bench.start, argument).terms
        kept += (
            _side(bench, bench.start, "zero_inflated").terms
            + _side(bench, bench.start, "hurdle").terms
        )
        for term in (term for term in side.terms if term not in kept):
            rest = tuple(other for other in side.terms if other != term)
            text = replace(side, terms=rest).source if rest else (argument != "spread") or None
            changes: dict[str, Any] = {argument: text}
            yield Move(replace(recipe, **changes), f"{term.source} in the {SIDES[argument]}")
