"""A PyMC model and its trace."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import ancestors

from dprob_mcmc.candidates.sampled import adapter, graph, recipes, records
from dprob_mcmc.candidates.sampled.adapter import (
    ANOTHER_MODEL,
    Origins,
    TracedAdapter,
    Uses,
    thinned,
)
from dprob_mcmc.candidates.sampled.graph import Given, ObservedVariable
from dprob_mcmc.candidates.sampled.placing import column_like
from dprob_mcmc.errors import InputError, quoted, unknown
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.support.arrays import Floats

_POTENTIAL = (
    "The response is hidden in the Potential {name!r}, which gives no density row by row. Observe "
    "it with a distribution, or with pm.CustomDist."
)


def _arrays(variables: Iterable[Any]) -> dict[Any, Any]:
    arrays = {v: graph.data_of(v) for v in variables}
    return {v: data for v, data in arrays.items() if data is not None and data.ndim in (1, 2)}


def _columns(array: Any) -> list[Floats]:
    return list(array.reshape(len(array), -1).T.astype(float)) if array.size else []


def observed_variable(model: Any, name: str | None) -> Any:
    """Pick the model's response, and refuse a model that hides it in a Potential."""
    variables = {v.name: v for v in model.observed_RVs}
    if not variables and model.potentials:
        raise InputError(_POTENTIAL.format(name=model.potentials[-1].name))
    if not variables:
        raise InputError("The model observes nothing. Give its response as observed=.")
    if name is None and len(variables) > 1:
        raise InputError(f"The model observes {quoted(variables)}. Name one with observed=.")
    if name is not None and name not in variables:
        raise unknown("observed variable", str(name), variables)
    variable = variables[name or next(iter(variables))]
    response = graph.observed_values(model, variable).ravel()
    for potential in model.potentials:
        above = graph.sources(potential, [*model.free_RVs, variable])
        columns = (column for array in _arrays(above).values() for column in _columns(array))
        if variable in above or any(recipes.echoes(column, response) for column in columns):
            raise InputError(_POTENTIAL.format(name=potential.name))
    return variable


class PyMCAdapter(TracedAdapter):
    """The `ModelAdapter` of a PyMC model."""

    cannot_move = (
        "For new ones, build it with each predictor in a pm.Data container: a column, its "
        "logarithm, its standardised values or a factor's codes. Compute anything else from those "
        "row by row, and not from a whole column's mean or maximum."
    )

    def __init__(self, model: Any, trace: dict[str, xr.Dataset], observed: str | None) -> None:
        if not isinstance(model, pm.Model):
            raise InputError(f"The model must be a pymc.Model, not {type(model).__name__}.")
        if not all(isinstance(v.type, pt.TensorType) for v in model.basic_RVs):
            raise InputError(
                "It is written with pymc.dims, whose variables cannot be read here. Write it with "
                "PyMC's ordinary distributions, which take dims= too."
            )
        variable = observed_variable(model, observed)
        cuts = {free.name: free for free in model.free_RVs}
        self._likelihood = response = ObservedVariable(model, variable, cuts)
        self.observe(response.observed, response.is_discrete)
        self.trace = trace
        if missing := [name for name in cuts if name not in trace["posterior"]]:
            raise InputError(f"{ANOTHER_MODEL}, or is incomplete: it has no {quoted(missing)}.")
        if not cuts:
            raise InputError("The model has no free variables, and so no posterior.")
        adapter.require_same_observed(trace, response.name, response.observed)
        self.parameters = trace["posterior"][list(cuts)]
        self._draws = records.arrays(model, thinned(self.parameters, len(response.observed)))
        try:
            with np.errstate(all="ignore"):
                few = records.arrays(model, records.few_draws(trace["posterior"]))
                records.confirm(model, variable, few, trace)
                self.fitted().log_density(self.observed[None], 0)
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, AssertionError) as error:
            raise InputError(f"{ANOTHER_MODEL}: its variables have other shapes.") from error
        arrays = _arrays(response.sources)
        self._arrays = {v: response.containers.get(v, data) for v, data in arrays.items()}

    def fitted(self) -> Given:
        return self._likelihood.given(self._draws, {})

    def _is_index(self, variable: Any) -> bool:
        """Whether it picks out group effects."""
        nodes = (v.owner for v in self._likelihood.sources if v.owner)
        picking = (node for node in nodes if "Subtensor" in type(node.op).__name__)
        is_whole = np.dtype(variable.dtype).kind in "iu"
        return is_whole and any(variable in ancestors(node.inputs[1:]) for node in picking)

    def origins(self, table: pd.DataFrame | None, formula: Any) -> Origins:
        """With no formula, the reference sees the columns that are found in the model."""
        if table is not None and formula is None:
            if name := column_like(self.observed, table):
                names = self.uses(table, [name], [name]).variables
                formula = f"{quote(name)} ~ {' + '.join(map(quote, names)) or '.'}"
        return super().origins(table, formula)

    def uses(self, data: pd.DataFrame, response: list[str], named: list[str]) -> Uses:
        others = data[[n for n in dict.fromkeys([*named, *data.columns]) if n not in response]]
        uses = Uses([], [])
        for variable, array in self._arrays.items():
            is_index = self._is_index(variable)
            for values in filter(np.ptp, _columns(array)):
                is_aligned = len(values) == len(data)
                if is_aligned and (made := recipes.recipe(values, others, is_index=is_index)):
                    uses.columns.append(made.column)
                    uses.groups.extend([made.column] * is_index)
                elif recipes.echoes(values, self.observed):
                    raise InputError(
                        "The response also enters its mean, through "
                        f"{variable.name or 'a constant'}, as in an autoregression. Its rows are "
                        "then not independent. Make the lagged response a column of the data, and "
                        "drop the rows that lack it."
                    )
        return uses

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> Given:
        containers, known = {}, fitted[rows.columns]
        for variable, array in self._likelihood.containers.items():
            columns, is_index = list(recipes.vectors(array, len(rows))), self._is_index(variable)
            for place, values in enumerate(columns):
                if np.ptp(values) and (made := recipes.recipe(values, known, is_index=is_index)):
                    columns[place] = made.make(rows[made.column])
            if columns:
                new = np.transpose(columns).reshape(array.shape)
                is_whole = array.dtype.kind != "f"
                if is_whole and not np.allclose(new, new.round()):
                    raise InputError(
                        f"Its container {variable.name!r} holds whole numbers, and the new rows "
                        "do not. Build the model with that column as floats."
                    )
                containers[variable] = new.round().astype(array.dtype) if is_whole else new
        return self._likelihood.given(self._draws, containers)
