"""Plots. Each takes Matplotlib axes, or makes its own, and returns them."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike
from PIL.Image import Image

from gpuvivid.arrays.buffers import as_buffer
from gpuvivid.arrays.characterization import (
    CHROMATICITIES,
    HUE_GROUPS,
    Characterization,
    describe_dominant,
)
from gpuvivid.arrays.results import Score
from gpuvivid.color.step import Array
from gpuvivid.color.windows import GROUP_STARTS
from gpuvivid.engine.picture import to_host
from gpuvivid.errors import public
from gpuvivid.files.file_result import FileScore
from gpuvivid.measures.table import MEASURES, select_measures

_DATA_COLOR = "#4c5a9e"
_ACCENT_COLOR = "#d1495b"
_MAX_MAP_SIDE = 4000
_MAX_BARS = 125


def _axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 3.4)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot()


def plot_map(
    values: object, measure: str | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw a heat map with a colour bar.

    Parameters
    ----------
    values, measure
        What `pixel_map` gave, and the measure's name for the label. The colours span the
        values, but for the highest 0.5%.
    ax, **options
        The axes to draw on, and keywords for Matplotlib's `imshow`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> len(plot_map(np.eye(4)).images)
    1
    """
    array = to_host(as_buffer(values))
    name = select_measures(measure)[0] if measure else None
    if array.ndim != 2 or np.isnan(array).all():
        raise ValueError(
            f"a map is (height, width) with some values, but this has shape {array.shape}"
        )
    ax = _axes_or_new(ax, (6.4, 4.4))
    stride = math.ceil(max(array.shape) / _MAX_MAP_SIDE)
    shown = array[::stride, ::stride]
    low, high = np.nanquantile(shown, (0, 0.995))
    # A narrower colour scale would make the noise of a flat picture look like detail.
    min_span = 0.05 * (MEASURES[name].high - MEASURES[name].low) if name else 1e-3
    limits = {} if "norm" in options else {"vmin": low, "vmax": max(high, low + min_span)}
    image = ax.imshow(shown, **{"cmap": "magma", **limits, **options})
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=name or "")
    ax.set(xticks=[], yticks=[])
    return ax


def plot_histogram(score: Score, ax: Axes | None = None, **options: Any) -> Axes:
    """Plot the share of pixels at each value, and the overall score.

    Parameters
    ----------
    score
        A `Score` with a histogram.
    ax, **options
        The axes to draw on, and keywords for Matplotlib's `stairs`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> plot_histogram(gv.score(np.ones((2, 2, 3)))).get_xlabel()
    'vividness'
    """
    counts = score.counts
    edges = score.edges
    if counts is None or edges is None:
        raise ValueError(f"this {score.measure} score has no histogram")
    ax = _axes_or_new(ax)
    # 8-bit input leaves many of 1000 bins empty, so neighbours are joined for the eye.
    starts = np.arange(0, len(counts), math.ceil(len(counts) / _MAX_BARS))
    shares = np.add.reduceat(counts, starts) / score.pixels
    ax.stairs(
        shares, [*edges[starts], edges[-1]], **{"fill": True, "color": _DATA_COLOR, **options}
    )
    ax.axvline(score.overall, color=_ACCENT_COLOR, label=f"overall {score.overall:.4g}")
    outside = (score.below + score.above) / score.pixels
    note = f" ({outside:.1%} of pixels are off the scale)" if outside else ""
    ax.set(xlabel=score.measure + note, ylabel="share of pixels", xlim=(edges[0], edges[-1]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def plot_timeline(
    result: FileScore, measure: str | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """Plot each frame's score against time.

    Parameters
    ----------
    result, measure
        What `score_file` gave, and which of its measures. The default is the first.
    ax, **options
        The axes to draw on, and keywords for Matplotlib's `plot`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> plot_timeline(gv.score_file("examples/dawn.mp4")).get_xlabel()
    'seconds'
    """
    score = result[measure or next(iter(result.scores), "")]
    ax = _axes_or_new(ax)
    style = {"color": _DATA_COLOR, "marker": "." if result.frames < 30 else None}
    ax.plot(result.times, score.per_frame, **{**style, **options})
    ax.axhline(score.overall, color=_ACCENT_COLOR, linewidth=1, label=f"mean {score.overall:.4g}")
    ax.set(xlabel="seconds", ylabel=score.measure)
    ax.set_ylim(min(0, 1.1 * score.per_frame.min()), max(1.25 * score.per_frame.max(), 1e-3))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def _draw_density(ax: Axes, counts: Array, extent: tuple[float, float, float, float]) -> None:
    """Draw a 2D histogram on a log scale, with its empty cells blank."""
    shown = np.ma.masked_equal(counts, 0)
    norm = LogNorm(0.3, max(int(counts.max()), 2))
    ax.imshow(
        shown,
        origin="lower",
        extent=extent,
        aspect="auto",
        cmap="PuBu",
        norm=norm,
        interpolation="nearest",
    )
    ax.spines[["top", "right"]].set_visible(False)


def _draw_triangle(
    ax: Axes, counts: Array, shares: dict[str, float], title: str, labels: tuple[str, str]
) -> None:
    """Draw a triangular 2D histogram, with its four regions outlined and labelled."""
    _draw_density(ax, counts, (0, 1, 0, 1))
    ax.plot([0, 0.5, 1], [0, 1, 0], color="0.25", linewidth=0.9)
    ax.plot([0.25, 0.75, 0.5, 0.25], [0.5, 0.5, 0, 0.5], color="0.25", linewidth=0.9)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    region_centers = ((0.25, 0.2), (0.75, 0.2), (0.5, 0.35), (0.5, 0.66))
    for (letter, share), (x, y) in zip(shares.items(), region_centers):
        ax.text(x, y, f"{letter}\n{share:.1%}", ha="center", va="center", fontsize=9, bbox=box)
    x_label, y_label = labels
    ax.set(title=title, xlabel=x_label, ylabel=y_label, xlim=(0, 1), ylim=(0, 1))


def _draw_hue_plot(ax: Axes, characterization: Characterization) -> None:
    """Draw each window's hue against its range of hues, above a strip of the hues."""
    _draw_density(ax, characterization.hue_plot, (0, 360, 0, 360))
    hues = np.stack([np.linspace(0, 1, 360), np.full(360, 0.85), np.ones(360)], axis=-1)
    ax.imshow(hsv_to_rgb(hues)[None], extent=(0, 360, -14, 0), aspect="auto")
    ax.set(title="Hue", xlabel="window's hue (degrees)", ylabel="circular range (degrees)")
    ax.set(xlim=(0, 360), ylim=(-14, 360), xticks=range(0, 361, 60), yticks=range(0, 361, 60))


def _draw_hue_wheel(ax: Axes, characterization: Characterization) -> None:
    """Draw the share of each hue group as a bar on polar axes."""
    edges = np.radians([*GROUP_STARTS, 360])
    middles = (edges[:-1] + edges[1:]) / 2
    widths = np.diff(edges)
    shares = characterization.hue_counts / max(characterization.hue_counts.sum(), 1)
    colors = hsv_to_rgb(
        np.stack([middles / (2 * np.pi), np.full(8, 0.85), np.full(8, 0.95)], axis=-1)
    )
    top = 1.4 * max(shares.max(), 0.125)
    ax.bar(middles, shares, widths, color=colors, edgecolor="white", zorder=3)
    ax.bar(middles, 0.06 * top, widths, bottom=top, color=colors, edgecolor="white")
    ax.set_xticks(
        middles, [f"{name}\n{share:.0%}" for name, share in zip(HUE_GROUPS, shares)], fontsize=9
    )
    for name, angle in zip(CHROMATICITIES, edges[1::2]):
        ax.text(
            angle, 0.84 * top, name, ha="center", va="center", fontsize=9, color="0.2", zorder=4
        )
    ax.set(yticks=[], ylim=(0, 1.06 * top))
    ax.tick_params(pad=7)
    ax.grid(False)
    ax.spines["polar"].set_visible(False)
    ax.set_title(
        f"Hues: {describe_dominant(characterization)}, entropy {characterization.hue_entropy:.2f}",
        pad=12,
    )


@public
def plot_characterization(
    c: Characterization, figure: Figure | None = None, image: ArrayLike | Image | None = None
) -> Figure:
    """Draw Restrepo and Junco's figures on one sheet.

    Parameters
    ----------
    c, figure, image
        What `characterize` gave, the figure to draw on, and an sRGB picture to show beside it.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> len(plot_characterization(gv.characterize(np.ones((8, 8, 3)))).axes)
    5
    """
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(12, 7.6), layout="constrained")
    window_labels = ("window's midrange", "window's range")
    _draw_triangle(
        figure.add_subplot(2, 3, 1),
        c.luminance_plot,
        c.luminance_shares,
        title=f"Luminance: {c.luminance_word}",
        labels=window_labels,
    )
    _draw_triangle(
        figure.add_subplot(2, 3, 2),
        c.saturation_plot,
        c.saturation_shares,
        title=f"Saturation: {c.saturation_word}",
        labels=window_labels,
    )
    _draw_hue_plot(figure.add_subplot(2, 3, 3), c)
    _draw_triangle(
        figure.add_subplot(2, 3, 4),
        c.triangle_plot,
        c.triangle_shares,
        title=f"Pixels: {c.triangle_word}",
        labels=("luminance μ", "saturation ρ"),
    )
    _draw_hue_wheel(figure.add_subplot(2, 3, 5, projection="polar"), c)
    if image is not None:
        ax = figure.add_subplot(2, 3, 6)
        ax.imshow(image)
        ax.set_axis_off()
    return figure
