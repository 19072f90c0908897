"""What a library's adapter makes of a user's model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.candidates.base import PosteriorDraws
from dprob_mcmc.candidates.requests import GLM, Sampled, Simulated
from dprob_mcmc.candidates.scales import Opened
from dprob_mcmc.data.columns import as_factor, is_factor
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import GAUSSIAN
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Floats, Ints, spaced

_ADAPTERS = {
    "statsmodels": "statsmodels_fit",
    "sklearn": "sklearn_estimator",
    "simulations": "simulations",
}
"""The modules that have an `adapt`, by the package that a model's class comes from."""
_TRACED = {"bambi": "bambi_model:BambiAdapter", "pymc": "pymc_model:PyMCAdapter"}
"""The same for the classes that take a model and its trace."""
THROUGH_SIMULATED = "Simulate responses from it, and check Simulated(responses)."
_LEAST_DRAWS, _MOST_DRAWS, _MOST_CELLS = 20, 4000, 10_000_000
_LARGEST_R_HAT, _SMALLEST_ESS, _DIVERGENT_SHARE, _DIAGNOSED = 1.05, 100, 0.005, 40
_SHOWN_SIZE, _SHOWN_DRAWS = 30, 1000
ANOTHER_MODEL = "The trace is from another model"


@dataclass(frozen=True, order=True)
class Offset:
    """A column that is added to the linear predictor, as it is or as its logarithm."""

    column: str
    is_logged: bool


@dataclass(frozen=True)
class Uses:
    """The data's columns that a model depends on, as far as they can be told."""

    columns: list[str]
    groups: list[str]
    factors: list[str] = field(default_factory=list)
    offsets: list[Offset] = field(default_factory=list)
    """The offsets that the reference could share. The columns of any others are among `columns`."""
    link: str | None = None
    """The scale that the offsets are added on."""
    trials: Floats | None = None
    trials_column: str | None = None
    weights: str | None = None
    """The column of its rows' precisions."""

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.columns, *(offset.column for offset in self.offsets)]))


@dataclass(frozen=True)
class Setting:
    """The rows and the response of a fit, for a model that does not know its own."""

    rows: pd.DataFrame
    """All the user's columns, at the rows in use."""
    places: Ints
    """Where those lie among the table's rows."""
    table_rows: int
    response: Response
    response_columns: list[str]
    variables: list[str]
    terms: list[Floats]
    """The variables on the right of the main formula, and the columns of each term there."""


@dataclass(frozen=True)
class Origins:
    """What a model was fitted to, as the arguments of `fit`."""

    formula: str
    table: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)


def given_origins(table: pd.DataFrame | None, formula: Any) -> Origins:
    """Take the user's data and formula, for a model that has neither."""
    if table is None:
        raise InputError("This model does not keep its data. Pass them too, as check(model, data).")
    if formula is None:
        raise InputError('Name the response and the predictors, as in formula="y ~ a + b".')
    return Origins(formula, table)


class ModelAdapter(ABC):
    """A model of another library, in the form that the package needs."""

    observed: Floats
    family: str
    """Of "gaussian", "bernoulli", "ordinal" and "poisson", the one with its kind of response."""
    label, description = "model", "a sampled model"
    declared = Uses([], [])
    """What it says of itself, before it has seen the rows in use."""
    support: Opened | None = None
    """The responses that it allows. If that is not known, its density is verified to find out."""
    can_move: bool | None = None
    """Whether it predicts new rows. If that is not known, it is tried on the fitted ones."""
    cannot_move = ""
    """Why it might predict only its own rows, and the remedy."""
    is_chained = False
    """Whether its draws are Markov chains, end to end."""
    is_held_out = False
    """Whether its last draw predicts each row without having seen it."""

    @property
    def is_discrete(self) -> bool:
        return self.family != GAUSSIAN

    def origins(self, table: pd.DataFrame | None, formula: Any) -> Origins:
        """Find its data and formula, given any that the user has passed to `check`."""
        return given_origins(table, formula)

    def place(self, table: pd.DataFrame, formula: Any) -> GLM | None:
        """Find itself in the table, and add any columns that it needs there. If a candidate of ours
        is the same model, given its offset and weights, return that."""
        return None

    def bind(self, setting: Setting) -> None:  # noqa: B027
        """Take the rows and the response, if it has none of its own."""

    def uses(self, data: pd.DataFrame, response: list[str], named: list[str]) -> Uses:
        """Find the columns that it depends on. `data` has all the user's columns, at the rows in
        use. `named` are in the formula."""
        return self.declared

    @abstractmethod
    def fitted(self) -> PosteriorDraws:
        """Its draws at the fitted rows."""

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> PosteriorDraws:
        """Its draws with the columns of as many new rows in place of the fitted ones, if it can."""
        return self.fitted()

    def shown(self) -> dict[str, Floats]:
        """Draws of the parameters that are few enough to list."""
        return {}

    def warnings(self, is_formula: bool) -> list[str]:
        """Doubts about its fit, given whether a formula of ours has taken its place."""
        return []


class TracedAdapter(ModelAdapter):
    """A model that comes with the trace of its Markov chains."""

    parameters: xr.Dataset
    """The trace's parameters, by chain and draw."""
    trace: dict[str, xr.Dataset]
    is_chained = True

    def observe(self, values: Floats, is_discrete: bool) -> None:
        """Record its response."""
        self.observed, self.family = values, GAUSSIAN
        if is_discrete:
            self.family = "bernoulli" if values.max() <= 1 else "poisson"

    def shown(self) -> dict[str, Floats]:
        return _shown(self)

    def warnings(self, is_formula: bool) -> list[str]:
        return _convergence_warnings(self)


def _packages(model: Any) -> set[str]:
    return {kind.__module__.split(".")[0] for kind in type(model).__mro__}


def _traced(request: Sampled) -> ModelAdapter:
    trace = compat.to_groups(request.trace)
    if isinstance(request.trace, xr.DataTree) and not trace:  # as az.thin returns
        trace = {"posterior": request.trace.to_dataset()}
    if not (packages := _packages(request.model)) & _TRACED.keys():
        kind = type(request.model).__name__
        raise InputError(f"The model must be a pymc.Model or a bambi.Model, not {kind}.")
    if not {"chain", "draw"} <= set(trace.get("posterior", xr.Dataset()).dims):
        raise InputError("The trace must be ArviZ data with a posterior, as pm.sample returns.")
    count = trace["posterior"].sizes["chain"] * trace["posterior"].sizes["draw"]
    if count < _LEAST_DRAWS:
        raise InputError(f"The trace has {count} draws, and at least {_LEAST_DRAWS} are needed.")
    compat.quiet_import("pymc")
    name = next(module for package, module in _TRACED.items() if package in packages)
    return resolve_name(f"{__package__}.{name}")(request.model, trace, request.observed)


def opened(request: Any) -> ModelAdapter:
    """Check a user's model, and wrap it in its library's adapter."""
    if isinstance(request, Sampled):
        return _traced(request)
    packages = {"simulations"} if isinstance(request, Simulated) else _packages(request)
    if packages & _TRACED.keys():
        raise InputError("A PyMC or Bambi model needs its trace: give Sampled(model, trace).")
    if type(getattr(request, "model", None)).__name__ == "OrderedModel":
        return resolve_name(f"{__package__}.statsmodels_ordered:OrderedAdapter")(request)
    for package in packages & _ADAPTERS.keys():
        return resolve_name(f"{__package__}.{_ADAPTERS[package]}:adapt")(request)
    raise InputError(
        f"A model of the class {type(request).__name__} is not supported. Those of statsmodels, "
        f"scikit-learn, PyMC and Bambi are. {THROUGH_SIMULATED}"
    )


def as_given(rows: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """New rows, with each factor's levels as the user's own table has them, and not as text."""
    rows = rows.reset_index(drop=True)
    for name in (name for name in rows if name in given and is_factor(rows[name])):
        first = as_factor(given[name]).reset_index(drop=True).drop_duplicates()
        places = first.index[pd.Index(first.astype(str)).get_indexer(rows[name].astype(str))]
        rows[name] = given[name].iloc[places].array
    return rows


def thinned(posterior: xr.Dataset, rows: int) -> xr.Dataset:
    """Evenly spaced draws of each chain, as many as this number of rows allows."""
    most = min(_MOST_DRAWS, max(_MOST_CELLS // rows, 300)) // posterior.sizes["chain"]
    return posterior.isel(draw=spaced(posterior.sizes["draw"], max(most, 1)))


def by_draw(variable: xr.DataArray) -> Any:
    """A variable's values by draw, with the chains end to end."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def require_same_observed(trace: dict[str, xr.Dataset], name: str, observed: Floats) -> None:
    """Refuse a trace whose record of the observed values is not the model's."""
    if (kept := trace.get("observed_data", xr.Dataset()).get(name)) is not None:
        if kept.shape != observed.shape or not np.allclose(kept, observed, rtol=1e-6, atol=0):
            raise InputError(
                f"{ANOTHER_MODEL}, or from other data: its observed {name!r} is not the model's."
            )


def _shown(adapter: TracedAdapter) -> dict[str, Floats]:
    draws = {}
    for name, variable in adapter.parameters.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        values = by_draw(variable)
        if values[0].size <= _SHOWN_SIZE:
            values = values[spaced(len(values), _SHOWN_DRAWS)]
            axes = [variable[axis].to_numpy() for axis in variable.dims[2:]]
            for place in np.ndindex(values.shape[1:]):
                labels = [str(axis[i]) for axis, i in zip(axes, place, strict=True)]
                label = f"{name}[{', '.join(labels)}]" if labels else str(name)
                draws[label] = values[:, *place].astype(float)
    return draws


def _convergence_warnings(adapter: TracedAdapter) -> list[str]:
    """Warn of a high R-hat, a low bulk ESS or divergent draws in the user's trace."""
    faults, chains = [], adapter.parameters.sizes.get("chain", 1)
    parts = [by_draw(x) for x in adapter.parameters.data_vars.values()]
    parts = [x.reshape(len(x), -1)[:, spaced(x[0].size, _DIAGNOSED)] for x in parts]
    traces = np.hstack(parts).astype(float).reshape(chains, len(parts[0]) // chains, -1)
    if chains == 1:
        traces = np.vstack(np.split(traces[:, : traces.shape[1] // 2 * 2], 2, axis=1))
    traces = traces[:, :, np.ptp(traces, axis=(0, 1)) > 0]
    r_hat = compat.diagnose("rhat", traces, "rank").max(initial=1.0)
    ess = compat.diagnose("ess", traces, "bulk").min(initial=np.inf if traces.size else 1.0)
    if not r_hat <= _LARGEST_R_HAT:
        faults.append(f"R-hat is {r_hat:.2f}")
    if ess < _SMALLEST_ESS:
        faults.append(f"the bulk ESS is {ess:.0f}")
    diverging = adapter.trace.get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.mean() > _DIVERGENT_SHARE:
        faults.append(f"{int(diverging.sum())} draws diverged")
    if not faults:
        return []
    return [
        f"Its trace has not converged: {', and '.join(faults)}. Its divergence and its verdict "
        "are no better than its draws. Sample it again, for longer or with a higher target_accept."
    ]
