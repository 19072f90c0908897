"""Formula terms as the reference holds them: each one's own directions, as orthonormal columns.

A term's own directions are what is left of its columns once the intercept and the terms within it
are taken out. They do not depend on how a factor is coded, or on where a number's zero is.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.formulas.terms import Part, Term
from dprob_mcmc.formulas.values import Values
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats

_ROUNDING = 1e-8


def residual_of(columns: Floats, others: Floats) -> tuple[Floats, Floats]:
    """What least squares on the others leaves of the columns, and its coefficients."""
    coefficients = np.asarray(np.linalg.lstsq(others, columns, rcond=_ROUNDING)[0], float)
    return columns - others @ coefficients, coefficients


def lies_within(columns: Floats, others: Floats) -> bool:
    """Whether the others span these columns, each of which has a length of about one."""
    return bool(np.abs(residual_of(columns, others)[0]).max(initial=0.0) < 100 * _ROUNDING)


def _products(term: Term, parts: Mapping[Part, Values], rows: pd.DataFrame) -> Floats:
    """The term's columns, with one for every level of each factor."""

    def times(left: Floats, right: Floats) -> Floats:
        return (left[:, :, None] * right[:, None]).reshape(len(rows), -1)

    return reduce(times, (parts[part].at(rows) for part in term.parts))


@dataclass(frozen=True)
class _Entry:
    """How one term's own directions are computed at any rows."""

    term: Term
    within: list[int]
    """The places of the terms that were taken out."""
    centres: Floats
    loadings: Floats
    """From the columns of those terms, and then the centred products."""


@dataclass(frozen=True)
class Terms:
    """Some terms, each reduced to its own directions."""

    parts: dict[Part, Values]
    entries: list[_Entry]
    columns: list[Floats]
    """By term, at the fitted rows. They are orthonormal once multiplied by the root weights."""

    @classmethod
    def build(
        cls,
        terms: Iterable[Term],
        frame: pd.DataFrame,
        root: Floats,
        learn: Callable[[Part], Values],
    ) -> Self:
        """Add the simple terms first. One with more columns than a design may have is left out."""
        terms = list({term.key: term for term in terms}.values())
        parts = {part: learn(part) for part in {part for term in terms for part in term.parts}}
        widths = {t: math.prod(len(parts[part].names) for part in t.parts) for t in terms}
        built = cls(parts, [], [])
        for term in sorted(terms, key=lambda t: (len(t.variables), len(t.parts), widths[t])):
            if widths[term] <= limits.DESIGN_COLUMNS:
                built._add(term, _products(term, parts, frame), root[:, None])
        return built

    def _add(self, term: Term, products: Floats, root: Floats) -> None:
        centres = np.average(products, axis=0, weights=root[:, 0] ** 2)
        lengths = np.linalg.norm(root * (products - centres), axis=0)
        lengths[lengths <= 1e-14 * np.linalg.norm(root * products, axis=0)] = np.inf
        scaled, variables = (products - centres) / lengths, set(term.variables)
        simpler = [i for i, other in enumerate(self.terms) if set(other.variables) <= variables]
        margins = [i for i in simpler if self.entries[i].term.key < term.key]
        whole = np.hstack([scaled, *(self.columns[i] for i in margins)])
        within = [i for i in simpler if i in margins or lies_within(self.columns[i], whole)]
        lower = np.hstack([scaled[:, :0], *(self.columns[i] for i in within)])
        rest, coefficients = residual_of(root * scaled, root * lower)
        _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
        turn = directions[sizes > _ROUNDING].T / sizes[sizes > _ROUNDING]
        loadings = np.vstack([-coefficients @ turn, turn / lengths[:, None]])
        self.entries.append(_Entry(term, within, centres, loadings))
        self.columns.append(rest @ turn / root)

    @property
    def terms(self) -> list[Term]:
        return [entry.term for entry in self.entries]

    def needed_for(self, wanted: Iterable[Term]) -> list[bool]:
        """By term, whether it is one of these or lies within one."""
        keys = {term.key for term in wanted}
        is_needed = [entry.term.key in keys for entry in self.entries]
        for place, entry in reversed(list(enumerate(self.entries))):
            for lower in entry.within if is_needed[place] else ():
                is_needed[lower] = True
        return is_needed

    def at(self, rows: pd.DataFrame) -> list[Floats]:
        """By term, the columns at new rows."""
        columns: list[Floats] = []
        for entry in self.entries:
            lower = [columns[i] for i in entry.within]
            products = _products(entry.term, self.parts, rows) - entry.centres
            columns.append(np.hstack([*lower, products]) @ entry.loadings)
        return columns
