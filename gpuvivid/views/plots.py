"""Plots. Each takes Matplotlib axes, or makes its own, and returns them."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, hsv_to_rgb
from matplotlib.ticker import PercentFormatter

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

_INK, _ACCENT = "#4c5a9e", "#d1495b"
_MOST_BARS = 125


def _axes(ax: Any, size: tuple[float, float] = (6.4, 3.4)) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot()


def plot_map(values: Any, measure: str | None = None, ax: Any = None, **options: Any) -> Any:
    """A heat map with a colour bar.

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
    values, name = to_host(as_buffer(values)), measure and select_measures(measure)[0]
    if values.ndim != 2 or np.isnan(values).all():
        raise ValueError(
            f"a map is (height, width) with some values, but this has shape {values.shape}"
        )
    ax = _axes(ax, (6.4, 4.4))
    stride = -(-max(values.shape) // 4000)
    shown = values[::stride, ::stride]
    low, high = np.nanquantile(shown, (0, 0.995))
    least = 0.05 * (MEASURES[name].high - MEASURES[name].low) if name else 1e-3  # noise stays dark
    limits = {} if "norm" in options else {"vmin": low, "vmax": max(high, low + least)}
    image = ax.imshow(shown, **{"cmap": "magma", **limits, **options})
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.04, 1]), label=name or "")
    ax.set(xticks=[], yticks=[])
    return ax


def plot_histogram(score: Score, ax: Any = None, **options: Any) -> Any:
    """The share of pixels at each value, and the overall score.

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
    counts, edges = score.counts, score.edges
    if counts is None or edges is None:
        raise ValueError(f"this {score.measure} score has no histogram")
    ax = _axes(ax)
    # 8-bit input leaves many of 1000 bins empty, so neighbours are joined for the eye.
    starts = np.arange(0, len(counts), -(-len(counts) // _MOST_BARS))
    shares = np.add.reduceat(counts, starts) / score.pixels
    ax.stairs(shares, [*edges[starts], edges[-1]], **{"fill": True, "color": _INK, **options})
    ax.axvline(score.overall, color=_ACCENT, label=f"overall {score.overall:.4g}")
    outside = (score.below + score.above) / score.pixels
    note = f" ({outside:.1%} of pixels are off the scale)" if outside else ""
    ax.set(xlabel=score.measure + note, ylabel="share of pixels", xlim=(edges[0], edges[-1]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def plot_timeline(
    result: FileScore, measure: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """Each frame's score against time.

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
    score, ax = result[measure or next(iter(result.scores), "")], _axes(ax)
    style = {"color": _INK, "marker": "." if result.frames < 30 else None}
    ax.plot(result.times, score.per_frame, **{**style, **options})
    ax.axhline(score.overall, color=_ACCENT, linewidth=1, label=f"mean {score.overall:.4g}")
    ax.set(xlabel="seconds", ylabel=score.measure)
    ax.set_ylim(min(0, 1.1 * score.per_frame.min()), max(1.25 * score.per_frame.max(), 1e-3))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def _density(ax: Any, counts: Array, extent: tuple[float, ...]) -> None:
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


def _triangle(
    ax: Any, counts: Array, shares: dict[str, float], title: str, labels: tuple[str, str]
) -> None:
    _density(ax, counts, (0, 1, 0, 1))
    ax.plot(
        [0, 0.5, 1],
        [0, 1, 0],
        [0.25, 0.75, 0.5, 0.25],
        [0.5, 0.5, 0, 0.5],
        color="0.25",
        linewidth=0.9,
    )
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for (letter, share), place in zip(
        shares.items(), ((0.25, 0.2), (0.75, 0.2), (0.5, 0.35), (0.5, 0.66))
    ):
        ax.text(*place, f"{letter}\n{share:.1%}", ha="center", va="center", fontsize=9, bbox=box)
    ax.set(title=title, xlabel=labels[0], ylabel=labels[1], xlim=(0, 1), ylim=(0, 1))


def _hue_plot(ax: Any, c: Characterization) -> None:
    _density(ax, c.hue_plot, (0, 360, 0, 360))
    hues = np.stack([np.linspace(0, 1, 360), np.full(360, 0.85), np.ones(360)], axis=-1)
    ax.imshow(hsv_to_rgb(hues)[None], extent=(0, 360, -14, 0), aspect="auto")
    ax.set(title="Hue", xlabel="window's hue (degrees)", ylabel="circular range (degrees)")
    ax.set(xlim=(0, 360), ylim=(-14, 360), xticks=range(0, 361, 60), yticks=range(0, 361, 60))


def _hue_wheel(ax: Any, c: Characterization) -> None:
    edges = np.radians([*GROUP_STARTS, 360])
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    shares = c.hue_counts / max(c.hue_counts.sum(), 1)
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
    ax.set_title(f"Hues: {describe_dominant(c)}, entropy {c.hue_entropy:.2f}", pad=12)


@public
def plot_characterization(c: Characterization, figure: Any = None, image: Any = None) -> Any:
    """Restrepo and Junco's figures on one sheet.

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
    axes = [figure.add_subplot(2, 3, place) for place in (1, 2, 3, 4)]
    windows = "window's midrange", "window's range"
    _triangle(
        axes[0], c.luminance_plot, c.luminance_shares, f"Luminance: {c.luminance_word}", windows
    )
    _triangle(
        axes[1], c.saturation_plot, c.saturation_shares, f"Saturation: {c.saturation_word}", windows
    )
    _hue_plot(axes[2], c)
    _triangle(
        axes[3],
        c.triangle_plot,
        c.triangle_shares,
        f"Pixels: {c.triangle_word}",
        ("luminance μ", "saturation ρ"),
    )
    _hue_wheel(figure.add_subplot(2, 3, 5, projection="polar"), c)
    if image is not None:
        ax = figure.add_subplot(2, 3, 6)
        ax.imshow(image)
        ax.set_axis_off()
    return figure
