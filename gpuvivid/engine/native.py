"""The `native` back end: the kernels as a C++ extension."""

import math
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.looks import Looks
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import HUE_LOCATIONS
from gpuvivid.engine.backend import Backend, Outputs
from gpuvivid.engine.picture import ABSENT, Layout, Picture
from gpuvivid.engine.program import Instruction, Program, Request, Tally, Totals, program_for
from gpuvivid.engine.series import Pooled, Series
from gpuvivid.engine.validity import invalid_samples
from gpuvivid.measures.chen import exact_slots

_native = import_module("gpuvivid._native")

ENGINES: list[str] = _native.ENGINES
"""The instruction sets that this CPU can run, the fastest first."""
_STEP_NUMBERS = {name: number for number, name in enumerate(_native.STEPS)}
_SAMPLE_TYPES = ("u1", "u2", "f2", "f4", "f8")
_SHORTCUTS: dict[Chain, int] = {("code_vividness",): 1, ("ycbcr_to_signal", "vividness"): 2}

# Counting each colour first pays once there is this much to do for each pixel.
_PALETTE_PIXELS = 40_000
_BY_COLOR_STEPS, _BY_COLOR_PIXELS = 12, 2_000_000


class NativeBackend(Backend):
    name = "native"

    def __init__(self, threads: int, engine: str = ENGINES[0]) -> None:
        super().__init__(threads)
        self.engine = ENGINES.index(engine)
        self.spare_palettes: dict[Any, Any] | None = None
        """A process that scores clip after clip makes this a dict, to keep its colours' values."""

    def describe(self) -> str:
        return f"{ENGINES[self.engine]}, {self.threads} threads"

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        picture = self.adopt(picture)
        kernel, _tables = _scoring_kernel(self.engine, picture.layout, program)
        slots, sums = program.empty_totals(len(picture.arrays[0]))
        by_color = len(program.steps) >= _BY_COLOR_STEPS and _suits_census(picture)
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
        kind = next(_SAMPLE_TYPES.index(out.dtype.str[1:]) for out in outputs if out is not None)
        arguments = picture.arrays, picture.mask, guide, tuple(outputs), kind, fill, self.threads
        return bool(kernel.transform(*arguments))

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

    def count_looks(self, grid: Array) -> Looks | None:
        counts = _native.count_looks(self.engine, grid)
        return counts and Looks._make(counts)

    def locate_hues(self, hues: Array, window: int, location: str) -> Array:
        located = np.empty([side - window + 1 for side in hues.shape], np.uint16)
        kind = HUE_LOCATIONS.index(location)
        _native.locate_hues(self.engine, hues, window, kind, located, self.threads)
        return located


class _VideoSeries(Series):
    """One call a frame. 8-bit frames go by their colours (kernels/cpu/palette.h) while it pays."""

    def __init__(self, request: Request, backend: NativeBackend) -> None:
        super().__init__(request, backend.score)
        self._backend = backend
        self._form: object = None
        self._palette: Any = None
        self._counted, self._pays = 0, True

    def _begin(self, picture: Picture) -> None:
        self._drain()
        program, threads = program_for(self._request, picture.encoding), self._backend.threads
        self._form = picture.layout, picture.encoding, picture.arrays[0].shape
        self._kernel, self._tables = _scoring_kernel(self._backend.engine, picture.layout, program)
        if self._totals is None:
            self._pool(program, *(totals[0] for totals in program.empty_totals(1)))
        # The decoder's threads fill the cores, and light work only loses by competing with them.
        is_light = len(program.steps) <= 2 and picture.encoding.dtype == "u1"
        self._threads = -(-threads // 4) if is_light else threads
        # One thread counts colours, so enough threads do better pixel by pixel.
        if self._pays and len(program.steps) > max(threads, 2) and _suits_palette(picture):
            spares = self._backend.spare_palettes or {}
            self._palette = spares.get(self._kernel) or self._kernel.new_palette()
            spares.clear()

    def add(self, picture: Picture) -> None:
        picture = self._backend.adopt(picture)
        if (picture.layout, picture.encoding, picture.arrays[0].shape) != self._form:
            self._begin(picture)
        assert self._totals is not None and picture.mask is None
        if self._palette is not None:
            if (row := self._kernel.add_to_palette(self._palette, picture.arrays)) is not None:
                self._counted += math.prod(picture.shape)
                return self._rows.frombytes(row)
            self._pays = False
            self._drain()
        if not (row := self._kernel.add_frame(picture.arrays, *self._totals[1:], self._threads)):
            raise invalid_samples(picture)
        return self._rows.frombytes(row)

    def _drain(self) -> None:
        if self._palette is not None and self._totals is not None:
            self._rows.frombytes(self._kernel.drain_palette(self._palette, *self._totals[1:]))
            self._totals[2][0] += self._counted
            if self._backend.spare_palettes is not None:
                self._backend.spare_palettes[self._kernel] = self._palette
            self._palette, self._counted = None, 0

    def totals(self) -> tuple[Array, Array]:
        self._pays = False  # emptying the palette again and again would cost more than it saves
        self._drain()
        return super().totals()

    def finish(self) -> Pooled | None:
        self._drain()
        return super().finish()


def _suits_palette(picture: Picture) -> bool:
    _, rows, columns = picture.shape
    return (
        picture.encoding[:3] == ("u1", 8, "ycbcr")
        and picture.layout.shifts[1] < 2
        and rows * columns >= _PALETTE_PIXELS
        and picture.layout.places[3] == ABSENT
    )


def _suits_census(picture: Picture) -> bool:
    images, rows, columns = picture.shape
    return (
        picture.encoding.dtype == "u1"
        and len(picture.arrays) == images == 1
        and rows * columns >= _BY_COLOR_PIXELS
        and picture.mask is None
        and picture.layout.places[3] == ABSENT
    )


def _kernel(
    engine: int, layout: Layout, steps: list[Instruction], tallies: list[Tally], k: Constants
) -> tuple[Any, object]:
    """The kernel, and the tables that must outlive it."""
    chain = tuple(instruction.step for instruction in steps)
    tables = k.tables(chain)
    kernel = _native.Kernel(
        engine,
        _SAMPLE_TYPES.index(k.encoding.dtype),
        *layout,
        [(_STEP_NUMBERS[name], *rest) for name, *rest in steps],
        [(int(rule), *rest) for rule, *rest in tallies],
        _SHORTCUTS.get(chain, 0) if k.encoding.dtype == "u1" else 0,
        k.pack(tables, [0 if table is None else table.ctypes.data for table in tables]),
    )
    return kernel, tables


@lru_cache(maxsize=16)
def _exact_gain(bins: int) -> float:
    """A float32 g for which round(g sqrt(q) + 1/2) is every 8-bit colour's slot, or else 0."""
    a, b = np.triu_indices(256)  # the two lower channels' distances below the highest
    q = np.flatnonzero(np.bincount(a * a - a * b + b * b))
    roots, slots = np.sqrt(q.astype(np.float32)).astype(np.float64), exact_slots(q, 255, bins)
    gain = np.float32(bins / 255)
    for _ in range(6):
        if np.array_equal(np.rint((roots * float(gain) + 0.5).astype(np.float32)), slots):
            return float(gain)
        gain = np.nextafter(gain, np.float32(0))
    return 0.0


@lru_cache(maxsize=128)
def _scoring_kernel(engine: int, layout: Layout, program: Program) -> tuple[Any, object]:
    tallies = program.tallies
    if program.is_rgb8_vividness:
        tallies = [tallies[0]._replace(scale=_exact_gain(tallies[0].bins))]
    return _kernel(engine, layout, program.instructions, tallies, program.constants)


@lru_cache(maxsize=128)
def _chain_kernel(engine: int, layout: Layout, chain: Chain, k: Constants) -> tuple[Any, object]:
    return _kernel(engine, layout, [Instruction(name, 0, 0, -1) for name in chain], [], k)
