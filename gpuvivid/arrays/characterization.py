"""Restrepo and Junco's characterisation: why an image looks as it does."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuvivid.arrays.interpretation import Reading, ValueRange, read
from gpuvivid.color import windows
from gpuvivid.color.constants import constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.validity import invalid_samples, nothing_counts
from gpuvivid.errors import public, unknown

HUE_GROUPS = ("ry", "yr", "yg", "gy", "gb", "bg", "br", "rb")
CHROMATICITIES = ("warm", "sour", "cool", "sweet")
DOMINANT_SHARE = 0.3
_LETTERS = ("BCDA", "BCDA", "λΛσΣ")  # left, right, centre, top
_TIE_ORDER = "BCDAλσΛΣ"
_BAND_PIXELS = 1 << 21


def word_of(shares: Mapping[str, float]) -> str:
    """The regions by falling share. An empty one takes a prime."""
    order = sorted(shares, key=lambda region: (-shares[region], _TIE_ORDER.index(region)))
    return "".join(region if shares[region] else region + "'" for region in order)


class Characterization:
    """Shares run from 0 to 1. A plot is 64 by 64 counts: rows are dispersion, columns location."""

    def __init__(self, counts: Array, window: int) -> None:
        self._counts = counts
        self.window = window

    def _plot(self, index: int) -> Array:
        return np.asarray(
            self._counts[: windows.REGION_COUNTS].reshape(4, windows.CELLS, -1)[index]
        )

    def _shares(self, index: int) -> dict[str, float]:
        counts = self._counts[windows.REGION_COUNTS + 4 * index :][:4]
        return dict(zip(_LETTERS[index], (counts / max(counts.sum(), 1)).tolist()))

    @property
    def luminance_plot(self) -> Array:
        return self._plot(0)

    @property
    def saturation_plot(self) -> Array:
        return self._plot(1)

    @property
    def triangle_plot(self) -> Array:
        """Each pixel's rho against its mu."""
        return self._plot(2)

    @property
    def hue_plot(self) -> Array:
        """Each window's circular range against its circular location, both over one turn."""
        return self._plot(3)

    @property
    def luminance_shares(self) -> dict[str, float]:
        return self._shares(0)

    @property
    def saturation_shares(self) -> dict[str, float]:
        return self._shares(1)

    @property
    def triangle_shares(self) -> dict[str, float]:
        return self._shares(2)

    @property
    def luminance_word(self) -> str:
        return word_of(self.luminance_shares)

    @property
    def saturation_word(self) -> str:
        return word_of(self.saturation_shares)

    @property
    def triangle_word(self) -> str:
        return word_of(self.triangle_shares)

    @property
    def hue_counts(self) -> Array:
        """Pixels in the groups ry, yr, yg, gy, gb, bg, br and rb. Greys are in none."""
        return self._counts[windows.GROUP_COUNTS :]

    @property
    def hue_entropy(self) -> float:
        """From 0 for one group, or none, to 1 for eight equal groups."""
        p = self.hue_counts[self.hue_counts > 0] / max(self.hue_counts.sum(), 1)
        return float((p * np.log(1 / p)).sum() / np.log(8))

    @property
    def monochromatic(self) -> bool:
        return self.hue_entropy < 0.5

    @property
    def dominant(self) -> tuple[str, ...]:
        """The chromaticities that hold at least 30% of the pixels with a hue, the largest first."""
        shares = self.hue_counts.reshape(4, 2).sum(axis=1) / max(self.hue_counts.sum(), 1)
        order = np.argsort(-shares, kind="stable")
        return tuple(CHROMATICITIES[i] for i in order if shares[i] >= DOMINANT_SHARE)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the plots, as JSON holds it."""
        kinds = ("luminance", "saturation", "triangle")
        names = [f"{kind}_{part}" for kind in kinds for part in ("word", "shares")]
        return {
            **{name: getattr(self, name) for name in ("window", *names)},
            "hue_counts": dict(zip(HUE_GROUPS, self.hue_counts.tolist())),
            "hue_entropy": self.hue_entropy,
            "monochromatic": self.monochromatic,
            "dominant": list(self.dominant),
        }

    def __repr__(self) -> str:
        return (
            f"Characterization(luminance {self.luminance_word}, saturation {self.saturation_word}, "
            f"triangle {self.triangle_word}, hue entropy {self.hue_entropy:.3f}, "
            f"{describe_dominant(self)})"
        )


def describe_dominant(c: Characterization) -> str:
    return " and ".join(c.dominant) or ("balanced" if c.hue_counts.any() else "none")


def check_window(window: int, hue_location: str | None = None) -> int:
    if not isinstance(window, int | np.integer) or not 2 <= window <= windows.LARGEST_WINDOW:
        raise ValueError(f"window is {window!r}; it must be a whole number from 2 to 31")
    if hue_location not in windows.HUE_LOCATIONS:
        raise unknown("hue_location", hue_location, ("mean", "median"))
    return int(window)


def count_picture(
    picture: Picture,
    window: int,
    hue_location: str | None,
    backend: Backend,
    plots: bool,
    counts: Array,
) -> None:
    """Add to `counts`, which pool images and frames. With no `plots`, those may stay empty."""
    images, rows, columns = picture.shape
    chain = (*to_space(picture.encoding, "cube"), "window_codes")
    constants = constants_for(picture.encoding)
    band = max(32, _BAND_PIXELS // columns // 32 * 32)
    backend = backend.suited_to(picture, len(chain) + 2 * window)
    with backend.device_of(picture):
        own = backend.adopt(picture)
        memory = backend.xp.empty(3 * min(band + window - 1, rows) * columns, np.uint16)
        for i, top in itertools.product(range(images), range(0, rows, band)):
            part = own if images == 1 else own.images(np.s_[i : i + 1])
            part = part if rows <= band else part.crop(top, min(top + band + window - 1, rows))
            codes = memory[: 3 * part.shape[1] * columns].reshape(3, *part.shape)
            if not backend.transform(part, chain, constants, list(codes), fill=windows.NO_VALUE):
                raise invalid_samples(picture)
            own_rows = min(band, rows - top)
            backend.count_windows(codes[:, 0], own_rows, window, hue_location, plots, counts)


def characterization_of(counts: Array, window: int) -> Characterization:
    result = Characterization(counts, window)
    if not any(result.triangle_shares.values()):
        raise nothing_counts()
    if not any(result.luminance_shares.values()):
        raise ValueError(
            f"no whole {window}x{window} window fits in the image's pixels; use a smaller window"
        )
    return result


@public
def characterize(
    image: Any,
    window: int = 5,
    *,
    hue_location: str | None = "mean",
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: Any = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Characterization:
    """Characterise an image by its windows' luminance, saturation and hue, and by its pixels.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    window
        The sliding window's side, from 2 to 31.
    hue_location
        "mean" or "median". None skips `hue_plot`, the dearest part.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    A `Characterization`, with words, shares, plots and hue groups. A batch is pooled.

    Examples
    --------
    >>> characterize(np.full((8, 8, 3), (90, 60, 30), np.uint8)).dominant
    ('warm',)
    """
    tags = matrix, range, transfer, primaries
    reading = Reading(channel_order, channel_axis, space, mask, bit_depth, tags, value_range, clip)
    window, picture = check_window(window, hue_location), read(image, reading).picture
    counts = np.zeros(windows.WINDOW_COUNTS, np.int64)
    count_picture(picture, window, hue_location, get_backend(backend, threads), True, counts)
    return characterization_of(counts, window)
