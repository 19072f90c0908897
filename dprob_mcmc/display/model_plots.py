"""Plots of the candidates. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from dprob_mcmc.display.canvas import BLUE, GREY, RED, axes, height_of, list_axes, literal
from dprob_mcmc.errors import require_choice, require_count
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import EVIDENCE, classical_weights, ranked_terms, summary
from dprob_mcmc.support.compat import InferenceData

_BAND_COLOURS = ("#f6d5d0", "#fbe6c9", "#fdf6cf", "#dcefd9")


def _papers_bands(ax: Axes, left: float, right: float) -> None:
    edges = [left, *np.log(list(EVIDENCE.values())[:-1]), right]
    for start, stop, colour in zip(edges, edges[1:], _BAND_COLOURS, strict=False):
        ax.axvspan(start, stop, color=colour, linewidth=0, zorder=0)
    ax.set_xlim(left, right)
    patches = [Patch(color=c, label=text) for c, text in zip(_BAND_COLOURS, EVIDENCE, strict=True)]
    title = "The paper's scale of evidence for lack of fit"
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4}
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
    ax.legend(handles=patches, title=title, columnspacing=1, **place, **style)


def plot_dprob(
    idata: InferenceData,
    top: int = 10,
    *,
    estimator: int = 1,
    evidence: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the `top` models' log D-probabilities, with 90% intervals.

    `evidence` adds the paper's bands for the evidence of lack of fit, which condemn true models.
    """
    require_count("top", top)
    require_choice("evidence", evidence, (False, True))
    table = summary(idata, estimator).head(top)
    ax, rows = list_axes(ax, 9, table.index, 0.5 * evidence), np.arange(len(table))
    centre = table["log_dprob"]
    lower, upper = table.get("log_dprob_lower", centre), table.get("log_dprob_upper", centre)
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=1.8)
    ax.plot(centre, rows, "o", color=BLUE)
    ax.grid(False, axis="y")
    weights = ax.secondary_yaxis("right")
    weights.set_yticks(rows, [f"{weight:.3f}" for weight in table["weight"]], fontsize=9)
    weights.set_ylabel("weight")
    interval = ", with 90% interval" if "log_dprob_lower" in table else ""
    ax.set_xlabel(f"log D-probability (estimator {estimator}){interval}")
    if evidence:
        _papers_bands(ax, min(lower.min() * 1.06, -7), max(upper.max(), 0))
    return ax


def plot_inclusion(idata: InferenceData, *, estimator: int = 1, ax: Axes | None = None) -> Axes:
    """Plot each term's inclusion probability, with its 90% interval and a mark at its prior."""
    table = ranked_terms(idata, estimator)
    ax, rows = list_axes(ax, 7, table.index), np.arange(len(table))
    ax.barh(rows, table["probability"], height=0.6, color=BLUE, alpha=0.75)
    ax.plot(table["prior"], rows, "|", color=RED, markersize=14, markeredgewidth=2, clip_on=False)
    if "sd" in table:
        ax.hlines(rows, table["lower"], table["upper"], color="black", linewidth=1.4)
    interval = ", with 90% interval" if "sd" in table else ""
    ax.set(xlim=(0, 1), xlabel=f"inclusion probability{interval} (red: prior)")
    return ax


def plot_model_space(
    idata: InferenceData, top: int = 40, *, estimator: int = 1, ax: Axes | None = None
) -> Axes:
    """Plot which terms the `top` models have. Each model is a column as wide as its weight."""
    require_count("top", top)
    table = summary(idata, estimator).head(top)
    terms = ranked_terms(idata, estimator).index
    scores = Result.of(idata).groups["scores"]
    has_term = scores["has_term"].sel(model=list(table.index), term=list(terms))
    ax = list_axes(ax, 9, terms)
    edges = np.append(0, table["weight"].cumsum())
    if len(terms):
        rows, cells = np.arange(len(terms) + 1) - 0.5, has_term.to_numpy().T
        colours, width = ListedColormap(["#e9e9e9", BLUE]), 0.6 if len(table) <= 60 else 0.1
        ax.pcolormesh(
            edges, rows, cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=width
        )
    ax.set_xlim(0, edges[-1])
    ax.set_xlabel(f"cumulative weight of the best {len(table)} models (dark: has the term)")
    return ax


def plot_weights(
    idata: InferenceData,
    x: str | int | pd.Series | None = None,
    y: str | int | pd.Series = 1,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot one weighting of the candidates against another.

    Each of `x` and `y` is an estimator (1 or 2), a method of `classical_weights`, or a Series.
    Left out, `x` is "hyper_g", or "bic" for events and counts.
    """
    x = Result.of(idata).problem.candidates.rivals[0] if x is None else x

    def resolve(choice: str | int | pd.Series) -> pd.Series:
        if isinstance(choice, pd.Series):
            return choice.rename(choice.name or "weight")
        if isinstance(choice, str):
            return classical_weights(idata, choice).rename(f"{choice} weight")
        return summary(idata, choice)["weight"].rename(f"D-probability weight, estimator {choice}")

    across, up = resolve(x).align(resolve(y), join="inner")
    favourites = dict.fromkeys([up.idxmax(), across.idxmax()] if len(up) else [])
    ax = axes(ax, 6, 5 + sum(height_of(literal(label)) for label in favourites))
    top = 1.06 * max(across.max(), up.max(), 1e-12) if len(up) else 1
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(across, up, "o", color=BLUE, alpha=0.55, markersize=5, clip_on=False)
    handles = [
        ax.plot(across[label], up[label], marker, color=RED, markersize=8, clip_on=False)[0]
        for label, marker in zip(favourites, "^s", strict=False)
    ]
    labels = map(literal, favourites)
    ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
    ax.set(xlim=(0, top), ylim=(0, top), xlabel=literal(across.name), ylabel=literal(up.name))
    return ax
