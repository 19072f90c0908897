"""`plot_check`: the usual pictures of one model's residuals, in one figure."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betainc, betaincinv, ndtri

from dprob_mcmc.checks.case import REACH, Case
from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.noise import bins
from dprob_mcmc.checks.rows import RowChecks
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, GREY, RED, literal
from dprob_mcmc.errors import require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compat import InferenceData

_ACROSS, _LABELLED, _ROWS_PER_BIN = 3, 3, 12
_RANKS, _SIMULATIONS = 120, 2000


def simultaneous_band(count: int, level: float = 0.95) -> tuple[Ints, Floats]:
    """Some ranks, and ends that hold all those order statistics of standard normals together.

    Each rank has the same chance of leaving the band.
    """
    half = np.geomspace(1, (count + 1) / 2, _RANKS // 2).round().astype(int)
    ranks = np.union1d(half, count + 1 - half)
    gaps = np.diff([0, *ranks, count + 1])
    sums = np.random.default_rng(0).gamma(gaps, size=(_SIMULATIONS, len(gaps))).cumsum(axis=1)
    chances = betainc(ranks, count + 1 - ranks, sums[:, :-1] / sums[:, -1:])
    local = np.quantile(np.minimum(chances, 1 - chances).min(axis=1), 1 - level)
    return ranks, ndtri(betaincinv(ranks, count + 1 - ranks, np.array([[local], [1 - local]])))


def _titled(ax: Axes, title: str, hint: str, xlabel: str, ylabel: str) -> None:
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold", pad=15)
    ax.text(0, 1.025, hint, transform=ax.transAxes, fontsize=8, color=GREY)
    ax.set_xlabel(literal(xlabel, 30), fontsize=9)
    ax.set_ylabel(literal(ylabel, 30), fontsize=9)
    ax.tick_params(labelsize=8)


def _mark(ax: Axes, rows: RowChecks, places: Ints, x: Floats, y: Floats) -> None:
    """Colour these rows, and name the first few."""
    ax.plot(x[places], y[places], "o", color=RED, markersize=3.5)
    middle = np.mean(ax.get_xlim())
    for turn, place in enumerate(places[:_LABELLED]):
        is_right = x[place] > middle
        ax.annotate(
            literal(rows.case.result.problem.frame.index[place], 18),
            (x[place], y[place]),
            (-4 if is_right else 4, 3 - 9 * (turn % 2)),
            textcoords="offset points",
            ha="right" if is_right else "left",
            va="top",
            fontsize=7.5,
            color=RED,
        )


def _data(ax: Axes, rows: RowChecks) -> None:
    """Along the predictor if there is one number alone, and otherwise along the fitted value."""
    problem, fitted = rows.case.result.problem, rows.fitted
    response, name = problem.data.response, "fitted value"
    observed, x = problem.observed, fitted
    is_plain = not (np.ptp(response.offset) or problem.data.structure)
    if len(problem.predictors) == 1 and not problem.data.is_factor[0] and is_plain:
        name, x = problem.predictors[0], problem.frame[problem.predictors[0]].to_numpy()
    canvas.dots(ax, x, observed)
    canvas.name_levels([ax], response.level_names)
    ax.plot(np.sort(x), fitted[np.argsort(x)], color=RED, linewidth=1.3)
    codes = bins(pd.Series(x.round(12)), _ROWS_PER_BIN)[0]
    means = (np.bincount(codes, values) / np.bincount(codes) for values in (x, observed))
    ax.plot(*means, "o", color=BLUE, markersize=4)
    _mark(ax, rows, rows.outliers, x, observed)
    _titled(
        ax, "The data and the fit", "Blue means should follow the line", name, problem.scaling.name
    )


def _quantiles(ax: Axes, rows: RowChecks) -> None:
    count = int(np.isfinite(rows.residuals).sum())
    expected = ndtri((np.argsort(np.argsort(rows.residuals)) + 0.5).clip(max=count - 0.5) / count)
    ranks, ends = simultaneous_band(count)
    middles = ndtri((ranks - 0.5) / count)
    ax.fill_between(middles, *ends, color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(middles, middles, color=RED, linewidth=1)
    canvas.dots(ax, expected, rows.residuals)
    _mark(ax, rows, rows.outliers, expected, rows.residuals)
    hint = "All should lie in the 95% band"
    _titled(ax, "The distribution", hint, "normal quantile", "quantile residual")


def _influence(ax: Axes, rows: RowChecks) -> None:
    leverage, influence = rows.case.fitted.leverage, rows.influence
    canvas.dots(ax, leverage, influence)
    order = np.argsort(-np.nan_to_num(influence))
    ax.set_xlim(left=0)
    _mark(ax, rows, order[: max(int((influence > 1).sum()), 1)], leverage, influence)
    if np.nanmax(influence) > 0.5:
        ax.axhline(1, color=RED, linestyle="--", linewidth=0.8)
    _titled(ax, "Influence", "A row above 1 moves the fit far", "leverage", "Cook's distance")


def _along(ax: Axes, rows: RowChecks, name: str, values: pd.Series) -> None:
    """The residuals along some values, with their bins' means and two standard errors."""
    codes, index = bins(values, _ROWS_PER_BIN)
    centres, residuals = np.asarray(canvas.places(ax, index), float), rows.residuals
    x = canvas.jittered(codes) if is_factor(values) else values.to_numpy()
    canvas.dots(ax, x, residuals)
    for height, style in ((0, "-"), (REACH, ":"), (-REACH, ":")):
        ax.axhline(height, color=RED, linestyle=style, linewidth=1)
    counts = np.bincount(codes, np.isfinite(residuals))
    counts = np.where(counts > 0, counts, np.nan)
    means = np.bincount(codes, np.nan_to_num(residuals)) / counts
    style = "o" if is_factor(values) else "o-"
    ax.errorbar(centres, means, 2 / np.sqrt(counts), fmt=style, color=BLUE, markersize=3.5, lw=1)
    _mark(ax, rows, rows.outliers, x, residuals)
    hint = "Look for a trend or a funnel"
    _titled(ax, "Residuals", hint, name, "quantile residual")


def _unevenness(rows: RowChecks, name: str) -> float:
    """How far the residuals' size differs between the bins of a predictor, in standard errors."""
    codes = bins(rows.case.result.problem.frame[name])[0]
    sizes, counts = np.abs(np.nan_to_num(rows.residuals)), np.bincount(codes)
    between = counts @ (np.bincount(codes, sizes) / counts - sizes.mean()) ** 2 / sizes.var()
    return float((between - len(counts) + 1) / np.sqrt(2 * len(counts)))


def plot_check(
    idata: InferenceData, model: str | None = None, top: int = 2, *, figure: Figure | None = None
) -> Figure:
    """Plot a candidate's fit and residuals, by default the best one's, with what to look for.

    The panels are the data with the fit, a QQ plot with a simultaneous 95% band, each row's
    influence, and the quantile residuals against the fitted values and the `top` predictors by
    `misfit`, or by how their size changes if only the noise is at fault. Nine residuals in ten
    should lie between the dotted lines. Outliers are red, and are named by the data's index.
    """
    require_count("top", top)
    result = Result.of(idata)
    rows, ranking = RowChecks(Case(result, result.model(model))), misfit(result, model)
    ranked = [*ranking.index[ranking["kind"] == "predictor"], *result.problem.predictors]
    if rows.case.faults and "mean" not in rows.case.faults:
        ranked.sort(key=lambda name: -_unevenness(rows, name))
    along = [("fitted value", pd.Series(rows.fitted.round(12)))]
    along += [(name, result.problem.frame[name]) for name in list(dict.fromkeys(ranked))[:top]]
    down = 1 + -(-len(along) // _ACROSS)
    figure = canvas.sized(figure, 9.6, 3.1 * down)
    grid = [canvas.axes(figure.add_subplot(down, _ACROSS, i + 1)) for i in range(3 + len(along))]
    for draw, ax in zip((_data, _quantiles, _influence), grid, strict=False):
        draw(ax, rows)
    for (name, values), ax in zip(along, grid[3:], strict=True):
        _along(ax, rows, name, values)
    return figure
