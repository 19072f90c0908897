"""What the default reference holds beside its process, so that it can be any of the candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Formula, Part, Term
from dprob_mcmc.formulas.values import Values
from dprob_mcmc.problem import directions
from dprob_mcmc.problem.directions import Shape
from dprob_mcmc.problem.terms import Terms, lies_within
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.reference.holding import GENEROSITY, term_variances
from dprob_mcmc.support.arrays import Floats, Ints

_MATTERS = 1.0
"""In standard errors: how far a candidate's fitted values may lie from all that is held."""


@dataclass(frozen=True)
class FittedRows:
    """The fitted rows, and how formulas are read on them."""

    frame: pd.DataFrame
    data: Data
    read: Callable[[str], Formula]
    learn: Callable[[Part], Values]

    def terms(self, terms: Sequence[Term]) -> Terms:
        return Terms.build(terms, self.frame, self.data.root, self.learn)

    def term(self, source: str) -> Term:
        return self.read(source).terms[0]

    @cached_property
    def order(self) -> Ints:
        return directions.standard_order(self.frame, self.data)

    def with_intercept(self, columns: Sequence[Floats]) -> Floats:
        return np.hstack([np.full((self.data.rows, 1), self.data.rows**-0.5), *columns])


def _scaled(columns: Sequence[Floats], variances: Sequence[float], rows: int) -> Floats:
    scaled = [np.sqrt(v) * term for term, v in zip(columns, variances, strict=True) if v]
    return np.hstack([np.empty((rows, 0)), *scaled])


@dataclass(frozen=True)
class Held:
    """The terms and directions that the reference holds, with their prior variances."""

    record: dict[str, Any]
    """Fit for JSON. `terms` has each one's prior variance, by its source, and `ordinary` lists
    those that are no candidate's. `directions` has for each candidate that needs them its
    `variance`, and its `columns` as `directions.to_text`."""
    terms: Terms
    directions: list[Floats]

    @classmethod
    def choose(cls, rows: FittedRows, wanted: Sequence[Term], shapes: list[Shape]) -> Self:
        """Hold the candidates' terms and shapes, and every predictor's main effect."""
        mains = [rows.term(quote(name)) for name in rows.data.predictors]
        terms = rows.terms([*wanted, *mains])
        is_wanted = terms.needed_for(wanted)
        is_first = terms.needed_for([*wanted, *(mains[axis] for axis in rows.data.groups)])
        first = rows.with_intercept(list(compress(terms.columns, is_first)))
        added = list(directions.new_directions(shapes, first))
        texts = {new.label: directions.to_text(new.columns, rows.order) for new in added}
        others = [directions.from_text(text, rows.order) for text in texts.values()]
        columns = [*terms.columns, *others]
        used = np.flatnonzero([part.size for part in columns])
        variances = np.zeros(len(columns))
        if len(used):
            is_candidates = np.array([*is_wanted, *[True] * len(others)])[used]
            largest = np.array([*[np.inf] * len(is_wanted), *(new.largest for new in added)])[used]
            in_use = [columns[place] for place in used]
            variances[used] = term_variances(rows.data, in_use, is_candidates, largest)
        each = iter(variances.tolist())
        record = {
            "terms": {term.source: next(each) for term in terms.terms},
            "ordinary": [term.source for term in compress(terms.terms, np.logical_not(is_wanted))],
            "directions": {
                label: {"variance": next(each), "columns": text} for label, text in texts.items()
            },
        }
        return cls(record, terms, others)

    @classmethod
    def restore(cls, rows: FittedRows, record: dict[str, Any]) -> Self:
        """Rebuild what a result has recorded."""
        texts = [new["columns"] for new in record["directions"].values()]
        terms = rows.terms([rows.term(source) for source in record["terms"]])
        return cls(record, terms, [directions.from_text(text, rows.order) for text in texts])

    @property
    def _variances(self) -> tuple[list[float], list[float]]:
        others = [new["variance"] for new in self.record["directions"].values()]
        return list(self.record["terms"].values()), others

    def given_to(self, data: Data) -> Data:
        """The data with these columns, scaled by their prior standard deviations."""
        of_terms, others = self._variances
        variances, columns = [*of_terms, *others], [*self.terms.columns, *self.directions]
        is_ordinary = [source in self.record["ordinary"] for source in self.record["terms"]]
        generosity = np.where([*is_ordinary, *[False] * len(others)], 1.0, GENEROSITY)
        sizes = [part.shape[1] * bool(v) for part, v in zip(columns, variances, strict=True)]
        held = _scaled(columns, variances, data.rows)
        return replace(data, mean=HELD, term_columns=held, generosity=np.repeat(generosity, sizes))

    def at(self, rows: pd.DataFrame, data: Data, unit: Floats, offset: Floats) -> Floats:
        """The same columns at new rows, which have these inputs and offsets."""
        of_terms, others = self._variances
        terms = _scaled(self.terms.at(rows), of_terms, len(rows))
        known = _scaled(self.directions, others, data.rows)
        if not known.size:
            return terms
        return np.hstack([terms, directions.interpolated(data, known, unit, offset)])

    def lacks(self, rows: FittedRows, wanted: Sequence[Term], shapes: list[Shape]) -> list[str]:
        """The labels of those terms and candidates that lie outside what is held."""
        held = rows.with_intercept([*self.terms.columns, *self.directions])
        keys = {term.key for term in self.terms.terms}
        new = rows.terms([*self.terms.terms, *wanted])
        return [
            term.label
            for term, columns in zip(new.terms, new.columns, strict=True)
            if term.key not in keys and not lies_within(columns, held)
        ] + [shape.label for shape in shapes if shape.beyond(held) > _MATTERS]
