"""Plots of the data and the reference's noise against a candidate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.noise import FITTED, GRID, NoiseSummary, bins
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, GREY, RED, literal
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData

_FEW_ROWS, _MOST_BARS = 30, 25


def plot_fit(
    idata: InferenceData, model: str | None = None, top: int = 3, *, figure: Figure | None = None
) -> Figure:
    """Plot the observed means or proportions against a candidate's, by default the best one's.

    The rows are binned along its prediction, and along the `top` predictors by `misfit`. If the
    candidate is right, nine dots in ten lie inside its bars.
    """
    require_count("top", top)
    result = Result.of(idata)
    data, candidate = result.problem.data, result.problem.candidates.at_rows(result.model(model))
    counts, root = data.response, data.root
    ranking = misfit(result, model)
    predictors = ranking.index[ranking["kind"] == "predictor"][:top]
    names = ["the candidate's prediction", *(literal(name, 26) for name in predictors)]
    along = [
        pd.Series((candidate.fitted / root + counts.origin).round(12)),
        *(result.problem.frame[p] for p in predictors),
    ]
    expected = [counts.trials * means for means in (result.by_row("fitted"), candidate.fitted)]
    totals = [root * total for total in (counts.values, *expected, *candidate.simulated)]
    least_rows = 1 if result.rows <= _FEW_ROWS or counts.trials.min() > 9 else 20
    ylabel = f"{counts.words['average']} of {result.settings['response']}"
    figure = canvas.panel_figure(figure, names, 2.5, 2.6)
    grid = canvas.panels(figure, names, ylabel)
    canvas.name_levels(grid, counts.level_names)
    for ax, values in zip(grid, along, strict=True):
        codes, index = bins(values, least_rows)
        sums = np.array([np.bincount(codes, total) for total in totals])
        means = sums / np.bincount(codes, counts.trials * root**2) + counts.origin
        x, line = canvas.places(ax, index), "-" if index.dtype.kind == "f" else "_"
        ax.vlines(x, *np.quantile(means[3:], [0.05, 0.95], axis=0), color=RED, alpha=0.3, lw=5)
        ax.plot(x, means[2], line, color=RED, markersize=12, label="candidate, with 90% bars")
        ax.plot(x, means[1], line, color=BLUE, markersize=12, label="reference")
        ax.plot(x, means[0], "o", color="black", markersize=3.5, label="observed")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_counts(idata: InferenceData, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot how many rows have each count, against a candidate's 90% range for that number.

    Large counts are grouped. The heights are on a square-root scale, which evens out their noise.
    """
    result = Result.of(idata)
    if result.problem.data.response.has_scales:
        raise InputError("This plot is for events and counts. Use plot_check and plot_noise.")
    values = result.problem.data.y
    simulated = result.problem.candidates.at_rows(result.model(model)).simulated
    low, high = np.quantile(
        values, [0.0, 0.99 if values.max() >= _MOST_BARS else 1], method="nearest"
    )
    edges, steps = np.arange(_MOST_BARS)[: int(high) + 1], np.arange(_MOST_BARS - 1)
    if high >= _MOST_BARS:  # bars that widen steadily
        rates = np.linspace(0, 1, 400)[:, None]
        options = low + np.pad(np.floor(np.exp(rates * steps)).cumsum(axis=1), [(0, 0), (1, 0)])
        edges = options[np.argmax(options[:, -1] >= high)]
        if low > (high - low) / 10:  # far from zero, they may as well be even
            edges = np.unique(np.linspace(low, high, _MOST_BARS).round())
    edges = np.union1d(0, edges[edges <= high])
    bars = (np.searchsorted(edges, counts, "right") - 1 for counts in (values, *simulated))
    heights = np.array([np.bincount(bar, minlength=len(edges)) for bar in bars])
    ax, x = canvas.axes(ax, 7.5, 3.8), np.arange(len(edges))
    ax.bar(x, heights[0], color="0.8", edgecolor=GREY, linewidth=0.5, label="observed")
    ax.vlines(x, *np.quantile(heights[1:], [0.05, 0.95], axis=0), color=RED, linewidth=1.5)
    expected = heights[1:].mean(axis=0)
    ax.plot(x, expected, "o", color=RED, markersize=4, label="candidate, with 90% bars")
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    marks = np.where(np.diff(edges, append=np.inf) > 1, "+", "")
    labels = [f"{edge:,.0f}{mark}" for edge, mark in zip(edges, marks, strict=True)]
    if names := result.problem.data.response.level_names:
        labels = [literal(name, 16) for name in names.values()]
    ax.set_xticks(x, labels, fontsize=8, rotation=60 if max(map(len, labels)) > 3 else 0)
    ax.set(ylim=(0, None), ylabel="rows", xlabel=literal(result.settings["response"], 60))
    ax.legend(frameon=False, fontsize=9)
    return ax


def plot_spread(
    idata: InferenceData, model: str | None = None, top: int = 8, *, figure: Figure | None = None
) -> Figure:
    """Plot the noise's standard deviation along the `top` predictors, against a candidate's.

    The rows are binned. The line and its 90% band are the reference's, the dots are from its
    residuals, and the dashes are the candidate's, by default the best one's.
    """
    require_count("top", top)
    result = Result.of(idata)
    variance = result.problem.candidates.at_rows(result.model(model)).variances
    tables = list(NoiseSummary.of(result).spreads(candidate=variance).items())[:top]
    names = ["fitted value" if name is FITTED else literal(name, 26) for name, _ in tables]
    figure = canvas.panel_figure(figure, names, 2.4, 2.4)
    grid = canvas.panels(figure, names, f"sd of {result.settings['response']}")
    for ax, (_, table) in zip(grid, tables, strict=True):
        along = canvas.places(ax, table.index)
        if table.index.dtype.kind == "f" and len(table) > 2:
            ax.fill_between(along, table["lower"], table["upper"], color=BLUE, alpha=0.2, lw=0)
            ax.plot(along, table["sd"], color=BLUE, label="reference")
        else:
            ax.vlines(along, table["lower"], table["upper"], color=BLUE)
            ax.plot(along, table["sd"], "_", color=BLUE, markersize=12, label="reference")
        ax.plot(along, table["residuals"], "o", color=GREY, markersize=3.5, label="its residuals")
        ax.plot(along, table["candidate"], "--", color=RED, label="candidate")
    grid[0].set_ylim(0, 1.05 * max(table.to_numpy().max() for _, table in tables))
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_noise(idata: InferenceData, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the reference's noise density, with a 90% band, against a candidate's or the best one's.

    Each row's noise is divided by its standard deviation, so unequal variance does not show here.
    If the shape changes along a predictor, its two halves are drawn too.
    """
    result = Result.of(idata)
    noise, ax = NoiseSummary.of(result), canvas.axes(ax, 7, 3.8)
    residuals = result.by_row("standardised_residual")
    bins = np.linspace(GRID[0], GRID[-1], int(np.clip(2.5 * np.sqrt(len(residuals)), 20, 100)))
    heights = np.histogram(residuals, bins)[0] / (len(residuals) * np.diff(bins))
    ax.stairs(heights, bins, fill=True, color="0.87", label="its residuals")
    pooled = noise.densities.mean(axis=1)
    lower, upper = np.quantile(pooled, [0.05, 0.95], axis=0)
    ax.fill_between(GRID, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(GRID, pooled.mean(axis=0), color=BLUE, linewidth=2, label="reference")
    density = result.problem.candidates.at_rows(result.model(model)).standard_density(GRID)
    ax.plot(GRID, density, "--", color=RED, label="candidate")
    if contrast := noise.contrast():
        name, *halves = contrast
        for half, side, style in zip(halves, ("low", "high"), (":", "-."), strict=True):
            ax.plot(GRID, half, style, color="black", lw=1, label=literal(f"{side} {name}", 20))
    ax.set(xlim=(GRID[0], GRID[-1]), ylim=(0, None), ylabel="density")
    ax.set_xlabel("noise, in standard deviations")
    handles, labels = ax.get_legend_handles_labels()
    order = [1, 0, *range(2, len(handles))]
    ax.legend([handles[i] for i in order], [labels[i] for i in order], frameon=False, fontsize=9)
    return ax
