"""Plots of the reference's noise against a candidate's."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.checks.noise import FITTED, GRID, NoiseSummary
from dprob_mcmc.display.canvas import BLUE, GREY, RED, axes, height_of, literal, places, sized
from dprob_mcmc.errors import require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData


def plot_spread(
    idata: InferenceData, model: str | None = None, top: int = 8, *, figure: Figure | None = None
) -> Figure:
    """The noise's standard deviation along the `top` predictors, against a candidate's.

    The rows are binned. The line and its 90% band are the reference's, the dots are from its
    residuals, and the dashes are the candidate's, by default the best one's.
    """
    require_count("top", top)
    result = Result.of(idata)
    variance = result.problem.candidates.at_rows(result.model(model)).variances
    tables = list(NoiseSummary.of(result).spreads(candidate=variance).items())[:top]
    names = ["fitted value" if name is FITTED else literal(name, 26) for name, _ in tables]
    across = min(len(tables), 4)
    down = -(-len(tables) // across)
    figure = sized(figure, max(2.4 * across, 7), (2.4 + max(map(height_of, names))) * down + 0.6)
    first = None
    for position, (name, (_, table)) in enumerate(zip(names, tables, strict=True)):
        ax = axes(figure.add_subplot(down, across, position + 1, sharey=first), 0, 0)
        first, along = first or ax, places(ax, table.index)
        if table.index.dtype.kind == "f" and len(table) > 2:
            ax.fill_between(
                along, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0
            )
            ax.plot(along, table["sd"], color=BLUE, label="reference")
        else:
            ax.vlines(along, table["lower"], table["upper"], color=BLUE)
            ax.plot(along, table["sd"], "_", color=BLUE, markersize=12, label="reference")
        ax.plot(along, table["residuals"], "o", color=GREY, markersize=3.5, label="its residuals")
        ax.plot(along, table["candidate"], "--", color=RED, label="candidate")
        ax.set_xlabel(name)
        if position % across == 0:
            ax.set_ylabel(literal(f"sd of {result.settings['response']}", 24))
    assert first is not None
    first.set_ylim(0, 1.05 * max(table.to_numpy().max() for _, table in tables))
    handles, labels = first.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_noise(idata: InferenceData, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The shape of the reference's noise, with a 90% band, against a candidate's or the best one's.

    Each row's noise is over its own standard deviation, so unequal variance does not show here. If
    the shape changes along a predictor, its two halves are drawn too.
    """
    result = Result.of(idata)
    noise, ax = NoiseSummary.of(result), axes(ax, 7, 3.8)
    residuals = result.groups["reference_check"]["standardised_residual"].to_numpy()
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
            ax.plot(
                GRID, half, style, color="black", linewidth=1, label=literal(f"{side} {name}", 20)
            )
    ax.set(xlim=(GRID[0], GRID[-1]), ylim=(0, None), ylabel="density")
    ax.set_xlabel("noise, in standard deviations")
    handles, labels = ax.get_legend_handles_labels()
    order = [1, 0, *range(2, len(handles))]
    ax.legend([handles[i] for i in order], [labels[i] for i in order], frameon=False, fontsize=9)
    return ax
