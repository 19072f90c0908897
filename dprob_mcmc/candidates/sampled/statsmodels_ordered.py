"""The adapter of statsmodels' `OrderedModel`, which always becomes a formula of ours."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.candidates.sampled import likelihoods
from dprob_mcmc.candidates.sampled.adapter import THROUGH_SIMULATED
from dprob_mcmc.candidates.sampled.estimated import EstimatedRegression
from dprob_mcmc.candidates.sampled.statsmodels_fit import StatsmodelsAdapter, require_converged
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.names import quote

_LINKS = {"logistic": "logit", "norm": "probit"}


class OrderedAdapter(StatsmodelsAdapter):
    """A cumulative link model. Its cuts stand in for an intercept."""

    def __init__(self, fit: Any) -> None:
        model = fit.model
        if (link := _LINKS.get(getattr(model.distr, "name", ""))) is None or model.exog is None:
            raise InputError(
                f"An OrderedModel needs predictors, and a logit or a probit. {THROUGH_SIMULATED}"
            )
        require_converged(fit)
        names = list(model.exog_names)[: model.exog.shape[1]]
        design = pd.DataFrame(model.exog, model.data.row_labels, names, dtype=float)
        design.insert(0, "Intercept", 1.0, allow_duplicates=True)
        given = np.asarray(model.endog, float), design, likelihoods.BINOMIAL, np.positive
        regression = EstimatedRegression(*given, np.empty(0), np.eye(0))
        offset = None if model.offset is None else np.asarray(model.offset, float)
        native = GLM("", family="ordinal", link=link)
        super().__init__(fit, replace(regression, native=native, offset=offset))
        self.family = "ordinal"
        if not self.build:
            codes, labels = self.observed.astype(int), pd.Index(model.labels)
            self._table[self._name] = pd.Categorical.from_codes(codes, labels, ordered=True)

    def _built(self, rows: pd.DataFrame) -> Any:
        columns = super()._built(rows)
        has_level = columns.shape[1] == self.regression.design.shape[1]
        return columns if has_level else np.hstack([np.ones((len(rows), 1)), columns])

    def _response(self, table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
        name = (self.written or "").partition("~")[0].strip().strip("`") or self._name
        if name not in table:
            raise LookupError
        return quote(name), {}

    def place(self, table: pd.DataFrame, formula: Any) -> GLM:
        if not (native := super().place(table, formula)):
            raise InputError(
                "Its terms cannot be written as a formula of this package. Make each of them a "
                "column of the data."
            )
        return native

    def fitted(self) -> Any:
        raise InputError("An OrderedModel cannot be listed with an offset that is not its own.")
