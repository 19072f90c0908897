"""What the plots share: axes, colours, and labels that stay plain text."""

import textwrap
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.display.printout import printable
from dprob_mcmc.support.arrays import spaced

_MOST_TICKS = 14
BLUE, RED, GREY = "#1f5f9e", "#b5392c", "#6b6b6b"


def literal(text: object, width: int = 44) -> str:
    """A user's label: whole, wrapped, and safe from being read as mathematics."""
    return "\n".join(textwrap.wrap(printable(str(text)), width)).replace("$", r"\$")


def height_of(text: str) -> float:
    """Inches for the lines past the first."""
    return 0.17 * text.count("\n")


def sized(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(width, height), layout="constrained")
    figure.set_size_inches(width, height)
    return figure


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    ax = ax or sized(None, width, height).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def list_height(labels: Collection[object]) -> float:
    """Inches for a plot with one row for each label."""
    tallest = max((height_of(literal(label)) for label in labels), default=0)
    return 1.5 + max(0.33, 0.2 + tallest) * len(labels)


def label_rows(ax: Axes, labels: Iterable[object]) -> None:
    texts = [literal(label) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize=9)
    ax.set_ylim(max(len(texts), 1) - 0.4, -0.6)
    ax.grid(axis="y", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def places(ax: Axes, index: pd.Index) -> Any:
    """Where to draw along a predictor. A factor's levels become the ticks, or a few of many do."""
    if index.dtype.kind == "f":
        return index
    shown = spaced(len(index), _MOST_TICKS)
    labels = [literal(index[place], 18) for place in shown]
    ax.set_xticks(shown, labels, rotation=60, fontsize=8, ha="right")
    ax.set_xlim(-0.5, len(index) - 0.5)
    return np.arange(len(index))
