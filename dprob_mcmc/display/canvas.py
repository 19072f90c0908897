"""What the plots share: axes, colours, and labels that stay plain text."""

import math
import textwrap
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from dprob_mcmc.display.printout import printable
from dprob_mcmc.support.arrays import Floats, spaced

ACROSS, _MOST_TICKS, _MANY_DOTS = 4, 14, 1000
BLUE, RED, GREY = "#1f5f9e", "#b5392c", "#6b6b6b"


def literal(text: object, width: int = 44) -> str:
    """A user's label: whole, wrapped, and safe from being read as mathematics."""
    return "\n".join(textwrap.wrap(printable(str(text)), width)).replace("$", r"\$")


def height_of(text: str) -> float:
    """The inches that a text's lines after the first take up."""
    return 0.17 * text.count("\n")


def sized(figure: Figure | None, width: float, height: float) -> Figure:
    """A new figure of this size in inches, or the given one resized."""
    if figure is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(width, height), layout="constrained")
    figure.set_size_inches(width, height)
    return figure


def axes(ax: Axes | None, width: float = 0, height: float = 0) -> Axes:
    """The given axes, or else those of a new figure of this size, with an open frame."""
    ax = ax or sized(None, width, height).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def grid_shape(count: int) -> tuple[int, int]:
    """How many rows and columns this many panels take."""
    return math.ceil(count / ACROSS), min(count, ACROSS)


def panel_figure(figure: Figure | None, names: list[str], width: float, height: float) -> Figure:
    """A figure that holds a panel of this size for each name, and a legend."""
    down, across = grid_shape(len(names))
    height += max(map(height_of, names))
    return sized(figure, max(width * across, 7), height * down + 0.6)


def panels(figure: FigureBase, names: list[str], ylabel: str) -> list[Axes]:
    """A grid of axes that share their y axis, with one name under each."""
    grid, (down, across) = list[Axes](), grid_shape(len(names))
    for place, name in enumerate(names):
        ax = axes(figure.add_subplot(down, across, place + 1, sharey=grid[0] if grid else None))
        ax.set(xlabel=name, ylabel="" if place % across else literal(ylabel, 24))
        grid.append(ax)
    return grid


def list_height(labels: Collection[object]) -> float:
    """Inches for a plot with one row for each label."""
    tallest = max((height_of(literal(label)) for label in labels), default=0)
    return 1.5 + max(0.33, 0.2 + tallest) * len(labels)


def list_axes(ax: Axes | None, width: float, labels: Collection[object], extra: float = 0) -> Axes:
    """Axes with one row for each label, from the top down. `extra` adds to a new one's height."""
    ax = axes(ax, width, list_height(labels) + extra)
    texts = [literal(label) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize=9)
    ax.set_ylim(max(len(texts), 1) - 0.4, -0.6)
    ax.grid(axis="y", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def places(ax: Axes, index: pd.Index) -> Any:
    """Where to draw along a predictor. A factor's levels become the ticks, or a few of many do."""
    if index.dtype.kind == "f":
        return index
    shown = spaced(len(index), _MOST_TICKS)
    labels = [literal(index[place], 18) for place in shown]
    is_crowded = len(labels) * max(map(len, labels)) > 24
    ax.set_xticks(
        shown, labels, rotation=60 * is_crowded, fontsize=8, ha="right" if is_crowded else "center"
    )
    ax.set_xlim(-0.5, len(index) - 0.5)
    return np.arange(len(index))


def _level_tick(names: dict[float, str], value: float, position: int | None) -> str:
    number = f"{(value := round(value, 9)):g}"
    name = names.get(value, number)
    return number if name == number else literal(f"{name} ({number})", 18)


def name_levels(grid: list[Axes], names: dict[float, str]) -> None:
    """Write each level's name beside its number, on the y axis at the left of some panels."""
    if not names:
        return
    for place, ax in enumerate(grid):
        ax.tick_params(labelleft=not place % ACROSS)
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(partial(_level_tick, names))


def jittered(codes: Any) -> Floats:
    """A factor's codes, spread out so that their dots do not cover each other."""
    return np.asarray(codes) + np.random.default_rng(0).uniform(-0.25, 0.25, len(codes))


def dots(ax: Axes, x: Floats, y: Floats) -> None:
    """Draw a dot for each row. Many are drawn fainter, and as an image, to keep a file small."""
    is_many = len(x) > _MANY_DOTS
    alpha = float(np.clip(8 / np.sqrt(len(x)), 0.12, 0.8))
    size = 1.5 if is_many else 3
    ax.plot(x, y, "o", color="0.3", markersize=size, alpha=alpha, mew=0, rasterized=is_many)
