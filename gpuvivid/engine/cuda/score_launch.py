"""Launches the two scoring kernels. What does not change from call to call is worked out once."""

import math
import struct
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import cupy
import numpy as np
from cupy.cuda import runtime

from gpuvivid.engine.cuda import job, kernels
from gpuvivid.engine.cuda.codegen import Counting
from gpuvivid.engine.cuda.job import ceil_div
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program, Rule, Totals

_RESIDENT_THREADS = 1024
"""On each multiprocessor, at 64 registers a thread."""
_WARP_THREADS = 32
_MAX_UNPACKED_SLOTS = 4096
"""With more slots than this, two 16-bit counts share each word of shared memory."""
_MAX_BLOCK_GROUPS = 16352
"""A block scores under 65,536 pixels, so that a 16-bit count cannot overflow."""
_STATIC_SHARED_BYTES = 32 * 12 + 28
"""For each accumulator."""
_EXACT_CHEN_8 = len(Rule)
"""The kernel's extra rule: `Rule.EXACT_CHEN` for 8-bit samples and up to `_MAX_BINS_8` bins."""
_MAX_BINS_8 = 16384
_MAX_CACHED_LAUNCHES = 256
_PLANE_WORDS = 4
"""The 64-bit words of a `job.Plane`, of which the first is its address."""
_TOTALS_WORD = -3
"""Where a job holds the address of its totals."""


@cache
def _limits(device: int) -> tuple[int, int]:
    """Return the device's multiprocessor count, and the most shared bytes for one block."""
    asked = runtime.cudaDevAttrMultiProcessorCount, runtime.cudaDevAttrMaxSharedMemoryPerBlockOptin
    processors, shared = (runtime.deviceGetAttribute(attribute, device) for attribute in asked)
    return processors, shared


def block_groups(
    device: int, images: int, groups: int, threads: int = kernels.BLOCK_THREADS
) -> int:
    """Return how many of an image's `groups` of four pixels each block should score.

    The blocks then fill the device in whole waves, and each has work for whole warps.
    """
    processors, _ = _limits(device)
    blocks_per_wave = processors * (_RESIDENT_THREADS // threads)
    groups_per_wave = blocks_per_wave * min(16 * threads, _MAX_BLOCK_GROUPS)
    waves = ceil_div(images * groups, groups_per_wave)
    blocks_per_image = max(blocks_per_wave * waves // images, ceil_div(groups, _MAX_BLOCK_GROUPS))
    warps = ceil_div(groups, _WARP_THREADS * blocks_per_image)
    return max(warps * _WARP_THREADS, threads)


def _counting(program: Program, picture: Picture) -> Counting:
    """Choose the histogram kernel's rules, block size and width of counts."""
    is_narrow = picture.encoding.dtype == "u1" and program.request.bins <= _MAX_BINS_8
    rules = tuple(
        _EXACT_CHEN_8
        if accumulator.rule == Rule.EXACT_CHEN and is_narrow
        else int(accumulator.rule)
        for accumulator in program.accumulators
    )
    if program.slot_count <= _MAX_UNPACKED_SLOTS:
        return Counting(rules=rules)
    if program.slot_count <= 2 * _MAX_UNPACKED_SLOTS:
        return Counting(rules=rules, packs=True)
    # Only one block of so many slots fits on a multiprocessor, so it has all the threads.
    return Counting(rules=rules, threads=_RESIDENT_THREADS, packs=True)


class _PlaneAddress(NamedTuple):
    """Where a job holds a plane's address, and how to work that address out."""

    word: int
    array: int
    offset: int


class HistogramLaunch:
    """A prepared launch of the histogram kernel, for pictures that differ only in their addresses.

    Its totals are 64-bit words, in a row for each image: the slots, the count of invalid pixels,
    and then `Totals.sums`.
    """

    def __init__(self, picture: Picture, program: Program, device: int) -> None:
        geometry = job.geometry_of(picture)
        counting = _counting(program, picture)
        images, _, _ = geometry.shape
        accumulators = len(program.accumulators)

        _, shared_limit = _limits(device)
        free_bytes = shared_limit - _STATIC_SHARED_BYTES * accumulators - 64
        shared_slots = min(program.slot_count, free_bytes // 4 * 2)
        self._shared_bytes = 4 * (ceil_div(shared_slots, 2) if counting.packs else shared_slots)

        form = job.choose_format(picture, geometry)
        kernel = kernels.histograms(form, tuple(program.instructions), counting)
        if kernel.max_dynamic_shared_size_bytes < self._shared_bytes:
            kernel.max_dynamic_shared_size_bytes = self._shared_bytes
        self._kernel = kernel.kernel
        groups = block_groups(device, images, geometry.groups, counting.threads)
        self._grid = (images * ceil_div(geometry.groups, groups),)
        self._block = (counting.threads,)

        constants, self.tables = job.device_constants(device, program.constants, program.steps)
        packed = job.pack_job(
            picture, geometry, constants, block_groups=groups, shared_slots=shared_slots
        )
        self._words = array("Q", packed)
        self._job_type = np.dtype((np.void, len(packed)))
        self._plane_addresses = _plane_addresses(picture, geometry)

        rules = b"".join(struct.pack("3i2f", *accumulator) for accumulator in program.accumulators)
        rules += struct.pack("i", program.slot_count)
        self._accumulators = np.frombuffer(rules, (np.void, len(rules)))
        self.shape = images, program.slot_count + 2 + 2 * accumulators
        self.bytes = 8 * math.prod(self.shape)

    def __call__(self, addresses: list[int], stream: cupy.cuda.Stream) -> cupy.cuda.MemoryPointer:
        """Launch on the arrays at `addresses`, and return the device memory for the totals."""
        totals = cupy.cuda.alloc(self.bytes)
        runtime.memsetAsync(totals.ptr, 0, self.bytes, stream.ptr)
        words = self._words[:]
        for plane in self._plane_addresses:
            words[plane.word] = addresses[plane.array] + plane.offset
        words[_TOTALS_WORD] = totals.ptr
        arguments = np.frombuffer(words, self._job_type), self._accumulators
        self._kernel(self._grid, self._block, arguments, self._shared_bytes, stream)
        return totals


def _plane_addresses(picture: Picture, geometry: job.Geometry) -> list[_PlaneAddress]:
    """Locate each plane that is present, relative to the array that holds it."""
    arrays = _arrays(picture)
    mask_index = len(picture.arrays)
    owners = [index for index, _ in picture.layout.places] + [mask_index]
    return [
        _PlaneAddress(
            word=_PLANE_WORDS * i, array=owner, offset=plane.address - arrays[owner].data.ptr
        )
        for i, (owner, plane) in enumerate(zip(owners, geometry.planes))
        if plane.address
    ]


def _arrays(picture: Picture) -> tuple[Buffer, ...]:
    """Return the picture's arrays, and then its mask if it has one."""
    return picture.arrays if picture.mask is None else (*picture.arrays, picture.mask)


_launches: dict[object, HistogramLaunch] = {}


def launch_histograms(
    picture: Picture, program: Program, device: int, stream: cupy.cuda.Stream
) -> tuple[cupy.cuda.MemoryPointer, HistogramLaunch]:
    """Launch the histogram kernel, and return the memory for its totals and the launch used."""
    arrays = _arrays(picture)
    addresses = [a.data.ptr for a in arrays]
    # A wide reader depends on alignment, and on how far apart separate chroma arrays lie.
    forms = [(a.shape, a.strides, address & 15) for a, address in zip(arrays, addresses)]
    is_paired = len(arrays) > 2 and addresses[2] - addresses[1] == arrays[1].itemsize
    key = program, picture.layout, device, is_paired, *forms
    if (launch := _launches.get(key)) is None:
        if len(_launches) > _MAX_CACHED_LAUNCHES:
            _launches.clear()
        launch = _launches[key] = HistogramLaunch(picture, program, device)
    return launch(addresses, stream), launch


class _Download:
    """A copy from the device to pinned memory, which is under way. Call it to get the bytes."""

    _done: "cupy.cuda.Event | None" = None

    def __init__(
        self, memory: cupy.cuda.MemoryPointer, size: int, stream: cupy.cuda.Stream, in_use: object
    ) -> None:
        """Start the copy. `in_use` is kept alive until the stream has finished it."""
        self._size = size
        self._in_use = memory, in_use
        self._host = cupy.cuda.alloc_pinned_memory(size)
        runtime.memcpyAsync(
            self._host.ptr, memory.ptr, size, runtime.memcpyDeviceToHost, stream.ptr
        )
        self._done = stream.record(cupy.cuda.Event(disable_timing=True))

    def __call__(self) -> bytearray:
        done = self._done
        self._done = None
        if done is not None and not done.done:
            done.synchronize()
        return bytearray(memoryview(self._host)[: self._size])

    def __del__(self) -> None:
        """Wait even for an unwanted result, since CuPy's pools reuse freed memory at once."""
        if self._done is not None:
            with suppress(Exception):
                self._done.synchronize()


def score_histograms(picture: Picture, program: Program, device: int) -> Callable[[], Totals]:
    """Start the histogram kernel, and return a function that waits for its totals."""
    stream = cupy.cuda.get_current_stream(device)
    slots = program.slot_count
    memory, launch = launch_histograms(picture, program, device, stream)
    download = _Download(memory, launch.bytes, stream, (picture, launch))
    is_checked = picture.layout.checked

    def result() -> Totals:
        data = download()
        counts = np.ndarray(launch.shape, np.int64, data)
        sums = np.ndarray(launch.shape, float, data)
        is_valid = not is_checked or not counts[:, slots].any()
        return Totals(counts[:, :slots], sums[:, slots + 1 :], is_valid)

    return result


def score_moments(picture: Picture, program: Program, device: int) -> Callable[[], Totals]:
    """Start the kernel for one measure with no bins, and return a function that waits for it."""
    geometry = job.geometry_of(picture)
    images, _, _ = geometry.shape
    groups = geometry.groups
    chunk = min(groups, block_groups(device, images, groups))
    constants, tables = job.device_constants(device, program.constants, program.steps)
    # Each chunk's image and first group. Interleaved, neither is contiguous along the output, so
    # CuPy lays a warp along the chunk, which coalesces its loads.
    chunks = np.moveaxis(np.mgrid[:images, :groups:chunk], 0, -1)
    places = cupy.asarray(chunks, np.uint32, order="C")
    job_struct = cupy.asarray(np.frombuffer(job.pack_job(picture, geometry, constants), np.uint8))
    parts = cupy.empty((3, *chunks.shape[:2]), np.float32)
    kernels.moments(job.choose_format(picture, geometry), tuple(program.instructions))(
        job_struct.data.ptr,
        places[..., :1],
        places[..., 1:],
        cupy.asarray(np.arange(chunk, dtype=np.uint32)),
        *parts,
        axis=2,
    )
    stream = cupy.cuda.get_current_stream(device)
    download = _Download(parts.data, parts.nbytes, stream, (picture, tables))

    def result() -> Totals:
        count, mean, spread = np.ndarray(parts.shape, np.float32, download()).astype(np.float64)
        sums = np.stack([count, count * mean, spread + count * mean**2]).sum(axis=2).T
        return Totals(
            slots=np.zeros((images, 0), np.int64), sums=sums, valid=not np.isnan(count).any()
        )

    return result
