"""A nonlinear curve with Gaussian noise, in a list of candidates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import Entry
from dprob_mcmc.candidates.nonlinear import fit as nonlinear
from dprob_mcmc.candidates.nonlinear.search import Squares
from dprob_mcmc.candidates.regression import Mean, Regression
from dprob_mcmc.candidates.requests import Nonlinear
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError, require_between, unknown
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.formulas.formula import parse_response
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Inputs, Role
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats


def _checked_start(start: Any, curve: Curve, names: list[str]) -> dict[str, float]:
    if start is not None and not isinstance(start, Mapping):
        raise InputError(f'start must be a dict such as {{"{curve.parameters[0]}": 1.0}}.')
    for name, value in (start or {}).items():
        if name in names:
            raise InputError(f"{name!r} is a column, so it cannot be a parameter too. Rename it.")
        if name not in curve.parameters:
            raise unknown("parameter", str(name), curve.parameters)
        require_between(f"The start of {name!r}", value, -1e100, 1e100)
    return {name: float(value) for name, value in (start or {}).items()}


class CurveCandidate(Regression):
    """A mean that is an expression in columns and parameters."""

    request = Nonlinear
    noise = NormalNoise()

    @classmethod
    def read(cls, request: Nonlinear, table: pd.DataFrame) -> Entry:
        names = list(table)
        curve = Curve.read(request.expression, names)
        if not curve.parameters:
            raise InputError(
                "The curve has no parameter. Every name in it is a column of the data."
            )
        if not curve.columns:
            hint = unknown("column", curve.parameters[-1], names)
            raise InputError(f"The curve uses no column. {hint}")
        settings: dict[str, Any] = {"kind": "nonlinear", "expression": request.expression}
        if both := set(curve.columns) & set(curve.by.values()):
            raise InputError(f"Column {min(both)!r} cannot be both a number and a factor in it.")
        roles: dict[str, Role] = dict.fromkeys(curve.columns, "number")
        roles |= dict.fromkeys(curve.by.values(), "factor")
        settings |= {"columns": list(roles), "start": _checked_start(request.start, curve, names)}
        response = parse_response(curve.response, names) if curve.response else None
        inputs = Inputs.of(response, roles)
        return Entry(inputs=inputs, family=GAUSSIAN, settings=settings)

    @property
    def variables(self) -> list[str]:
        return list(self.settings["columns"])

    @cached_property
    def _curve(self) -> Curve:
        curve, frame = Curve.read(self.settings["expression"], self.variables), self.context.frame
        if numbers := [name for name in curve.by.values() if not is_factor(frame[name])]:
            raise InputError(
                f"It takes {numbers[0]!r} for a factor, and another formula for a number. Write "
                f"C({quote(numbers[0])}) there."
            )
        return replace(curve, levels={n: list(frame[n].cat.categories) for n in curve.by.values()})

    def _columns(self, rows: pd.DataFrame) -> dict[str, Floats]:
        columns = (
            rows[n].cat.codes if n in self._curve.levels else rows[n] for n in self.variables
        )
        return {n: c.to_numpy(float) for n, c in zip(self.variables, columns, strict=True)}

    def _start(self, squares: Squares) -> Mapping[str, float]:
        """Parameters that differ by level start from the curve that all the levels would share."""
        curve, start = self._curve, self.settings["start"]
        if not curve.by:
            return start
        if len(curve.parameters) > limits.CURVE_PARAMETERS:
            raise InputError(
                f"It has {len(curve.parameters):,} parameters, and the limit is "
                f"{limits.CURVE_PARAMETERS}. Fit so many groups in PyMC, and list that as Sampled."
            )
        shared = nonlinear.estimates(replace(squares, curve=replace(curve, levels={})), start)
        return {
            n: v for name, v in zip(curve.names, shared, strict=True) for n in curve.values_of(name)
        }

    def fit(self) -> list[str]:
        frame = self.context.frame
        if lost := [name for name in self.variables if name not in frame]:
            raise InputError(f"Column {lost[0]!r} is constant. Write its value in the curve.")
        squares, size = (
            Squares(self._curve, self._columns(frame), self.y),
            len(self._curve.parameters),
        )
        draws, rss, notes = nonlinear.fit(squares, self._start(squares))
        peak = -len(frame) * (ENTROPY + np.log(rss / len(frame)) / 2)
        notes = self.keep(draws, draws.draws[:, :size], size, peak) + notes
        self.state["unbounded"] = draws.is_unbounded.astype(float)
        return notes

    def mean_at(self, rows: pd.DataFrame) -> Mean:
        columns = self._columns(rows)
        return lambda parameters: self._curve.at(parameters, columns)[0]

    def named(self, parameters: Floats) -> dict[str, Floats]:
        return dict(zip(self._curve.parameters, parameters.T, strict=True))

    def describe(self, formula: str | None) -> str:
        return str(self.settings["expression"])
