"""Each coefficient's posterior, averaged over the models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.display.canvas import ACROSS, BLUE, RED, axes, grid_shape, height_of, literal, sized
from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.results.coefficients import coefficients
from dprob_mcmc.results.prediction import ensemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData


def _panels(figure: Figure | None, labels: list[str]) -> tuple[Figure, list[Axes]]:
    names = [literal(label, 26) for label in labels]
    down, across = grid_shape(len(names))
    figure = sized(figure, max(2.3 * across, 5), (1.8 + max(map(height_of, names))) * down + 0.2)
    panels = [axes(figure.add_subplot(down, across, i + 1)) for i in range(len(names))]
    for ax, name in zip(panels, names, strict=True):
        ax.set_xlabel(name)
        ax.locator_params(axis="x", nbins=3)
    return figure, panels


def _of_one_model(result: Result, label: str, top: int, figure: Figure | None) -> Figure:
    """Draw the intervals of a candidate that is known by its draws, and so has no density."""
    half, most = (coefficients(result, label, level=level).head(top) for level in (0.5, 0.9))
    if most.empty:
        raise InputError(f"The candidate {label!r} has no parameters to draw.")
    figure, panels = _panels(figure, list(most.index))
    for place, ax in enumerate(panels):
        for table, width in ((most, 1.5), (half, 5)):
            ax.hlines(0, *table.iloc[place][["lower", "upper"]], color=BLUE, linewidth=width)
        ax.plot(most["mean"].iloc[place], 0, "o", color=BLUE, markerfacecolor="white")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    figure.suptitle(literal(f"{label}: means, with 50% and 90% intervals", 60), fontsize=10)
    return figure


def plot_coefficients(
    idata: InferenceData,
    top: int = 12,
    *,
    using: str = "average",
    weights: str | pd.Series | None = None,
    estimator: int = 1,
    figure: Figure | None = None,
) -> Figure:
    """Plot the averaged posterior of the `top` coefficients that are likeliest to be in the model.

    The bar at zero is the weight of the models without the coefficient. The curve is its density in
    the others, and is as high as their weight. The other arguments are those of `predict`.

    Candidates of different kinds or scales have no average, so name one in `using`. Its first `top`
    parameters are then drawn as intervals.
    """
    require_count("top", top)
    result = Result.of(idata)
    problem = result.problem
    models, shares = problem.candidates.in_use(*ensemble(result, using, weights, estimator))
    if len(models) == 1 and models[0] in problem.candidates.tabulated:
        return _of_one_model(result, problem.space.label(models[0]), top, figure)
    posterior = problem.candidates.coefficients(models, shares, 0.9)
    has_it = np.zeros(posterior.centres.shape, dtype=bool)
    for place, model in enumerate(models):
        has_it[problem.candidates.estimable(model), place] = True
    chances = (has_it @ shares).clip(max=1)
    ranked = np.argsort(-chances.round(9), kind="stable")
    order = [column for column in ranked if column and chances[column]][:top] or [0]
    figure, panels = _panels(figure, [problem.columns.names[column] for column in order])
    for place, (column, ax) in enumerate(zip(order, panels, strict=True)):
        has, masses = has_it[column], shares[has_it[column]]
        centres, sds = posterior.centres[column, has], np.sqrt(posterior.variances[column, has])
        middle = np.average(centres, weights=masses)
        reach = 4 * np.sqrt(np.average(sds**2 + (centres - middle) ** 2, weights=masses))
        x = np.linspace(middle - reach, middle + reach, 241)
        density = np.exp(posterior.log_density(has, (x[:, None] - centres) / sds)) @ (masses / sds)
        ax.fill_between(x, density * chances[column] / density.max(), color=BLUE, alpha=0.45, lw=0)
        ax.vlines(0, 0, 1 - chances[column], color=RED, linewidth=3)
        ax.set(ylim=(0, 1.02), yticks=[0, 0.5, 1], ylabel="" if place % ACROSS else "probability")
    return figure
