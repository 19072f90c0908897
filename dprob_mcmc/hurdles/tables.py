"""The public tables, for a result that has parts. Each takes the ordinary function first."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from dprob_mcmc.errors import InputError
from dprob_mcmc.hurdles.prediction import means_at_rows
from dprob_mcmc.hurdles.splitting import ONES, REST, ZEROS
from dprob_mcmc.hurdles.whole import Hurdled

Function = Callable[..., Any]


def of_the_whole(function: Function, hurdled: Hurdled, **arguments: Any) -> Any:
    """Serve a function that reads only the scores."""
    if isinstance(arguments.get("weights"), str):
        raise InputError(
            "With a hurdle, weights= takes no method. Pass what classical_weights gives."
        )
    return function(hurdled.whole, **arguments)


def of_the_rest(function: Function, hurdled: Hurdled, **arguments: Any) -> Any:
    """Serve a plot or a table of the continuous part, for the model that is best on the whole."""
    name = "models" if "models" in arguments else "model"
    arguments[name] = arguments[name] or hurdled.label(None)
    return function(hurdled.parts[REST], **arguments)


def summary(function: Function, hurdled: Hurdled, **arguments: Any) -> pd.DataFrame:
    """Tabulate the whole, with the divergence for each of all the rows."""
    table = function(hurdled.whole, **arguments)
    ranks = sum(function(part)["rank"][table.index] for part in hurdled.parts.values())
    return table.assign(kl=-table["log_dprob"] / hurdled.rows, rank=ranks)


def classical_weights(function: Function, hurdled: Hurdled, **arguments: Any) -> pd.Series:
    """Multiply the parts' weights, as their likelihoods are multiplied."""
    parts = pd.DataFrame([function(part, **arguments) for part in hurdled.parts.values()])
    weights = softmax(np.log(parts.to_numpy().clip(1e-300)).sum(axis=0))
    return pd.Series(weights, parts.columns, name=arguments["method"]).sort_values(ascending=False)


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The continuous part's lines, and then each gate's after its name."""
    gates = [t.rename(index=f"{part}: {{}}".format) for part, t in tables.items() if part != REST]
    return pd.concat([tables[REST], *gates])


def coefficients(function: Function, hurdled: Hurdled, **arguments: Any) -> pd.DataFrame:
    """List one model's coefficients in every part."""
    using, labels = arguments["using"], hurdled.whole.problem.specification.candidates or {}
    if (
        using == "reference"
        or arguments["weights"] is not None
        or (using in ("average", "median") and len(labels) > 1)
    ):
        raise InputError('Models with a hurdle have no average. Give using="best", or a label.')
    arguments["using"] = hurdled.label(None if using in ("average", "median") else using)
    return _stacked({name: function(part, **arguments) for name, part in hurdled.parts.items()})


def effects(function: Function, hurdled: Hurdled, **arguments: Any) -> pd.DataFrame:
    """List the effects on the rest's mean, and on the chance at each gate."""
    arguments["model"] = hurdled.label(arguments["model"])
    return _stacked({name: function(part, **arguments) for name, part in hurdled.parts.items()})


def decompose(function: Function, hurdled: Hurdled, model: str | None) -> pd.DataFrame:
    """Give each part's total, as its share of the divergence for each of all the rows."""
    label, sizes = hurdled.label(model), ["kl", "lower", "upper"]
    totals = {name: function(part, label).loc["total"] for name, part in hurdled.parts.items()}
    table = pd.DataFrame(totals).T.drop(columns="width_ratio")
    table[sizes] *= np.array([[part.rows / hurdled.rows] for part in hurdled.parts.values()])
    trace = -hurdled.whole.groups["dprob"]["log_dprob"].sel(estimator=1, model=label).to_numpy()
    table.loc["total", sizes] = np.r_[trace.mean(), np.quantile(trace, [0.05, 0.95])] / hurdled.rows
    if "p_value" in table:
        table.loc["total", "p_value"] = table["p_value"].min()
    return table.rename_axis("part")


def residuals(function: Function, hurdled: Hurdled, model: str | None) -> pd.DataFrame:
    """Place each row in the whole distribution: the zeros, then the rest, and then the ones."""
    label, places, rows = hurdled.label(model), hurdled.places(), hurdled.rows
    tables = {name: function(part, label) for name, part in hurdled.parts.items()}

    def column(part: str, name: str, otherwise: float) -> Any:
        values = np.full(rows, otherwise)
        if part in tables:
            values[places[part]] = tables[part][name]
        return values

    zero, one = column(ZEROS, "fitted", 0.0), column(ONES, "fitted", 0.0)
    is_rest, is_zero = np.isin(range(rows), places[REST]), np.zeros(rows, bool)
    if ZEROS in tables:
        is_zero = hurdled.parts[ZEROS].problem.data.y == 1
    # A draw within the jump, as for events and counts.
    within = np.random.default_rng([*b"quantile residuals"]).random(rows)
    score, between = column(REST, "residual", 0.0), (1 - zero) * (1 - one)
    below = np.select([is_zero, is_rest], [zero * within, zero + between * ndtr(score)], 1.0)
    above = (1 - zero) * one * np.where(is_rest, 1.0, within) + is_rest * between * ndtr(-score)
    outlying = [column(n, "p_outlier", np.inf) * rows / len(places[n]) for n in tables]
    columns = {
        "fitted": means_at_rows(hurdled, label),
        "residual": np.where(is_zero | (below < above), ndtri(below), -ndtri(above)),
        "p_outlier": np.fmin.reduce(outlying).clip(max=1),
        "influence": np.fmax.reduce([column(name, "influence", np.nan) for name in tables]),
        "kl": sum(column(name, "kl", 0.0) * len(places[name]) / rows for name in tables),
    }
    return pd.DataFrame(columns, next(iter(tables.values())).index)
