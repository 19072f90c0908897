"""What the plots share: axes, colours, and labels that stay plain text."""

import textwrap
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dprob_mcmc.display.printout import shorten

BLUE, RED, GREY = "#1f5f9e", "#b5392c", "#6b6b6b"


def literal(text: object, width: int = 44, lines: int = 2) -> str:
    """A user's label, wrapped, and safe from being read as mathematics."""
    wrapped = textwrap.wrap(shorten(str(text), width * lines - 8 * (lines - 1)), width)
    return "\n".join(wrapped).replace("$", r"\$")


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


def list_height(rows: int) -> float:
    """Inches for a plot with one labelled row for each item."""
    return 1.5 + 0.33 * rows


def label_rows(ax: Axes, labels: Iterable[object]) -> None:
    texts = [literal(label) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize=9)
    ax.set_ylim(max(len(texts), 1) - 0.4, -0.6)
    ax.grid(axis="y", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
