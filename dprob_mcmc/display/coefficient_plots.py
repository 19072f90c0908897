"""Each coefficient's posterior, averaged over the models."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dprob_mcmc.display.canvas import BLUE, RED, axes, height_of, literal, sized
from dprob_mcmc.errors import require_count
from dprob_mcmc.results.prediction import ensemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData


def plot_coefficients(
    idata: InferenceData,
    top: int = 12,
    *,
    weights: str | pd.Series | None = None,
    estimator: int = 1,
    figure: Figure | None = None,
) -> Figure:
    """The averaged posterior of the `top` coefficients that are likeliest to be in the model.

    The bar at zero is the weight of the models without the coefficient. The curve is its density in
    the others, and is as high as their weight. The other arguments are those of `predict`.
    """
    require_count("top", top)
    result = Result.of(idata)
    problem, (models, shares) = result.problem, ensemble(result, "average", weights, estimator)
    found = problem.candidates.coefficients(models, shares, 0.9)
    has_it = np.zeros(found.centres.shape, dtype=bool)
    for place, model in enumerate(models):
        has_it[
            np.setdiff1d(problem.space.columns(model), problem.candidates.fit(model).aliased), place
        ] = True
    chances = (has_it @ shares).clip(max=1)
    order = [c for c in np.argsort(-chances.round(9), kind="stable") if c and chances[c]][:top] or [
        0
    ]
    names, across = [literal(problem.columns.names[c], 26) for c in order], min(len(order), 4)
    down = -(-len(order) // across)
    figure = sized(figure, max(2.3 * across, 5), (1.8 + max(map(height_of, names))) * down + 0.2)
    for place, (column, name) in enumerate(zip(order, names, strict=True)):
        own = has_it[column]
        centres, sds, masses = (
            found.centres[column, own],
            np.sqrt(found.variances[column, own]),
            shares[own],
        )
        middle = np.average(centres, weights=masses)
        reach = 4 * np.sqrt(np.average(sds**2 + (centres - middle) ** 2, weights=masses))
        grid = np.linspace(middle - reach, middle + reach, 241)
        density = np.exp(found.log_density(own, (grid[:, None] - centres) / sds)) @ (masses / sds)
        ax = axes(figure.add_subplot(down, across, place + 1), 0, 0)
        ax.fill_between(
            grid, density * chances[column] / density.max(), color=BLUE, alpha=0.45, linewidth=0
        )
        ax.vlines(0, 0, 1 - chances[column], color=RED, linewidth=3)
        ax.set(
            ylim=(0, 1.02),
            yticks=[0, 0.5, 1],
            xlabel=name,
            ylabel="" if place % across else "probability",
        )
        ax.locator_params(axis="x", nbins=3)
    return figure
