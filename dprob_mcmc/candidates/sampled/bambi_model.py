"""A Bambi model and its trace.

At the fitted rows, the density is that of the PyMC model that Bambi sampled. At new rows, Bambi's
`predict` gives each row's parameters, and is believed only if the two agree at the fitted ones.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.candidates.sampled import adapter, bambi_terms, records
from dprob_mcmc.candidates.sampled.adapter import (
    ANOTHER_MODEL,
    Origins,
    TracedAdapter,
    Uses,
    by_draw,
    thinned,
)
from dprob_mcmc.candidates.sampled.graph import Given, ObservedVariable, computed
from dprob_mcmc.candidates.sampled.pymc_model import observed_variable
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.support import compat

_ROWS, _ORDERED = "__obs__", ("Cumulative", "StoppingRatio")
_LACKING = f"{ANOTHER_MODEL}: it lacks a variable, or a level of one."


def _by_row(model: Any, variable: Any) -> dict[str, Any]:
    """The likelihood's parameters that differ between rows, by their names in `predict`."""
    backend, parent = model.backend.model, model.family.likelihood.parent
    by_row = {
        node.name: node
        for node in backend.deterministics
        if _ROWS in backend.named_vars_to_dims.get(node.name, ())
        and node.type.shape[:1] not in ((), (1,))
    }
    if model.family.likelihood.name in _ORDERED:
        # The backend's p is by threshold, and that of predict is by level.
        by_row[parent] = variable.owner.op.dist_params(variable.owner)[0]
    return by_row


def _with_standard_effects(backend: Any, draws: Mapping[str, Any]) -> dict[str, Any]:
    """Restore the standard normal variables behind the group effects, which Bambi drops."""
    whole = dict(draws)
    for free in backend.free_RVs:
        name = free.name.removesuffix("_offset")
        if free.name not in draws and name in draws:
            others = {key: values for key, values in whole.items() if key != name}
            others[free.name] = np.ones(draws[name].shape)
            if (scale := computed(backend, backend[name], others)) is not None:
                whole[free.name] = draws[name] / scale
    return whole


class BambiAdapter(TracedAdapter):
    """The `ModelAdapter` of a Bambi model."""

    cannot_move = (
        "Bambi's predict does not agree with the model that Bambi sampled. That happens with "
        "several offsets, which can be written as one, offset(u + v), and with a term that is "
        "computed from a whole column, such as I(x / x.max()), which can be a column of the data."
    )

    def __init__(self, model: Any, trace: dict[str, xr.Dataset], observed: str | None) -> None:
        if not hasattr(model, "formula"):
            raise InputError(f"The model must be a bambi.Model, not {type(model).__name__}.")
        bambi_terms.require_plain_response(model)
        if not model.built:
            model.build()
        self._model, self.trace, backend = model, trace, model.backend.model
        variable = observed_variable(backend, observed)
        by_row = _by_row(model, variable)
        cuts = by_row | {free.name: free for free in backend.free_RVs}
        self._likelihood = response = ObservedVariable(backend, variable, cuts)
        self.observe(response.observed, response.is_discrete)
        if model.family.likelihood.name in _ORDERED:
            self.family = "ordinal"
        adapter.require_same_observed(trace, response.name, response.observed)
        self._data = bambi_terms.complete_rows(model)
        self._as_read = columns.as_frame(self._data)
        self.declared = bambi_terms.uses(model, self._data)
        try:
            self.parameters = self._as_bambi_reports(variable)
            draws = self._for_sampler(thinned(self.parameters, len(self.observed)))
            needed = by_row.keys() & response.inputs
            rows = {name: computed(backend, by_row[name], draws) for name in needed}
            if any(values is None for values in rows.values()):
                raise InputError(_LACKING)
            self._draws = draws
            self._fitted = response.given(draws | rows, {})
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, AssertionError) as error:
            raise InputError(_LACKING) from error

    def _for_sampler(self, posterior: xr.Dataset) -> dict[str, Any]:
        """The draws as the PyMC model has them, whose predictors are centred."""
        draws = records.arrays(self._model.backend.model, posterior)
        shifts = bambi_terms.intercept_shifts(self._model, draws)
        return draws | {name: draws[name] + shift for name, shift in shifts.items()}

    @np.errstate(all="ignore")
    def _as_bambi_reports(self, variable: Any) -> xr.Dataset:
        """The verified parameters. A variational fit, or PyMC's own sampler, leaves the intercepts
        those of the centred predictors, and the trace's records tell if that is so."""
        backend, posterior = self._model.backend.model, self.trace["posterior"]
        known = [name for name in posterior.data_vars if name in backend.named_vars]
        foreign = [str(name) for name in posterior.data_vars if name not in known]
        by_row = [name for name in known if _ROWS in backend.named_vars_to_dims.get(name, ())]
        reported = posterior[known]
        if reported.sizes.get(_ROWS) != len(self.observed):  # predict has left other rows in it
            reported = reported.drop_dims(_ROWS, errors="ignore")
        few = records.few_draws(reported)
        refusal = None
        for is_centred in (False, True):
            draws = records.arrays(backend, few) if is_centred else self._for_sampler(few)
            draws = _with_standard_effects(backend, draws)
            try:
                is_confirmed = records.confirm(backend, variable, draws, self.trace)
            except InputError as error:
                refusal = refusal or error
                continue
            if foreign and not is_confirmed:
                break
            reported = reported.drop_vars(by_row, errors="ignore").drop_dims(_ROWS, errors="ignore")
            return self._uncentred(reported) if is_centred else reported
        if foreign or refusal is None:
            raise InputError(f"{ANOTHER_MODEL}: this one has no {quoted(foreign)}.")
        raise refusal

    def _uncentred(self, posterior: xr.Dataset) -> xr.Dataset:
        posterior = posterior.transpose("chain", "draw", ...)
        draws = records.arrays(self._model.backend.model, posterior)
        shifts = bambi_terms.intercept_shifts(self._model, draws)
        moved = {n: posterior[n] - shift.reshape(posterior[n].shape) for n, shift in shifts.items()}
        return posterior.assign(moved)

    def fitted(self) -> Given:
        return self._fitted

    def origins(self, table: pd.DataFrame | None, formula: Any) -> Origins:
        table = self._as_read if table is None else table
        left = self._model.formula.main.partition("~")[0].strip()
        response, options = re.sub(r"\b(?:np|numpy)\.", "", left), {}
        if counted := re.fullmatch(r"(?:p|prop|proportion)\((.*),.*\)", response):
            response = counted[1]
        name = response.partition("[")[0].strip()
        has_labels = name in table and not columns.holds_numbers(table[name])
        if has_labels and formula is None and self.family != "ordinal":
            response, options = name, {"event": self._as_read[name].iloc[self.observed.argmax()]}
        terms = " + ".join(map(quote, self.declared.columns)) or "1"
        return Origins(f"{response} ~ {terms}", table, options)

    def uses(self, data: pd.DataFrame, response: list[str], named: list[str]) -> Uses:
        used = self.declared.variables
        if missing := [name for name in used if name not in data]:
            raise InputError(f"It uses {quoted(missing)}, which the data lack. Give its own data.")
        if len(response) == 1 and response[0] in used:
            raise InputError(f"The response {response[0]!r} also enters its mean.")
        is_aligned = len(data) == len(self._data) == len(self.observed)
        tables = data, self._as_read
        for name in used if is_aligned else []:
            ours, theirs = (list(map(columns.level_text, table[name])) for table in tables)
            if ours != theirs and data[name].notna().all():
                raise InputError(
                    f"It was fitted to other values of {name!r} than the data have, or to the rows "
                    "in another order. Give the data frame that it was built with."
                )
        return self.declared

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> Given:
        data = self._data.copy()
        for name in (name for name in self.declared.variables if name in rows):
            values = rows[name]
            is_factor = name in self.declared.factors or columns.is_factor(data[name])
            if is_factor or columns.is_factor(values):
                places = {columns.level_text(x): i for i, x in enumerate(self._as_read[name])}
                positions = [places.get(columns.level_text(value), -1) for value in values]
                if -1 in positions:
                    level = columns.level_text(values.iloc[positions.index(-1)])
                    raise InputError(f"It has no level {level} of {name!r}.")
                values = self._data[name].iloc[positions]
            data[name] = values.array
        if not (names := self._likelihood.inputs.keys() - self._draws.keys()):
            return self._fitted
        draws = compat.to_container({"posterior": thinned(self.parameters, len(self.observed))})
        try:
            with warnings.catch_warnings(action="ignore"):
                predicted = compat.to_groups(self._model.predict(draws, data=data, inplace=False))
            by_row = {name: by_draw(predicted["posterior"][name]) for name in names}
        except (KeyError, ValueError) as error:
            has_offsets = self._model.formula.main.count("offset(") > 1
            advice = " Write its offsets as one, as in offset(u + v)." * has_offsets
            raise InputError(f"Bambi cannot predict new rows: {error}.{advice}") from error
        return self._likelihood.given(self._draws | by_row, {})
