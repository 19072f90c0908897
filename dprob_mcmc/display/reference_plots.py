"""Plots of the reference, and of the candidates against it."""

import json

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dprob_mcmc.checks.gap import gap_curves, misfit
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, GREY, RED, height_of, literal
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.compat import InferenceData


def plot_relevance(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot each predictor's bandwidth, shortest first. The reference bends most along a short one.

    The default reference holds the candidates' terms apart from its process. A long bandwidth then
    says that those terms are enough, and not that the predictor does nothing.
    """
    result = Result.of(idata)
    warped = result.problem.specification.warps
    names = np.array([f"{n} (warped)" if n in warped else n for n in result.problem.predictors])
    bandwidths = Hyperparameters.at(result.points).bandwidth
    quantiles = np.quantile(bandwidths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    order, rows = np.argsort(quantiles[2]), np.arange(len(names))
    low, lower, middle, upper, high = quantiles[:, order]
    ax = canvas.list_axes(ax, 8.5, names[order])
    ax.hlines(rows, low, high, color=BLUE, linewidth=1.2)
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=4)
    ax.plot(middle, rows, "o", color=BLUE, markerfacecolor="white", markeredgewidth=1.5)
    intervals = "\nwith 50% and 90% intervals" if result.is_mcmc else ""
    ax.set(xscale="log", xlim=(low.min() / 2, high.max() * 2))
    meaning = "bends more, beyond the terms" if result.problem.held else "is more relevant"
    ax.set_xlabel(f"bandwidth over the predictor's range (shorter {meaning}){intervals}")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high.max() < 100 * low.min() else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return ax


def plot_calibration(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot the test of the mean that `calibrate` has stored in `idata`.

    The histogram is of the test's statistic in data sets simulated from the candidate, and the red
    line is its value in the real data. Both are measured from the simulated median. A line far to
    the left of the histogram says that the candidate misses a pattern in the mean.
    """
    group = Result.of(idata).groups.get("calibration")
    if group is None:
        raise InputError("The result has no calibration. Call calibrate on it first.")
    title, middle = literal(group.attrs["model"], 70), float(group["simulated"].median())
    ax = canvas.axes(ax, 7, 3.2 + height_of(title))
    simulated, observed = group["simulated"].to_numpy() - middle, group.attrs["observed"] - middle
    span = min(simulated.min(), observed) - 0.1, max(simulated.max(), observed) + 0.1
    ax.hist(simulated, 50, range=span, color=BLUE, alpha=0.75, label="simulated from the model")
    p_value = json.loads(group.attrs["p_values"])["mean"]
    ax.axvline(observed, color=RED, linewidth=2, label=f"observed (p = {p_value:.2g})")
    ax.set_xlabel("fit of the mean, from the typical simulated one (lower is worse)")
    ax.set_ylabel("data sets")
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
    precision = np.minimum(near - exact, np.abs(exact) + 1e-12 * length)
    digits = np.ceil(-np.log10(precision)).astype(int)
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
    """Plot the reference's mean less a candidate's along the `top` predictors, with 90% bands.

    The first panel ranks predictors and pairs as `misfit` does, since an interaction does not show
    along any one predictor. The candidate is by default the best.
    """
    require_count("top", top)
    result = Result.of(idata)
    ranking, number = misfit(result, model, estimator=estimator), result.model(model, estimator)
    curves = gap_curves(result, number, list(ranking.index[ranking["kind"] == "predictor"][:top]))
    names, leading = [literal(name, 26) for name in curves], ranking.head(6)
    down, across = canvas.grid_shape(len(names))
    title = literal(f"Reference minus {result.problem.space.label(number)}", 70)
    heights = [canvas.list_height(leading["add"]) - 0.7, (2.3 + max(map(height_of, names))) * down]
    figure = canvas.sized(figure, max(2.4 * across, 7), sum(heights) + 0.5 + height_of(title))
    above, below = np.ravel(np.array(figure.subfigures(2, height_ratios=heights)))
    ax = canvas.list_axes(above.add_subplot(), 0, leading["add"])
    ax.barh(range(len(leading)), leading["share"], height=0.6, color=BLUE, alpha=0.75)
    ax.set(xlim=(0, 1), xlabel="share of the gap that the term explains")
    figure.suptitle(title, fontsize=11)
    scale = result.problem.data.response.words["linear predictor"]
    grid = canvas.panels(below, names, f"gap in {scale}{result.settings['response']}")
    for ax, (name, curve) in zip(grid, curves.items(), strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        along = canvas.places(ax, curve.index)
        if curve.index.dtype.kind == "f":
            rug = result.problem.frame[name].drop_duplicates().head(500)
            floor = np.full(len(rug), 0.02)
            ax.plot(rug, floor, "|", color=GREY, alpha=0.4, transform=ax.get_xaxis_transform())
        if curve.index.dtype.kind == "f" and len(curve) > 6:
            ax.fill_between(along, curve["lower"], curve["upper"], color=BLUE, alpha=0.2, lw=0)
            ax.plot(along, curve["gap"], color=BLUE)
        else:
            ax.vlines(along, curve["lower"], curve["upper"], color=BLUE)
            ax.plot(along, curve["gap"], "o", color=BLUE)
        if warp := result.problem.data.warps.get(result.problem.predictors.index(name)):
            _warp_axis(ax, warp, result.problem.frame[name].to_numpy())
            ax.set_xlabel(f"{literal(name, 26)} (warped)")
    return figure
