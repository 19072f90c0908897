"""`plot_effects`: the data along each predictor, with each model's curve and the reference's."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dprob_mcmc.candidates.sets import Averages
from dprob_mcmc.checks.effects.averaging import Averager, under_candidate
from dprob_mcmc.checks.effects.changes import ChangedRows, changeable, settings
from dprob_mcmc.checks.noise import bins
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, RED, literal
from dprob_mcmc.errors import InputError, require_count, unknown
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Floats, one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_POINTS, _ROWS, _PREDICTORS, _MODELS = 25, 100, 8, 3
_COLOURS = RED, "#2e7d4f", "#c98a1b", "#7a4e9e"


def _grid(column: pd.Series) -> Floats:
    if is_factor(column):
        return np.arange(len(column.cat.categories), dtype=float)
    if column.nunique() <= 2:
        return np.unique(column)
    steps = np.linspace(0, 1, _POINTS // 2)
    return np.union1d(np.quantile(column, steps), np.linspace(column.min(), column.max(), _POINTS))


def _curve(ax: Axes, x: Floats, curve: Averages, is_line: bool, colour: str) -> None:
    ends = curve.interval(INTERVAL)
    if is_line:
        ax.fill_between(x, *ends, color=colour, alpha=0.15, linewidth=0)
        ax.plot(x, curve.centres, color=colour)
    else:
        ax.vlines(x, *ends, color=colour, linewidth=2, zorder=3)
        ax.plot(x, curve.centres, "o", color=colour, markersize=6, mec="white", zorder=4)


def _data(
    ax: Axes, result: Result, fitted: Floats, column: pd.Series, grid: Floats, curve: Floats
) -> None:
    """Move each response from the reference's fit for its row to the reference's curve: by a
    shift on the reference's scale, or by a ratio if that would take some below zero. Yes-or-no
    responses are averaged in bins."""
    problem = result.problem
    response, x = problem.data.response, column.cat.codes if is_factor(column) else column
    observed, heights = problem.observed, np.interp(x, grid, curve)
    scale = problem.scaling.reference
    adjusted = scale.inverse(
        scale.forward(observed) - scale.forward(fitted) + scale.forward(heights)
    )
    if response.aspects == ("mean",):
        codes = bins(column)[0]
        means = (np.bincount(codes, values) / np.bincount(codes) for values in (x, adjusted))
        ax.plot(*means, "o", color="0.35", markersize=3.5)
        return
    if response.largest is not None and np.isfinite(response.largest).all():
        adjusted = adjusted.clip(
            response.origin, response.origin + response.largest / response.trials
        )
    elif observed.min() >= 0 > adjusted.min() and min(fitted.min(), heights.min()) > 0:
        adjusted = observed * heights / fitted
    canvas.dots(ax, canvas.jittered(x) if is_factor(column) else x.to_numpy(), adjusted)


def _listed(name: str, given: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    chosen = list(default if given is None else [given] if isinstance(given, str) else given)
    require_count(f"The number of {name}", len(chosen))
    return chosen


@one_blas_thread()
def plot_effects(
    idata: InferenceData,
    models: str | Sequence[str] | None = None,
    predictors: str | Sequence[str] | None = None,
    *,
    figure: Figure | None = None,
) -> Figure:
    """Plot the data along each predictor, with the candidates' curves and the reference's.

    A curve is the mean response when every row is given that value of the predictor, and its band
    is a 90% interval. With several predictors, the dots are adjusted for the others.

    Parameters
    ----------
    models, predictors
        Their labels and names. By default they are the three heaviest, and the first eight.
    """
    result = Result.of(idata)
    labels = _listed("models", models, list(summary(result).index[:_MODELS]))
    problem, averager = result.problem, Averager(result, result.model(labels[0]))
    if not (known := changeable(problem)):
        raise InputError("There is no predictor to draw along, only groups.")
    names = _listed("predictors", predictors, known[:_PREDICTORS])
    for name in set(names) - set(known):
        raise unknown("predictor", str(name), known)
    origins = averager.origins(len(names) * _POINTS // 2, _ROWS)
    colours = [BLUE, *islice(cycle(_COLOURS), len(labels))]
    fitted = averager.fitted()
    titles = [literal(name, 26) for name in names]
    figure = canvas.panel_figure(figure, titles, 2.7, 2.7)
    panels = canvas.panels(figure, titles, problem.scaling.name)
    canvas.name_levels(panels, problem.data.response.level_names)
    for ax, name in zip(panels, names, strict=True):
        column = problem.frame[name]
        grid, is_line = _grid(column), not is_factor(column)
        changed = ChangedRows.of(problem, settings(name, grid, origins))
        reference = averager.under_reference(changed)[0]
        _data(ax, result, fitted, column, grid, reference.centres)
        if not is_line:
            canvas.places(ax, column.cat.categories)
        shifts = np.linspace(-0.2, 0.2, len(labels) + 1) * (not is_line)
        curves = [reference, *(under_candidate(result.model(label), changed) for label in labels)]
        styles = zip(shifts, curves, colours, strict=True)
        for shift, curve, colour in styles:
            shown = curve._replace(centres=curve.centres + problem.data.response.origin)
            _curve(ax, grid + shift, shown, is_line, colour)
    texts = ["reference", *(literal(label, 40) for label in labels)]
    across = 2 if max(map(len, texts)) > 20 else 4
    lines = [Line2D([], [], color=colour) for colour in colours]
    figure.legend(lines, texts, loc="outside upper center", ncols=across, frameon=False, fontsize=9)
    return figure
