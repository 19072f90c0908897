"""Plots of the reference, and of the candidates against it."""

import json

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dprob_mcmc.checks.gap import gap_curves, misfit
from dprob_mcmc.display.canvas import (
    BLUE,
    GREY,
    RED,
    axes,
    height_of,
    label_rows,
    list_height,
    literal,
    places,
    sized,
)
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compat import InferenceData


def plot_relevance(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """The bandwidths, shortest first. The reference bends most along a short one.

    The default reference holds the candidates' terms apart from its process. A long bandwidth then
    says that those terms are enough, and not that the predictor does nothing.
    """
    result = Result.of(idata)
    warped = result.problem.specification.warps
    names = np.array([f"{n} (warped)" if n in warped else n for n in result.problem.predictors])
    quantiles = np.quantile(
        Hyperparameters.at(result.points).bandwidth, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    order, rows = np.argsort(quantiles[2]), np.arange(len(names))
    low, lower, middle, upper, high = quantiles[:, order]
    ax = axes(ax, 8.5, list_height(names))
    ax.hlines(rows, low, high, color=BLUE, linewidth=1.2)
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=4)
    ax.plot(middle, rows, "o", color=BLUE, markerfacecolor="white", markeredgewidth=1.5)
    label_rows(ax, names[order])
    intervals = "\nwith 50% and 90% intervals" if result.is_mcmc else ""
    ax.set(xscale="log", xlim=(low.min() / 2, high.max() * 2))
    meaning = "bends more, beyond the terms" if result.problem.held else "is more relevant"
    ax.set_xlabel(f"bandwidth over the predictor's range (shorter {meaning}){intervals}")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high.max() < 100 * low.min() else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return ax


def plot_calibration(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """The test of the mean: its observed statistic among the simulated ones, less their median."""
    group = Result.of(idata).groups.get("calibration")
    if group is None:
        raise InputError("The result has no calibration. Call calibrate on it first.")
    title, middle = literal(group.attrs["model"], 70), float(group["simulated"].median())
    ax = axes(ax, 7, 3.2 + height_of(title))
    simulated, observed = group["simulated"].to_numpy() - middle, group.attrs["observed"] - middle
    span = min(simulated.min(), observed) - 0.1, max(simulated.max(), observed) + 0.1
    ax.hist(
        simulated, bins=50, range=span, color=BLUE, alpha=0.75, label="simulated from the model"
    )
    p_value = json.loads(group.attrs["p_values"])["mean"]
    ax.axvline(observed, color=RED, linewidth=2, label=f"observed (p = {p_value:.2g})")
    ax.set(
        xlabel="fit of the mean, from the typical simulated one (lower is worse)",
        ylabel="data sets",
    )
    ax.set_title(title, fontsize=10)
    ax.legend(fontsize=9)
    return ax


def _warp_axis(ax: Axes, warp: Warp, values: Floats) -> None:
    """Spread the values out as the reference does, with round ticks in their own units."""
    low, length = values.min(), np.ptp(values)

    def inverse(places: Floats) -> Floats:
        return low + length * warp.inverse(np.clip(places, -1, 2))

    ax.set_xscale("function", functions=(lambda x: warp((x - low) / length), inverse))
    exact, near = (inverse(np.array([0.02, 0.34, 0.66, 0.98]) + step) for step in (0, 0.05))
    digits = np.ceil(-np.log10(np.minimum(near - exact, np.abs(exact) + 1e-12 * length))).astype(
        int
    )
    ticks = [round(value, places) for value, places in zip(exact, digits, strict=True)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlim(*inverse(np.array([-0.04, 1.04])))


def plot_misfit(
    idata: InferenceData,
    model: str | None = None,
    top: int = 8,
    *,
    estimator: int = 1,
    figure: Figure | None = None,
) -> Figure:
    """The reference's mean less a candidate's along the `top` predictors, with 90% bands.

    The first panel ranks predictors and pairs as `misfit` does, since an interaction does not show
    along any one predictor. The candidate is by default the best.
    """
    require_count("top", top)
    result = Result.of(idata)
    ranking, number = misfit(result, model, estimator=estimator), result.model(model, estimator)
    curves = gap_curves(result, number, list(ranking.index[ranking["kind"] == "predictor"][:top]))
    across = min(len(curves), 4)
    down, leading = -(-len(curves) // across), ranking.head(6)
    title = literal(f"Reference minus {result.problem.space.label(number)}", 70)
    panel = 2.3 + max(height_of(literal(name, 26)) for name in curves)
    heights = [list_height(leading["add"]) - 0.7, panel * down]
    figure = sized(figure, max(2.4 * across, 7), sum(heights) + 0.5 + height_of(title))
    above, below = np.ravel(np.array(figure.subfigures(2, height_ratios=heights)))
    ax = axes(above.add_subplot(), 0, 0)
    ax.barh(range(len(leading)), leading["share"], height=0.6, color=BLUE, alpha=0.75)
    label_rows(ax, leading["add"])
    ax.set(xlim=(0, 1), xlabel="share of the gap that the term explains")
    figure.suptitle(title, fontsize=11)
    scale, first = result.problem.data.response.words["linear predictor"], None
    for position, (name, curve) in enumerate(curves.items()):
        ax = axes(below.add_subplot(down, across, position + 1, sharey=first), 0, 0)
        first = first or ax
        ax.axhline(0, color=GREY, linewidth=0.8)
        if curve.index.dtype.kind == "f":
            values = result.problem.frame[name].drop_duplicates().head(500)
            ax.plot(
                values,
                np.full(len(values), 0.02),
                "|",
                color=GREY,
                alpha=0.4,
                transform=ax.get_xaxis_transform(),
            )
        if curve.index.dtype.kind == "f" and len(curve) > 6:
            ax.fill_between(
                curve.index, curve["lower"], curve["upper"], color=BLUE, alpha=0.2, linewidth=0
            )
            ax.plot(curve.index, curve["gap"], color=BLUE)
        else:
            along = places(ax, curve.index)
            ax.vlines(along, curve["lower"], curve["upper"], color=BLUE)
            ax.plot(along, curve["gap"], "o", color=BLUE)
        ax.set_xlabel(literal(name, 26))
        if warp := result.problem.data.warps.get(result.problem.predictors.index(name)):
            _warp_axis(ax, warp, result.problem.frame[name].to_numpy())
            ax.set_xlabel(f"{literal(name, 26)} (warped)")
        if position % across == 0:
            ax.set_ylabel(literal(f"gap in {scale}{result.settings['response']}", 24))
    return figure
