"""Plots of the reference's noise against a candidate's."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.checks.noise import FITTED, GRID, NoiseSummary
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, GREY, RED, literal
from dprob_mcmc.errors import require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData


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
