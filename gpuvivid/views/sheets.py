"""Figures of several panels: ratings against predictions, and two sets' distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.views.set_comparison import Comparison

_INKS, _PANEL, _ACROSS = ("#4c5a9e", "#d1495b"), 3.0, 4


def _panels(figure: Any, count: int) -> list[Any]:
    across, down = min(count, _ACROSS), -(-count // _ACROSS)
    figure.set_size_inches(_PANEL * max(across, 1.6), _PANEL * max(down, 1.2))
    axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def plot_ratings(
    figure: Any, panels: Mapping[str, tuple[Array, str]], visual: Array, colors: Array | None = None
) -> None:
    """Each panel has a measure's predictions and its verdict. Rated colours are drawn as they are,
    with the line through the origin that STRESS measures from."""
    for ax, (name, (predicted, verdict)) in zip(_panels(figure, len(panels)), panels.items()):
        if colors is None:
            ax.scatter(predicted, visual, 9, _INKS[0], alpha=0.5, linewidths=0)
        else:
            ax.scatter(predicted, visual, 24, colors.clip(0, 1), edgecolors="0.3", linewidths=0.4)
            slope = predicted @ visual / max(predicted @ predicted, 1e-30)
            ax.axline((0, 0), slope=slope, color="0.5", linewidth=0.8, zorder=0)
        ax.set(xlabel=name, ylabel="rating")
        ax.set_title(verdict, fontsize=10)


def plot_sets(figure: Any, comparison: Comparison, names: tuple[str, str]) -> None:
    *axes, last = _panels(figure, len(comparison.changes) + 1)
    for ax, change in zip(axes, comparison.changes):
        sets = comparison.values[change.measure]
        edges = np.histogram_bin_edges(
            np.concatenate(sets), int(np.clip(min(map(len, sets)) ** 0.5, 8, 60))
        )
        for values, ink in zip(sets, _INKS):
            ax.stairs(
                100 * np.histogram(values, edges)[0] / len(values),
                edges,
                fill=True,
                color=ink,
                alpha=0.45,
            )
            ax.axvline(values.mean(), color=ink, linewidth=1)
        ax.set(xlabel=change.measure, ylabel="% of files")
        ax.set_title(f"shift {change.change:+.3g}, distance {change.distance:.3g}", fontsize=10)
    places = np.arange(len(comparison.flags))
    for side, (name, ink) in enumerate(zip(names, _INKS)):
        shares = [100 * (pair[side] or 0) for pair in comparison.flags.values()]
        last.barh(places + 0.4 * side - 0.2, shares, 0.4, color=ink, label=f"{'AB'[side]}: {name}")
    last.set(yticks=places, yticklabels=list(comparison.flags), xlabel="% of files")
    last.invert_yaxis()
    for text in figure.legend(loc="outside upper center", ncols=2, frameon=False).get_texts():
        text.set_parse_math(False)
