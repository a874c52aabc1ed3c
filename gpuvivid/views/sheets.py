"""Figures of several panels: ratings against predictions, and two sets' distributions."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.views.set_comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "#4c5a9e"
_RED = "#d1495b"
_SET_COLORS = (_BLUE, _RED)
_PANEL_INCHES = 3.0
_MAX_COLUMNS = 4
_BAR_HEIGHT = 0.4


class RatingPanel(NamedTuple):
    """One measure's predictions, under a title that says how well they match the ratings."""

    measure: str
    predictions: Array
    title: str


def _add_panels(figure: "Figure", count: int) -> list["Axes"]:
    """Size the figure for a grid of `count` panels, and return their axes."""
    columns = min(count, _MAX_COLUMNS)
    rows = math.ceil(count / _MAX_COLUMNS)
    figure.set_size_inches(_PANEL_INCHES * max(columns, 1.6), _PANEL_INCHES * max(rows, 1.2))
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def plot_ratings(
    figure: "Figure", panels: Sequence[RatingPanel], ratings: Array, colors: Array | None = None
) -> None:
    """Draw a scatter plot of the ratings against each panel's predictions.

    With `colors`, each point has its rated colour, and the line that STRESS measures from is drawn.
    """
    for ax, panel in zip(_add_panels(figure, len(panels)), panels):
        predicted = panel.predictions
        if colors is None:
            ax.scatter(predicted, ratings, s=9, c=_BLUE, alpha=0.5, linewidths=0)
        else:
            ax.scatter(
                predicted, ratings, s=24, c=colors.clip(0, 1), edgecolors="0.3", linewidths=0.4
            )
            slope = predicted @ ratings / max(predicted @ predicted, 1e-30)
            ax.axline((0, 0), slope=slope, color="0.5", linewidth=0.8, zorder=0)
        ax.set(xlabel=panel.measure, ylabel="rating")
        ax.set_title(panel.title, fontsize=10)


def _draw_distributions(ax: "Axes", sets: tuple[Array, Array]) -> None:
    bins = int(np.clip(min(map(len, sets)) ** 0.5, 8, 60))
    edges = np.histogram_bin_edges(np.concatenate(sets), bins)
    for values, color in zip(sets, _SET_COLORS):
        counts, _ = np.histogram(values, edges)
        ax.stairs(100 * counts / len(values), edges, fill=True, color=color, alpha=0.45)
        ax.axvline(values.mean(), color=color, linewidth=1)


def plot_sets(figure: "Figure", comparison: Comparison, names: tuple[str, str]) -> None:
    """Draw two sets' distributions of each measure, and their shares of each flag."""
    *measure_axes, flag_ax = _add_panels(figure, len(comparison.changes) + 1)
    for ax, change in zip(measure_axes, comparison.changes):
        _draw_distributions(ax, comparison.values[change.measure])
        ax.set(xlabel=change.measure, ylabel="% of files")
        ax.set_title(f"shift {change.change:+.3g}, distance {change.distance:.3g}", fontsize=10)
    places = np.arange(len(comparison.flags))
    for side, (letter, name, color) in enumerate(zip("AB", names, _SET_COLORS)):
        percents = [100 * (shares[side] or 0) for shares in comparison.flags.values()]
        centers = places + _BAR_HEIGHT * (side - 0.5)
        flag_ax.barh(centers, percents, _BAR_HEIGHT, color=color, label=f"{letter}: {name}")
    flag_ax.set(yticks=places, yticklabels=list(comparison.flags), xlabel="% of files")
    flag_ax.invert_yaxis()
    for text in figure.legend(loc="outside upper center", ncols=2, frameon=False).get_texts():
        text.set_parse_math(False)
