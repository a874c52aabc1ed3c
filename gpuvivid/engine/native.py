"""The `native` back end: the kernels as a C++ extension."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from importlib import import_module
from typing import NamedTuple, Protocol

import numpy as np

from gpuvivid.color.color_statistics import ColorStatistics
from gpuvivid.color.constants import Constants, Tables
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import HUE_LOCATIONS
from gpuvivid.engine.backend import Backend, Outputs, Upstream, upstream_planes
from gpuvivid.engine.cost import BY_COLOR_STEPS
from gpuvivid.engine.picture import Layout, Picture
from gpuvivid.engine.program import (
    NO_ACCUMULATOR,
    Accumulator,
    Instruction,
    Program,
    Request,
    Totals,
    program_for,
)
from gpuvivid.engine.series import Pooled, Series
from gpuvivid.engine.validity import invalid_samples_error
from gpuvivid.measures.chen import exact_slots

_native = import_module("gpuvivid._native")

ENGINES: list[str] = _native.ENGINES
"""The instruction sets that this CPU can run, the fastest first."""
_STEP_NUMBERS = {name: number for number, name in enumerate(_native.STEPS)}
_SAMPLE_TYPES = ("u1", "u2", "f2", "f4", "f8")
_SHORTCUTS: dict[Chain, int] = {("code_vividness",): 1, ("ycbcr_to_signal", "vividness"): 2}

"""The chains that have a hand-written loop for 8-bit samples, and that loop's number."""

# Scoring each distinct colour once is faster from these sizes up, for a video frame and an image.
_PALETTE_PIXELS = 40_000
_BY_COLOR_PIXELS = 2_000_000


class _Kernel(Protocol):
    """The extension's `Kernel` (kernels/cpu/module.cpp): a program for one layout.

    A palette is an opaque cache of the values of 8-bit colours, with counts not yet in the totals.
    The bytes that the methods return are rows of `Pooled.frames`.
    """

    def score(
        self,
        arrays: tuple[Array, ...],
        mask: Array | None,
        slots: Array,
        sums: Array,
        threads: int,
        by_color: bool,
        /,
    ) -> bool: ...

    def transform(
        self,
        arrays: tuple[Array, ...],
        mask: Array | None,
        guide: Array | None,
        outputs: Outputs,
        output_type: int,
        fill: float | None,
        threads: int,
        /,
    ) -> bool: ...

    def gradient(
        self,
        arrays: tuple[Array, ...],
        mask: Array | None,
        per_pixel: Array | None,
        per_image: Array,
        per_value: Array | None,
        outputs: tuple[Array, ...],
        accumulate: bool,
        threads: int,
        /,
    ) -> None: ...

    def add_frame(
        self, arrays: tuple[Array, ...], slots: Array, sums: Array, threads: int, /
    ) -> bytes | None: ...

    def new_color_table(self) -> object: ...

    def add_to_color_table(self, palette: object, arrays: tuple[Array, ...], /) -> bytes | None: ...

    def flush_color_table(self, palette: object, slots: Array, sums: Array, /) -> bytes: ...


class _LoadedKernel(NamedTuple):
    """A kernel, and the tables that it points into, which must be held while it runs."""

    kernel: _Kernel
    tables: Tables


class NativeBackend(Backend):
    """Runs the C++ kernels, with one of the instruction sets in `ENGINES`."""

    name = "native"
    has_gradients = True

    def __init__(self, threads: int, engine: str = ENGINES[0]) -> None:
        super().__init__(threads)
        self.engine = ENGINES.index(engine)
        self.spare_color_tables: dict[_Kernel, object] | None = None
        """Set this to a dict to keep one clip's palette for the next clip."""

    def describe(self) -> str:
        return f"{ENGINES[self.engine]}, {self.threads} threads"

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        picture = self.adopt(picture)
        kernel, _tables = _scoring_kernel(self.engine, picture.layout, program)
        slots, sums = program.empty_totals(len(picture.arrays[0]))
        by_color = len(program.steps) >= BY_COLOR_STEPS and _suits_scoring_by_color(picture)
        valid = kernel.score(picture.arrays, picture.mask, slots, sums, self.threads, by_color)
        return lambda: Totals(slots, sums, valid)

    def series(self, request: Request, is_video: bool) -> Series:
        return _VideoSeries(request, self) if is_video else Series(request, self.score)

    def transform(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Outputs,
        guide: Array | None = None,
        fill: float | None = None,
    ) -> bool:
        kernel, _tables = _chain_kernel(self.engine, picture.layout, chain, constants)
        output_type = next(
            _SAMPLE_TYPES.index(out.dtype.str[1:]) for out in outputs if out is not None
        )
        return bool(
            kernel.transform(
                picture.arrays, picture.mask, guide, tuple(outputs), output_type, fill, self.threads
            )
        )

    def gradient(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Sequence[Array],
        upstream: Upstream,
        accumulate: bool = False,
        straight_through: bool = False,
    ) -> None:
        planes = upstream_planes(picture, outputs, upstream, np)
        kernel, _tables = _chain_kernel(
            self.engine, picture.layout, chain, constants, straight_through
        )
        kernel.gradient(
            picture.arrays,
            picture.mask,
            planes.per_pixel,
            planes.per_image,
            planes.per_value,
            tuple(outputs),
            accumulate,
            self.threads,
        )

    def count_windows(
        self,
        codes: Array,
        own_rows: int,
        window: int,
        location: str | None,
        plots: bool,
        counts: Array,
    ) -> None:
        kind = HUE_LOCATIONS.index(location)
        _native.count_windows(
            self.engine, codes, own_rows, window, kind, plots, counts, self.threads
        )

    def color_statistics(self, grid: Array) -> ColorStatistics | None:
        counts = _native.color_statistics(self.engine, grid)
        return ColorStatistics._make(counts) if counts else None

    def locate_hues(self, hues: Array, window: int, location: str) -> Array:
        located = np.empty([side - window + 1 for side in hues.shape], np.uint16)
        kind = HUE_LOCATIONS.index(location)
        _native.locate_hues(self.engine, hues, window, kind, located, self.threads)
        return located


class _VideoSeries(Series):
    """Scores video with one call into C++ for each frame.

    8-bit frames are scored through a table of their colours (kernels/cpu/color_table.h), until they
    prove to have too many colours for that to help.
    """

    def __init__(self, request: Request, backend: NativeBackend) -> None:
        super().__init__(request, backend.score)
        self._backend = backend
        self._frame_format: object = None
        self._palette: object = None
        self._counted = 0  # pixels that are in the palette and not yet in the totals
        self._palette_helps = True

    def _begin(self, picture: Picture) -> None:
        """Choose the kernel, threads and palette for frames of this one's format."""
        self._drain()
        program = program_for(self._request, picture.encoding)
        threads = self._backend.threads
        self._frame_format = picture.layout, picture.encoding, picture.arrays[0].shape
        self._kernel, self._tables = _scoring_kernel(self._backend.engine, picture.layout, program)
        if self._totals is None:
            slots, sums = program.empty_totals(1)
            self._pool(program, slots[0], sums[0])
        # The decoder's threads fill the cores, and light work only loses by competing with them.
        is_light = len(program.steps) <= 2 and picture.encoding.dtype == "u1"
        self._threads = math.ceil(threads / 4) if is_light else threads
        # One thread counts colours, so enough threads do better pixel by pixel.
        if self._palette_helps and len(program.steps) > max(threads, 2) and _suits_palette(picture):
            spares = self._backend.spare_color_tables or {}
            self._palette = spares.get(self._kernel) or self._kernel.new_color_table()
            spares.clear()

    def add(self, picture: Picture) -> None:
        picture = self._backend.adopt(picture)
        if (picture.layout, picture.encoding, picture.arrays[0].shape) != self._frame_format:
            self._begin(picture)
        totals = self._totals
        assert totals is not None and picture.mask is None
        if self._palette is not None:
            rows = self._kernel.add_to_color_table(self._palette, picture.arrays)
            if rows is not None:
                self._counted += math.prod(picture.shape)
                self._rows.frombytes(rows)
                return
            self._palette_helps = False
            self._drain()
        row = self._kernel.add_frame(picture.arrays, totals.slots, totals.sums, self._threads)
        if not row:
            raise invalid_samples_error(picture)
        self._rows.frombytes(row)

    def _drain(self) -> None:
        """Move the palette's counts into the totals, and stop using the palette."""
        totals = self._totals
        if self._palette is None or totals is None:
            return
        self._rows.frombytes(
            self._kernel.flush_color_table(self._palette, totals.slots, totals.sums)
        )
        totals.sums[0] += self._counted
        if self._backend.spare_color_tables is not None:
            self._backend.spare_color_tables[self._kernel] = self._palette
        self._palette = None
        self._counted = 0

    def totals(self) -> tuple[Array, Array]:
        # Draining the palette again and again would cost more than the palette saves.
        self._palette_helps = False
        self._drain()
        return super().totals()

    def finish(self) -> Pooled | None:
        self._drain()
        return super().finish()


def _suits_palette(picture: Picture) -> bool:
    """Return whether frames like this one can be scored through a palette, and are large enough."""
    _, rows, columns = picture.shape
    _, shift_down = picture.layout.shifts
    encoding = picture.encoding
    return (
        encoding.dtype == "u1"
        and encoding.depth == 8
        and encoding.model == "ycbcr"
        and shift_down < 2
        and rows * columns >= _PALETTE_PIXELS
        and not picture.layout.has_alpha
    )


def _suits_scoring_by_color(picture: Picture) -> bool:
    """Return whether this is one large 8-bit image, best scored once for each distinct colour."""
    images, rows, columns = picture.shape
    return (
        picture.encoding.dtype == "u1"
        and len(picture.arrays) == images == 1
        and rows * columns >= _BY_COLOR_PIXELS
        and picture.mask is None
        and not picture.layout.has_alpha
    )


def _load_kernel(
    engine: int,
    layout: Layout,
    steps: list[Instruction],
    accumulators: list[Accumulator],
    k: Constants,
    straight_through: bool = False,
) -> _LoadedKernel:
    """Build the extension's kernel for these instructions and accumulators."""
    chain = tuple(instruction.step for instruction in steps)
    tables = k.tables(chain)
    kernel = _native.Kernel(
        engine,
        _SAMPLE_TYPES.index(k.encoding.dtype),
        layout.places,
        layout.shifts,
        layout.checked,
        [(_STEP_NUMBERS[i.step], i.source, i.target, i.accumulator) for i in steps],
        [(int(t.rule), t.bins, t.first_slot, t.scale, t.offset) for t in accumulators],
        _SHORTCUTS.get(chain, 0) if k.encoding.dtype == "u1" else 0,
        k.pack(
            tables,
            [0 if table is None else table.ctypes.data for table in tables],
            straight_through,
        ),
    )
    return _LoadedKernel(kernel=kernel, tables=tables)


@lru_cache(maxsize=16)
def _exact_gain(bins: int) -> float:
    """Return a float32 g for which round(g sqrt(q) + 1/2) is every 8-bit colour's exact slot.

    q is the sum under the root of Chen's equation 3. It tries bins / 255 and the floats just below,
    and returns 0 if none will do.
    """
    a, b = np.triu_indices(256)  # the two lower channels' distances below the highest
    q = np.flatnonzero(np.bincount(a * a - a * b + b * b))
    roots = np.sqrt(q.astype(np.float32)).astype(np.float64)
    slots = exact_slots(q, 255, bins)
    gain = np.float32(bins / 255)
    for _ in range(6):
        if np.array_equal(np.rint((roots * float(gain) + 0.5).astype(np.float32)), slots):
            return float(gain)
        gain = np.nextafter(gain, np.float32(0))
    return 0.0


@lru_cache(maxsize=128)
def _scoring_kernel(engine: int, layout: Layout, program: Program) -> _LoadedKernel:
    accumulators = program.accumulators
    if program.is_rgb8_vividness:
        accumulators = [accumulators[0]._replace(scale=_exact_gain(accumulators[0].bins))]
    return _load_kernel(engine, layout, program.instructions, accumulators, program.constants)


@lru_cache(maxsize=128)
def _chain_kernel(
    engine: int, layout: Layout, chain: Chain, k: Constants, straight_through: bool = False
) -> _LoadedKernel:
    in_place = [
        Instruction(step=name, source=0, target=0, accumulator=NO_ACCUMULATOR) for name in chain
    ]
    return _load_kernel(engine, layout, in_place, [], k, straight_through)
