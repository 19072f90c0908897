"""A nonlinear curve with Gaussian noise, in a list of candidates."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import Entry
from dprob_mcmc.candidates.nonlinear import fit as nonlinear
from dprob_mcmc.candidates.nonlinear.search import Squares
from dprob_mcmc.candidates.regression import Mean, Regression
from dprob_mcmc.candidates.requests import Nonlinear
from dprob_mcmc.errors import InputError, require_between, unknown
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.formulas.formula import parse_response
from dprob_mcmc.formulas.terms import Inputs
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
        settings |= {"columns": curve.columns, "start": _checked_start(request.start, curve, names)}
        response = parse_response(curve.response, names) if curve.response else None
        inputs = Inputs.of(response, dict.fromkeys(curve.columns, "number"))
        return Entry(inputs=inputs, family=GAUSSIAN, settings=settings)

    @property
    def variables(self) -> list[str]:
        return list(self.settings["columns"])

    @cached_property
    def _curve(self) -> Curve:
        return Curve.read(self.settings["expression"], self.variables)

    def fit(self) -> list[str]:
        frame, size = self.context.frame, len(self._curve.parameters)
        if lost := [name for name in self.variables if name not in frame]:
            raise InputError(f"Column {lost[0]!r} is constant. Write its value in the curve.")
        squares = Squares(self._curve, {n: frame[n].to_numpy() for n in self.variables}, self.y)
        draws, rss, notes = nonlinear.fit(squares, self.settings["start"])
        peak = -len(frame) * (ENTROPY + np.log(rss / len(frame)) / 2)
        notes = self.keep(draws, draws.draws[:, :size], size, peak) + notes
        self.state["unbounded"] = draws.is_unbounded.astype(float)
        return notes

    def mean_at(self, rows: pd.DataFrame) -> Mean:
        columns = {name: rows[name].to_numpy(float) for name in self.variables}
        return lambda parameters: self._curve.at(parameters, columns)[0]

    def named(self, parameters: Floats) -> dict[str, Floats]:
        return dict(zip(self._curve.parameters, parameters.T, strict=True))

    def describe(self, formula: str | None) -> str:
        return str(self.settings["expression"])
