"""Design matrices and the reference's inputs, for the fitted rows and for new ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, unknown, warn
from dprob_mcmc.formulas import coding
from dprob_mcmc.formulas.coding import Product
from dprob_mcmc.formulas.terms import Formula, Part
from dprob_mcmc.formulas.values import Rules, Values, learn, numbers, require_finite, with_levels
from dprob_mcmc.support.arrays import Floats


def column_name(product: Product) -> str:
    """The label of a design's column, such as `x:g[T.b]`."""
    return ":".join(piece.part.label + piece.suffix for piece in product) or "Intercept"


def multiply(
    products: Sequence[Product], parts: Mapping[Part, Values], rows: pd.DataFrame
) -> Floats:
    """The columns at `rows`, which need only the variables that these products use."""
    used = dict.fromkeys(piece.part for product in products for piece in product)
    values = {part: parts[part].at(rows) for part in used}
    matrix = np.ones((len(rows), len(products)))
    for column, product in zip(matrix.T, products, strict=True):
        with np.errstate(all="ignore"):
            for piece in product:
                column *= values[piece.part][:, piece.column]
        require_finite(column_name(product), column, rows.index)
    return matrix


@dataclass(frozen=True)
class Design:
    """One formula's columns."""

    formula: Formula
    parts: dict[Part, Values]
    products: list[Product]
    term_columns: list[list[int]]
    values: Floats
    """The design matrix at the fitted rows."""

    @classmethod
    def build(
        cls, formula: Formula, fitted: pd.DataFrame, rules: Rules, logical: Collection[str] = ()
    ) -> "Design":
        """Learn a formula's levels, centres and knots from the fitted rows, and code its terms."""
        coding.require_width(len(formula.terms))
        parts = {part: learn(part, fitted, rules, logical) for part in formula.parts}
        coding.require_narrow(formula, parts)
        if rules.strict:
            coding.require_as_in_r(formula, parts)
        products: list[Product] = [()] if formula.intercept else []
        term_columns = []
        for coded in coding.code(formula, parts):
            term_columns.append(list(range(len(products), len(products) + len(coded))))
            products += coded
        coding.require_width(len(products))
        return cls(formula, parts, products, term_columns, multiply(products, parts, fitted))

    @property
    def names(self) -> list[str]:
        return [column_name(product) for product in self.products]


def response_values(response: Part, fitted: pd.DataFrame, rules: Rules) -> Floats:
    """The response at the fitted rows, after any transformation."""
    values = numbers(response, fitted, rules).at(fitted)
    if values.shape[1] != 1:
        raise InputError(f"The response {response.label} must be a single column.")
    return values[:, 0].copy()


def unit_inputs(rows: pd.DataFrame, fitted: pd.DataFrame, variables: Sequence[str]) -> Floats:
    """Numbers rescaled so that the fitted ones span [0, 1], and factors as level codes."""
    return np.column_stack(
        [
            rows[name].cat.codes.to_numpy(float)
            if columns.is_factor(fitted[name])
            else (rows[name].to_numpy() - fitted[name].min()) / np.ptp(fitted[name].to_numpy())
            for name in variables
        ]
    )


def conform(
    data: object, fitted: pd.DataFrame, variables: Sequence[str], known: Sequence[str] = ()
) -> pd.DataFrame:
    """New rows with the types of the fitted ones. Warns of values outside the fitted range, except
    in the columns whose effect is `known`."""
    frame = columns.as_frame(data)
    result = {}
    for name in dict.fromkeys([*variables, *known]):
        if name not in frame:
            lacking = "a predictor" if name in variables else "the exposure or offset"
            raise InputError(f"The new data lack {lacking}. {unknown('column', name, frame)}")
        if columns.is_factor(fitted[name]):
            result[name] = with_levels(frame[name], fitted[name].cat.categories).array
            continue
        column = columns.as_numbers(frame[name])
        low, high = fitted[name].min(), fitted[name].max()
        if name in variables and (outside := int(((column < low) | (column > high)).sum())):
            warn(
                f"{name!r} is outside its fitted range, {low:g} to {high:g}, in {outside} of "
                f"{len(column)} new rows. Those predictions are extrapolations."
            )
        result[name] = column.array
    return pd.DataFrame(result, index=frame.index)
