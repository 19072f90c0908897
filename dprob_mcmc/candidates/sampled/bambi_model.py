"""A Bambi model and its trace.

Bambi's traces are not those of its PyMC model, whose intercept is centred. So Bambi computes each
row's parameters, and PyMC only the density at them.
"""

import warnings
from typing import Any

import formulae
import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.candidates.sampled.graph import Given, Likelihood
from dprob_mcmc.candidates.sampled.live import (
    ANOTHER_MODEL,
    Uses,
    by_draw,
    require_same_observed,
    thinned,
)
from dprob_mcmc.candidates.sampled.pymc_model import observed_variable
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import spaced

_ROWS = "__obs__"
_CHECKED_DRAWS = 200


class Adapter:
    def __init__(self, model: Any, trace: dict[str, xr.Dataset], observed: str | None) -> None:
        if not hasattr(model, "formula"):
            raise InputError(f"The model must be a bambi.Model, not {type(model).__name__}.")
        if not model.built:
            model.build()
        self._model, self.trace, backend = model, trace, model.backend.model
        variable = observed_variable(backend, observed)
        by_row = [
            v for v in backend.deterministics if _ROWS in backend.named_vars_to_dims.get(v.name, ())
        ]
        self._likelihood = own = Likelihood(backend, variable, [*by_row, *backend.free_RVs])
        self.observed, self.is_discrete = own.observed, own.is_discrete
        require_same_observed(trace, own.name, own.observed)
        if extra := [
            name for name in trace["posterior"].data_vars if name not in backend.named_vars
        ]:
            raise InputError(f"{ANOTHER_MODEL}: this one has no {quoted(extra)}.")
        self.parameters = trace["posterior"].drop_dims(_ROWS, errors="ignore")
        self._read_formula()
        self._fitted = self._given(None)
        self._require_posterior()

    def _read_formula(self) -> None:
        texts = [self._model.formula.main, *self._model.formula.additionals]
        models, known = list(map(formulae.model_description, texts)), self._model.data.columns
        used = {name for own in models for term in own.terms for name in term.var_names}
        grouping = {n for own in models for term in own.group_terms for n in term.factor.var_names}
        self._uses = Uses(*([name for name in known if name in own] for own in (used, grouping)))
        left = [name for name in known if name in models[0].response.var_names]
        self._data = self._model.data.dropna(subset=[*left, *self._uses.columns])

    def _given(self, data: pd.DataFrame | None) -> Given:
        draws = compat.to_container({"posterior": thinned(self.parameters, len(self.observed))})
        try:
            with warnings.catch_warnings(action="ignore"):
                found = compat.to_groups(self._model.predict(draws, data=data, inplace=False))
            names = [own.name for own in self._likelihood.inputs]
            return self._likelihood.given({n: by_draw(found["posterior"][n]) for n in names}, {})
        except (KeyError, ValueError) as error:
            if data is not None:
                raise InputError(f"Bambi cannot predict these rows: {error}") from error
            raise InputError(f"{ANOTHER_MODEL}: it lacks a variable, or a level of one.") from error

    def _require_posterior(self) -> None:
        """Under its own posterior, a log likelihood varies by about half a nat for each parameter.
        Draws from elsewhere lie on its slope, and their recorded density does not move with it."""
        recorded = self.trace.get("sample_stats", xr.Dataset()).get("lp")
        if recorded is None or not set(self.parameters["draw"].values) <= set(
            recorded["draw"].values
        ):
            return
        draws = spaced(self._fitted.count, _CHECKED_DRAWS)
        with np.errstate(all="ignore"):
            found = np.array(
                [self._fitted.log_density(self.observed[None], i).sum() for i in draws]
            )
        size = sum(by_draw(own)[0].size for own in self.parameters.data_vars.values())
        if not np.isfinite(found).all() or found.var() < max(4 * size + 10, 4 * recorded.var()):
            return
        # A prior that pulls hard does the same, but then its own slope cancels the likelihood's.
        backend = self._model.backend.model
        few = thinned(self.parameters, len(self.observed))
        priors = [
            by_draw(few[own.name])[draws].reshape(len(draws), -1).std(axis=0).max()
            / np.std(compat.quiet_import("pymc").draw(own, 200, random_seed=0, mode="FAST_COMPILE"))
            for own in backend.free_RVs
            if own.name in few and "Flat" not in type(own.owner.op).__name__
        ]
        if max(priors, default=0) < 0.3:
            raise InputError(
                f"{ANOTHER_MODEL}: its draws lie far from where this one's likelihood puts them. "
                "Does it have another link, family or data?"
            )

    def fitted(self) -> Given:
        return self._fitted

    def uses(self, data: pd.DataFrame, response: list[str], named: list[str]) -> Uses:
        if missing := [name for name in self._uses.columns if name not in data]:
            raise InputError(f"It uses {quoted(missing)}, which the data lack. Give its own data.")
        if len(response) == 1 and response[0] in self._uses.columns:
            raise InputError(f"The response {response[0]!r} also enters its mean.")
        is_aligned = len(data) == len(self._data) == len(self.observed)
        for name in self._uses.columns if is_aligned else []:
            ours, own = (list(map(columns.level_text, table[name])) for table in (data, self._data))
            if ours != own and data[name].notna().all():
                raise InputError(
                    f"It was fitted to other values of {name!r} than the data have, or to the rows "
                    "in another order. Give the data frame that it was built with."
                )
        return self._uses

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> Given:
        data = self._data.copy()
        for name in (own for own in self._uses.columns if own in rows):
            values = rows[name]
            if columns.is_factor(values) or columns.is_factor(data[name]):
                places = {columns.level_text(value): i for i, value in enumerate(self._data[name])}
                found = [places.get(columns.level_text(value), -1) for value in values]
                if -1 in found:
                    raise InputError(f"It has no level {values.iloc[found.index(-1)]} of {name!r}.")
                values = self._data[name].iloc[found]
            data[name] = values.array
        return self._given(data)
