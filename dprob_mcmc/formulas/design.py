"""Design matrices and the reference's inputs, for the fitted rows and for new ones."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from dprob_mcmc import limits
from dprob_mcmc.arrays import Floats
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted, unknown, warn
from dprob_mcmc.formulas.expressions import CONTEXT
from dprob_mcmc.formulas.formula import Formula, Part, Term, alias


def _aliased(rows: pd.DataFrame, fitted: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """The formula's columns under the names that its code uses."""
    values: dict[str, object] = {}
    for part in (part for term in formula.terms for part in term.parts):
        for name in part.variables:
            position = list(fitted.columns).index(name)
            values[alias(position)] = rows[name].array
            if part.declares_factor:
                levels = columns.as_factor(fitted[name]).cat.categories
                values[alias(position, as_factor=True)] = _with_levels(rows[name], levels).array
    return pd.DataFrame(values, index=range(len(rows)))


def _with_levels(column: pd.Series, levels: pd.Index) -> pd.Series:
    factor = columns.as_factor(column).cat.remove_unused_categories()
    if unseen := [level for level in factor.cat.categories if level not in levels]:
        raise InputError(
            f"Column {column.name!r} has the level {quoted(unseen)}, which the fitted data do not. "
            f"They have {quoted(levels)}."
        )
    return factor.cat.set_categories(levels)


@dataclass(frozen=True)
class Design:
    """One formula's columns. Splines, polynomials and levels stay as the fitted rows set them."""

    formula: Formula
    fitted: pd.DataFrame
    spec: formulaic.ModelSpec
    values: Floats
    names: list[str]
    term_columns: list[list[int]]

    @classmethod
    def build(cls, formula: Formula, fitted: pd.DataFrame) -> "Design":
        _require_narrow(formula, fitted)
        codes = [":".join(part.code for part in term.parts) for term in formula.terms]
        spec = formulaic.ModelSpec(
            formulaic.Formula(" + ".join([str(int(formula.intercept)), *codes])),  # type: ignore[arg-type]
            na_action="ignore",  # type: ignore[arg-type]
            output="numpy",
        )
        values, spec = _materialise(spec, formula, fitted, fitted)
        indices = list(spec.term_indices.values())[formula.intercept :]
        labels = {part.code: part.label for term in formula.terms for part in term.parts}
        codes_in_names = "|".join(map(re.escape, sorted(labels, key=len, reverse=True))) or "^$"
        names = [re.sub(codes_in_names, lambda m: labels[m[0]], name) for name in spec.column_names]
        design = cls(formula, fitted, spec, values, names, indices)
        design._require_finite(values, fitted.index)
        return design

    def at(self, rows: pd.DataFrame) -> Floats:
        values = _materialise(self.spec, self.formula, rows, self.fitted)[0]
        self._require_finite(values, rows.index)
        return values

    def _require_finite(self, values: Floats, index: pd.Index) -> None:
        if len(bad := np.argwhere(~(np.abs(values) < 1e120))):
            row, column = bad[0]
            raise InputError(
                f"{self.names[column]} is infinite or undefined in {columns.row_name(index, row)}. "
                "Change the transformation, or leave the row out."
            )


def _require_narrow(formula: Formula, fitted: pd.DataFrame) -> None:
    """Refuse, before building it, a design whose factors alone make it too wide."""

    def width(part: Part) -> int:
        column = fitted[part.variables[0]]
        return column.nunique() - 1 if part.declares_factor or columns.is_factor(column) else 1

    require_width(
        1 + int(sum(np.prod([float(width(p)) for p in term.parts]) for term in formula.terms))
    )


def require_width(count: int) -> None:
    if count > limits.DESIGN_COLUMNS:
        raise InputError(
            f"The models have {count:,} or more columns between them, and the limit is "
            f"{limits.DESIGN_COLUMNS}. Use fewer terms, or merge the levels of factors."
        )


def _materialise(
    spec: formulaic.ModelSpec, formula: Formula, rows: pd.DataFrame, fitted: pd.DataFrame
) -> tuple[Floats, formulaic.ModelSpec]:
    try:
        # Undefined values are reported afterwards, with their rows.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            matrix = spec.get_model_matrix(_aliased(rows, fitted, formula), context=CONTEXT)
        assert matrix.model_spec is not None
        return np.array(matrix, dtype=float), matrix.model_spec
    except InputError:
        raise
    except (FormulaicError, ValueError, ArithmeticError) as error:
        parts = [part for term in formula.terms for part in term.parts]
        culprits = [part.label for part in parts if not part.is_column and part.code in str(error)]
        reason = error.__cause__ or error
        raise InputError(
            f"Cannot compute {culprits[0] if culprits else formula.source}: {reason}"
        ) from None


def response_values(response: Part, fitted: pd.DataFrame) -> Floats:
    values = Design.build(Formula(None, (Term((response,)),), False, frozenset()), fitted).values
    if values.shape[1] != 1:
        raise InputError(f"The response {response.label} must be a single column.")
    return values[:, 0]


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


def conform(data: object, fitted: pd.DataFrame, variables: Sequence[str]) -> pd.DataFrame:
    """New rows with the types of the fitted ones. Warns of values outside the fitted range."""
    frame = columns.as_frame(data)
    result = {}
    for name in variables:
        if name not in frame:
            raise InputError(
                f"The new data lack a predictor. {unknown('column', name, frame.columns)}"
            )
        if columns.is_factor(fitted[name]):
            result[name] = _with_levels(frame[name], fitted[name].cat.categories).array
            continue
        column, low, high = columns.as_numbers(frame[name]), fitted[name].min(), fitted[name].max()
        if outside := int(((column < low) | (column > high)).sum()):
            warn(
                f"{name!r} is outside its fitted range, {low:g} to {high:g}, in {outside} of "
                f"{len(column)} new rows. Those predictions are extrapolations."
            )
        result[name] = column.array
    return pd.DataFrame(result, index=frame.index)
