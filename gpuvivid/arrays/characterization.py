"""Restrepo and Junco's characterisation: why an image looks as it does."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuvivid.arrays.interpretation import InputOptions, ValueRange, read_input
from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color import windows
from gpuvivid.color.constants import constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.validity import no_pixels_error
from gpuvivid.errors import public, unknown

HUE_GROUPS = ("ry", "yr", "yg", "gy", "gb", "bg", "br", "rb")
CHROMATICITIES = ("warm", "sour", "cool", "sweet")
DOMINANT_SHARE = 0.3
_REGION_LETTERS = ("BCDA", "BCDA", "λΛσΣ")  # left, right, centre, top
_TIE_ORDER = "BCDAλσΛΣ"
_BAND_PIXELS = 1 << 21
_BAND_ALIGNMENT = 32

# The order of the plots in the counts.
_LUMINANCE = 0
_SATURATION = 1
_TRIANGLE = 2
_HUE = 3


def word_of(shares: Mapping[str, float]) -> str:
    """Return the regions' letters by falling share, with a prime after each empty region."""
    order = sorted(shares, key=lambda region: (-shares[region], _TIE_ORDER.index(region)))
    return "".join(region if shares[region] else region + "'" for region in order)


class Characterization:
    """How an image's luminance, saturation and hue are distributed.

    Shares run from 0 to 1. A plot is 64 by 64 counts: rows are dispersion, columns location.
    """

    def __init__(self, counts: Array, window: int) -> None:
        self._counts = counts
        self.window = window

    def _plot(self, index: int) -> Array:
        return np.asarray(
            self._counts[: windows.REGION_COUNTS].reshape(4, windows.CELLS, -1)[index]
        )

    def _shares(self, index: int) -> dict[str, float]:
        counts = self._counts[windows.REGION_COUNTS + 4 * index :][:4]
        return dict(zip(_REGION_LETTERS[index], (counts / max(counts.sum(), 1)).tolist()))

    @property
    def luminance_plot(self) -> Array:
        return self._plot(_LUMINANCE)

    @property
    def saturation_plot(self) -> Array:
        return self._plot(_SATURATION)

    @property
    def triangle_plot(self) -> Array:
        """Each pixel's rho against its mu."""
        return self._plot(_TRIANGLE)

    @property
    def hue_plot(self) -> Array:
        """Each window's circular range against its circular location, both over one turn."""
        return self._plot(_HUE)

    @property
    def luminance_shares(self) -> dict[str, float]:
        return self._shares(_LUMINANCE)

    @property
    def saturation_shares(self) -> dict[str, float]:
        return self._shares(_SATURATION)

    @property
    def triangle_shares(self) -> dict[str, float]:
        return self._shares(_TRIANGLE)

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
        """Return everything but the plots, ready for JSON."""
        return {
            "window": self.window,
            "luminance_word": self.luminance_word,
            "luminance_shares": self.luminance_shares,
            "saturation_word": self.saturation_word,
            "saturation_shares": self.saturation_shares,
            "triangle_word": self.triangle_word,
            "triangle_shares": self.triangle_shares,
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


def describe_dominant(result: Characterization) -> str:
    """Name the dominant chromaticities, or return "balanced", or "none" for a grey image."""
    return " and ".join(result.dominant) or ("balanced" if result.hue_counts.any() else "none")


def check_window(window: int, hue_location: str | None = None) -> int:
    """Refuse a bad window size or hue location, and return the size as an int."""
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
    """Add the picture's windows and pixels to `counts`, which may pool many frames.

    Without `plots`, a back end may leave the plots' counts empty.
    """
    images, rows, columns = picture.shape
    chain = (*to_space(picture.encoding, "cube"), "window_codes")
    constants = constants_for(picture.encoding)
    # An image goes in bands of rows, which overlap so that every window lies whole in one.
    band_rows = max(1, _BAND_PIXELS // columns // _BAND_ALIGNMENT) * _BAND_ALIGNMENT
    overlap = window - 1
    backend = backend.suited_to(picture, len(chain) + 2 * window)
    with backend.device_of(picture):
        adopted = backend.adopt(picture)
        memory = backend.xp.empty(3 * min(band_rows + overlap, rows) * columns, np.uint16)
        for index, top in itertools.product(range(images), range(0, rows, band_rows)):
            band = adopted if images == 1 else adopted.images(np.s_[index : index + 1])
            if rows > band_rows:
                band = band.crop(top, min(top + band_rows + overlap, rows))
            codes = memory[: 3 * band.shape[1] * columns].reshape(3, *band.shape)
            transform_or_raise(
                band,
                chain,
                constants,
                list(codes),
                backend,
                fill=windows.NO_VALUE,
                original=picture,
            )
            own_rows = min(band_rows, rows - top)
            backend.count_windows(codes[:, 0], own_rows, window, hue_location, plots, counts)


def characterization_of(counts: Array, window: int) -> Characterization:
    """Return the characterisation of these counts, or raise if they hold no pixel or window."""
    result = Characterization(counts, window)
    if not any(result.triangle_shares.values()):
        raise no_pixels_error()
    if not any(result.luminance_shares.values()):
        raise ValueError(
            f"no whole {window}x{window} window fits in the image's pixels; use a smaller window"
        )
    return result


@public
def characterize(
    image: object,
    window: int = 5,
    *,
    hue_location: str | None = "mean",
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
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
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    window = check_window(window, hue_location)
    picture = read_input(image, options).picture
    counts = np.zeros(windows.WINDOW_COUNTS, np.int64)
    count_picture(
        picture, window, hue_location, get_backend(backend, threads), plots=True, counts=counts
    )
    return characterization_of(counts, window)
