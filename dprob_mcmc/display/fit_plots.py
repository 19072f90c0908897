"""Plots of the data against a candidate, for responses whose residuals are hard to read."""

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.candidates.fitted import CountModel
from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.noise import bins
from dprob_mcmc.display.canvas import BLUE, GREY, RED, axes, height_of, literal, places, sized
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData

_FEW_ROWS, _MOST_BARS = 30, 25


def _fitted(result: Result, model: str | None) -> CountModel:
    if "plot_fit" not in result.problem.data.response.plots:
        raise InputError("This plot is for events and counts. Use plot_misfit and plot_noise.")
    return cast(CountModel, result.problem.candidates.at_rows(result.model(model)))


def plot_fit(
    idata: InferenceData, model: str | None = None, top: int = 3, *, figure: Figure | None = None
) -> Figure:
    """Observed proportions or mean counts against a candidate's, by default the best one's.

    The rows are binned along its prediction, and along the `top` predictors by `misfit`. If the
    candidate is right, nine dots in ten lie inside its bars.
    """
    require_count("top", top)
    result = Result.of(idata)
    own, problem, counts = _fitted(result, model), result.problem, result.problem.data.counts
    simulated, ranking = own.simulated, misfit(result, model)
    reference = result.groups["reference_check"]["fitted"].to_numpy()
    along = [("the candidate's prediction", pd.Series(own.fitted.round(12)))]
    names = ranking.index[ranking["kind"] == "predictor"][:top]
    along += [(literal(name, 26), problem.frame[name]) for name in names]
    across = min(len(along), 4)
    down, tallest = -(-len(along) // across), max(height_of(name) for name, _ in along)
    figure, first = sized(figure, max(2.5 * across, 7), (2.6 + tallest) * down + 0.6), None
    for position, (name, values) in enumerate(along):
        codes, index = bins(
            values, 1 if result.rows <= _FEW_ROWS or counts.trials.min() > 9 else 20
        )
        totals = [counts.values, counts.trials * reference, counts.trials * own.fitted, *simulated]
        means = np.array([np.bincount(codes, v) for v in totals]) / np.bincount(
            codes, counts.trials
        )
        ax = axes(figure.add_subplot(down, across, position + 1, sharey=first), 0, 0)
        first, x, line = first or ax, places(ax, index), "-" if index.dtype.kind == "f" else "_"
        ax.vlines(x, *np.quantile(means[3:], [0.05, 0.95], axis=0), color=RED, alpha=0.3, lw=5)
        ax.plot(x, means[2], line, color=RED, markersize=12, label="candidate, with 90% bars")
        ax.plot(x, means[1], line, color=BLUE, markersize=12, label="reference")
        ax.plot(x, means[0], "o", color="black", markersize=3.5, label="observed")
        ax.set_xlabel(name)
        if position % across == 0:
            ax.set_ylabel(
                literal(f"{counts.words['average']} of {result.settings['response']}", 24)
            )
    assert first is not None
    figure.legend(
        *first.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def plot_counts(idata: InferenceData, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How many rows have each count, against a candidate's 90% range for that number.

    Large counts are grouped. The heights are on a square-root scale, which evens out their noise.
    """
    result = Result.of(idata)
    values, simulated = result.problem.data.y, _fitted(result, model).simulated
    low, high = np.quantile(values, [0.0, 0.99], method="nearest")
    edges, steps = np.arange(_MOST_BARS)[: int(high) + 1], np.arange(_MOST_BARS - 1)
    if high >= _MOST_BARS:  # bars that widen steadily
        rates = np.linspace(0, 1, 400)[:, None]
        options = low + np.pad(np.floor(np.exp(rates * steps)).cumsum(axis=1), [(0, 0), (1, 0)])
        edges = options[np.argmax(options[:, -1] >= high)]
        if low > (high - low) / 10:  # far from zero, they may as well be even
            edges = np.unique(np.linspace(low, high, _MOST_BARS).round())
    edges = np.union1d(0, edges[edges <= high])
    heights = np.array(
        [
            np.bincount(np.searchsorted(edges, v, "right") - 1, None, len(edges))
            for v in (values, *simulated)
        ]
    )
    ax, x = axes(ax, 7.5, 3.8), np.arange(len(edges))
    ax.bar(x, heights[0], color="0.8", edgecolor=GREY, linewidth=0.5, label="observed")
    ax.vlines(x, *np.quantile(heights[1:], [0.05, 0.95], axis=0), color=RED, linewidth=1.5)
    ax.plot(
        x, heights[1:].mean(axis=0), "o", color=RED, markersize=4, label="candidate, with 90% bars"
    )
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    labels = [
        f"{edge:,.0f}{'+' * int(step > 1)}"
        for edge, step in zip(edges, np.diff(edges, append=np.inf), strict=True)
    ]
    ax.set_xticks(x, labels, fontsize=8, rotation=60 if max(map(len, labels)) > 3 else 0)
    ax.set(ylim=(0, None), ylabel="rows", xlabel=literal(result.settings["response"], 60))
    ax.legend(frameon=False, fontsize=9)
    return ax
