"""The `numpy` back end: the formulas as the papers write them, worked in tiles."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from importlib import import_module
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpuvivid.color import windows
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Chain, Color, StepValue, each, run_step
from gpuvivid.engine.backend import Backend, Outputs
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import NO_ACCUMULATOR, Accumulator, Program, Rule, Totals
from gpuvivid.measures.chen import exact_slots

for _package, _modules in {
    "color": "cam16 cielab coding cylinders hellwig light oklab runge",
    "measures": "berns chen cho comparison li_luo",
    "edits": "adjust natural runge vibrancy",
}.items():
    for _module in _modules.split():
        import_module(f"gpuvivid.{_package}.{_module}")  # registers its steps

_TILE_PIXELS = 1 << 15
_MIN_BAND_PIXELS = 1 << 19
_MAX_THREADS = 4  # more would queue for the GIL
_WINDOW_SAMPLES_PER_BAND = 1 << 22
_QUADRATICS = 255**2 + 1
"""How many values the quadratic q, the sum under the root of Chen's equation 3, has at 8 bits."""


class _Tile(NamedTuple):
    """A rectangle of one image, small enough to stay in the CPU's cache."""

    image: int
    rows: slice
    columns: slice
    samples: Color
    """With chroma repeated to full size."""
    keep: Array | None
    """Which pixels the mask and alpha let count. None if all do."""


class NumpyBackend(Backend):
    """Runs the NumPy steps. It is the reference for the other back ends."""

    name = "numpy"

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        picture = self.adopt(picture)
        slots, sums = program.empty_totals(picture.shape[0])
        if program.is_rgb8_vividness:
            _score_rgb8(picture, program.request.bins, self.threads, slots, sums)
            return lambda: Totals(slots, sums, True)
        valid = _score(picture, program, slots, sums)
        return lambda: Totals(slots, sums, valid)

    def transform(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Outputs,
        guide: Array | None = None,
        fill: float | None = None,
    ) -> bool:
        """Run the chain on each pixel. Unlike the other back ends, it can also store float64."""
        dtype = next(out.dtype for out in outputs if out is not None)
        for tile in _tiles(picture):
            place = tile.image, tile.rows, tile.columns
            samples = tile.samples
            keep = tile.keep
            if fill is not None and keep is not None:
                samples = each(lambda x: np.where(keep, x, 0), samples)  # noqa: B023
            samples = _as_floats(samples, np.result_type(dtype, np.float32))
            if picture.layout.checked and not _all_valid(samples, constants):
                return False
            value: StepValue = samples
            for name in chain:
                value = run_step(name, value, constants, None if guide is None else guide[place])
            channels = value if isinstance(value, tuple) else (value,)
            for out, channel in zip(outputs, channels):
                if out is None:
                    continue
                if fill is not None and keep is not None:
                    channel = np.where(keep, channel, fill)
                out[place] = np.rint(channel) if dtype.kind == "u" else channel
        return True

    def count_windows(
        self,
        codes: Array,
        own_rows: int,
        window: int,
        location: str | None,
        plots: bool,
        counts: Array,
    ) -> None:
        rows = _band_rows(codes.shape[2], window)
        for top in range(0, own_rows, rows):
            own = min(rows, own_rows - top)
            counts += windows.count_windows(codes[:, top:], own, window, location)

    def locate_hues(self, hues: Array, window: int, location: str) -> Array:
        rows = _band_rows(hues.shape[1], window)
        bands = (
            hues[top : top + rows + window - 1] for top in range(0, len(hues) - window + 1, rows)
        )
        return np.concatenate([windows.locate_hues(band, window, location) for band in bands])


def _band_rows(columns: int, window: int) -> int:
    """Return how many rows of windows to work on at once, to bound the memory used."""
    return max(1, _WINDOW_SAMPLES_PER_BAND // (columns * window * window))


def _tiles(picture: Picture, pixels: int = _TILE_PIXELS) -> Iterator[_Tile]:
    """Yield tiles of about this many pixels, which together cover the batch."""
    images, height, width = picture.shape
    rows = -(-pixels // (4 * width)) * 4  # a multiple of 4 splits no chroma sample
    for top in range(0, height, rows):
        for left in range(0, width, pixels):
            bottom = min(top + rows, height)
            right = min(left + pixels, width)
            part = picture.crop(top, bottom, left, right).upsampled()
            a, b, c, alpha = (part.channel(i) for i in range(4))
            assert a is not None and b is not None and c is not None
            for image in range(images):
                keep = None if part.mask is None else part.mask[image]
                if alpha is not None:
                    keep = alpha[image] > 0 if keep is None else keep & (alpha[image] > 0)
                yield _Tile(
                    image=image,
                    rows=slice(top, bottom),
                    columns=slice(left, right),
                    samples=(a[image], b[image], c[image]),
                    keep=keep,
                )


def _kept_samples(picture: Picture, pixels: int = _TILE_PIXELS) -> Iterator[tuple[int, Color]]:
    """Yield each tile's image number, and the samples of its pixels that count."""
    for tile in _tiles(picture, pixels):
        if tile.keep is None:
            yield tile.image, tile.samples
        else:
            yield tile.image, each(itemgetter(tile.keep), tile.samples)


def _as_floats(samples: Color, dtype: DTypeLike = np.float32) -> Color:
    with np.errstate(over="ignore"):
        return each(lambda x: x.astype(dtype), samples)


def _all_valid(samples: Color, k: Constants) -> bool:
    return all(((x >= k.coding.lowest) & (x <= k.coding.highest)).all() for x in samples)


def _score(picture: Picture, program: Program, slots: Array, sums: Array) -> bool:
    """Add the picture to `slots` and `sums`, and return whether every sample was valid."""
    k = program.constants
    for image, stored in _kept_samples(picture):
        samples = _as_floats(stored)
        if picture.layout.checked and not _all_valid(samples, k):
            return False
        sums[image, 0] += samples[0].size
        registers: dict[int, StepValue] = {0: samples}
        for instruction in program.instructions:
            result = run_step(instruction.step, registers[instruction.source], k)
            registers[instruction.target] = result
            if instruction.accumulator == NO_ACCUMULATOR:
                continue
            accumulator = program.accumulators[instruction.accumulator]
            values = np.ravel(result)
            doubles = values.astype(np.float64, copy=False)
            first_sum = 1 + 2 * instruction.accumulator
            sums[image, first_sum] += doubles.sum()
            sums[image, first_sum + 1] += np.einsum("i,i", doubles, doubles)
            if accumulator.bins:
                counts = np.bincount(_slots(values, samples, accumulator, k))
                slots[image, accumulator.first_slot : accumulator.first_slot + len(counts)] += (
                    counts
                )
    return True


def _slots(values: Array, samples: Color, accumulator: Accumulator, k: Constants) -> Array:
    """Return the histogram slot of each value, by the accumulator's rule."""
    if accumulator.rule == Rule.LINEAR:
        return np.clip(
            values * accumulator.scale + accumulator.offset, 0, accumulator.bins + 1
        ).astype(np.intp)
    if accumulator.rule == Rule.CHEN:
        return np.asarray(np.ceil(np.minimum(values, 1) * accumulator.bins).astype(np.intp))
    r, g, b = each(lambda x: x.ravel().astype(np.int64), samples)
    return exact_slots((r - g) * (r - b) + (b - g) ** 2, int(k.coding.span), accumulator.bins)


@lru_cache(maxsize=8)
def _slots_of_quadratics(bins: int) -> Array:
    return exact_slots(np.arange(_QUADRATICS), 255, bins)


def _count_quadratics(picture: Picture) -> Array:
    """Count the pixels of 8-bit RGB that have each value of q."""
    counts = np.zeros(_QUADRATICS, np.int64)
    for _, samples in _kept_samples(picture, 4 * _TILE_PIXELS):
        r, g, b = each(lambda x: x.astype(np.uint16), samples)
        # q = (r - g)(r - b) + (b - g)^2, in place. It fits uint16, so wrapping is harmless.
        r -= g
        b -= g
        np.subtract(r, b, out=g)
        r *= g
        r += np.square(b, out=b)
        tile = np.bincount(r.ravel())
        counts[: len(tile)] += tile
    return counts


def _count_in_bands(picture: Picture, threads: int) -> Array:
    """Return `_count_quadratics`, with a thread for each band of rows of a large image."""
    _, height, width = picture.shape
    count = min(threads, _MAX_THREADS, height, height * width // _MIN_BAND_PIXELS)
    if count < 2:
        return _count_quadratics(picture)
    edges = [height * i // count for i in range(count + 1)]
    bands = (picture.crop(top, bottom, 0, width) for top, bottom in pairwise(edges))
    with ThreadPoolExecutor(count) as pool:
        return np.asarray(sum(pool.map(_count_quadratics, bands)))


def _score_rgb8(picture: Picture, bins: int, threads: int, slots: Array, sums: Array) -> None:
    """Score the vividness of 8-bit RGB by counting each value of q, and taking its root once."""
    for image in range(len(slots)):
        counts = _count_in_bands(picture.images(slice(image, image + 1)), threads)
        q = np.flatnonzero(counts)
        n = counts[q]
        sums[image] = n.sum(), (n * np.sqrt(q)).sum() / 255, (n * q).sum() / 255**2
        if bins:
            np.add.at(slots[image], _slots_of_quadratics(bins)[q], n)
