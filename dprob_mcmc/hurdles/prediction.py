"""Predictions for a response with a hurdle, from those of its parts."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.errors import DProbWarning, InputError, require_between, warn
from dprob_mcmc.hurdles.splitting import ONES, REST, ZEROS
from dprob_mcmc.hurdles.whole import Hurdled
from dprob_mcmc.results import prediction
from dprob_mcmc.support.arrays import Floats

_LEVELS = (0.1, 0.35, 0.6, 0.78, 0.9, 0.96, 0.99, 0.999)
"""The continuous part's quantiles are interpolated between the ends of these intervals."""
_HALVINGS = 50


def _chances(hurdled: Hurdled, rows: pd.DataFrame, using: str) -> tuple[Floats, Floats]:
    """The chances of a zero, and of a one."""
    found = {
        name: prediction.predict(part, rows, using)["mean"] for name, part in hurdled.gates.items()
    }
    zero, one = (np.asarray(found.get(name, np.zeros(len(rows)))) for name in (ZEROS, ONES))
    return zero, (1 - zero) * one


def means_at_rows(hurdled: Hurdled, label: str) -> Floats:
    """One model's mean at all the fitted rows. It is missing at a level that never passes."""
    rows = next(iter(hurdled.parts.values())).problem.frame.copy()
    for part in hurdled.parts.values():
        for name, column in part.problem.frame.select_dtypes("category").items():
            rows[name] = rows[name].cat.set_categories(column.cat.categories)
    with warnings.catch_warnings(action="ignore", category=DProbWarning):
        zero, one = _chances(hurdled, rows, label)
        rest = prediction.predict(hurdled.parts[REST], rows, label)["mean"].to_numpy()
    return (1 - zero - one) * rest + one


class _Predicted:
    """One model's distribution at new rows."""

    def __init__(self, hurdled: Hurdled, rows: pd.DataFrame, using: str, level: float) -> None:
        levels = sorted({*_LEVELS, level})
        tables = [prediction.predict(hurdled.parts[REST], rows, using, level=x) for x in levels]
        self.index, (self.zero, self.one) = tables[0].index, _chances(hurdled, rows, using)
        self.mean = (1 - self.zero - self.one) * tables[0]["mean"].to_numpy() + self.one
        ends = [*(t["lower"] for t in tables[::-1]), *(t["upper"] for t in tables)]
        self.quantiles = np.maximum.accumulate(
            np.column_stack([np.zeros(len(rows)), *ends]), axis=1
        )
        self._chances = np.r_[0, (1 - np.array(levels[::-1])) / 2, (1 + np.array(levels)) / 2]

    def cdf(self, values: Floats) -> Floats:
        pairs = zip(values, self.quantiles, strict=True)
        inner = np.array([np.interp(x, ends, self._chances, right=1.0) for x, ends in pairs])
        return self.zero + (1 - self.zero - self.one) * inner + self.one * (values >= 1)


def _quantile(models: list[_Predicted], shares: Floats, chance: float) -> Floats:
    """A quantile of the models' mixture, by bisection. It is exact where it falls on 0 or 1."""

    def cdf(values: Floats) -> Floats:
        return shares @ [model.cdf(values) for model in models]

    high = np.max([np.maximum(m.quantiles[:, -1], m.one > 0) for m in models], axis=0)
    low = np.zeros_like(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = np.where(cdf(middle) < chance, (middle, high), (low, middle))
    return np.where(cdf(np.zeros_like(high)) >= chance, 0.0, high)


def predict(function: Callable[..., Any], hurdled: Hurdled, **arguments: Any) -> pd.DataFrame:
    """Predict the whole response, with the chance of a zero and of a one in further columns."""
    using, weights, level = arguments["using"], arguments["weights"], arguments["level"]
    require_between("level", level, 0, 1)
    if arguments["interval"] != "observation" or isinstance(weights, str):
        raise InputError(
            "With a hurdle, the interval is for a new observation, and weights= takes no method. "
            "For more, predict from each of parts(idata)."
        )
    labels, shares, whole = [using], np.ones(1), hurdled.whole
    if using != "reference":
        numbers, shares = prediction.ensemble(whole, using, weights, arguments["estimator"])
        numbers, shares = (
            numbers[shares > 1e-6],
            shares[shares > 1e-6] / shares[shares > 1e-6].sum(),
        )
        labels = list(map(whole.problem.space.label, numbers))
    with warnings.catch_warnings(record=True, action="always") as caught:
        models = [_Predicted(hurdled, arguments["new_data"], label, level) for label in labels]
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(message)
    table = {"mean": shares @ [model.mean for model in models]}
    for name, side in (("lower", -1), ("upper", 1)):
        ends = _quantile(models, shares, (1 + side * level) / 2)
        table[name] = np.where(
            np.isnan(shares @ [m.zero + m.quantiles[:, 1] for m in models]), np.nan, ends
        )
    chances = {"P(0)": (ZEROS, [m.zero for m in models]), "P(1)": (ONES, [m.one for m in models])}
    table |= {
        name: shares @ each for name, (part, each) in chances.items() if part in hurdled.parts
    }
    return pd.DataFrame(table, models[0].index)
