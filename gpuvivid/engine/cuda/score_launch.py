"""Launches the two scoring kernels. What does not change from call to call is worked out once."""

import math
import struct
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import cupy
import numpy as np
from cupy.cuda import runtime

from gpuvivid.engine.cuda import job, kernels
from gpuvivid.engine.cuda.codegen import Counting
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program, Rule, Totals

_RESIDENT_THREADS = 1024
"""On each multiprocessor, at 64 registers a thread."""
_UNPACKED_SLOTS, _MOST_BLOCK_GROUPS = 4096, 16352
_STATIC_SHARED_BYTES = 32 * 12 + 28
"""For each tally."""
_EXACT_CHEN_8, _MOST_BINS_8 = len(Rule), 16384
_TOTALS_WORD = -3
"""Where a job holds the address of its totals."""


@cache
def _limits(device: int) -> tuple[int, int]:
    """Its multiprocessors, and the shared memory that a block may ask for."""
    asked = runtime.cudaDevAttrMultiProcessorCount, runtime.cudaDevAttrMaxSharedMemoryPerBlockOptin
    processors, shared = (runtime.deviceGetAttribute(attribute, device) for attribute in asked)
    return processors, shared


def block_groups(device: int, images: int, groups: int, threads: int = 256) -> int:
    """Few enough that the blocks fill the device, in whole waves, and a whole number of warps."""
    slots = _limits(device)[0] * (_RESIDENT_THREADS // threads)
    waves = -(-images * groups // (slots * min(16 * threads, _MOST_BLOCK_GROUPS)))
    blocks = max(slots * waves // images, -(-groups // _MOST_BLOCK_GROUPS))
    return max(-(-groups // (32 * blocks)) * 32, threads)


def _counting(program: Program, picture: Picture) -> Counting:
    is_narrow = picture.encoding.dtype == "u1" and program.request.bins <= _MOST_BINS_8
    rules = tuple(
        _EXACT_CHEN_8 if tally.rule == Rule.EXACT_CHEN and is_narrow else int(tally.rule)
        for tally in program.tallies
    )
    if program.slot_count <= _UNPACKED_SLOTS:
        return Counting(rules)
    # Only one block of many slots fits on a multiprocessor, so it has all the threads.
    return Counting(rules, 256 if program.slot_count <= 2 * _UNPACKED_SLOTS else 1024, True)


class HistogramLaunch:
    """For pictures of one shape, layout and alignment. Only their addresses differ."""

    def __init__(self, picture: Picture, program: Program, device: int) -> None:
        geometry, counting = job.geometry_of(picture), _counting(program, picture)
        images, tallies = geometry.shape[0], len(program.tallies)
        room = _limits(device)[1] - _STATIC_SHARED_BYTES * tallies - 64
        shared_slots = min(program.slot_count, room // 4 * 2)
        self._shared_bytes = 4 * (-(-shared_slots // 2) if counting.packs else shared_slots)
        form = job.choose_format(picture, geometry)
        kernel = kernels.histograms(form, tuple(program.instructions), counting)
        if kernel.max_dynamic_shared_size_bytes < self._shared_bytes:
            kernel.max_dynamic_shared_size_bytes = self._shared_bytes
        self._kernel = kernel.kernel
        groups = block_groups(device, images, geometry.groups, counting.threads)
        self._grid, self._block = (images * -(-geometry.groups // groups),), (counting.threads,)
        constants, self.tables = job.device_constants(device, program.constants, program.steps)
        packed = job.pack_job(picture, geometry, constants, 0, None, groups, shared_slots)
        self._words, self._job_type = array("Q", packed), np.dtype((np.void, len(packed)))
        arrays = _arrays(picture)
        owners = [place[0] for place in picture.layout.places] + [len(picture.arrays)]
        self._offsets = [
            (4 * i, owner, plane.address - arrays[owner].data.ptr)
            for i, (owner, plane) in enumerate(zip(owners, geometry.planes))
            if plane.address
        ]
        rules = b"".join(struct.pack("3i2f", *tally) for tally in program.tallies)
        rules += struct.pack("i", program.slot_count)
        self._tallies = np.frombuffer(rules, (np.void, len(rules)))
        self.shape = images, program.slot_count + 2 + 2 * tallies
        self.bytes = 8 * math.prod(self.shape)

    def __call__(self, addresses: list[int], stream: Any) -> Any:
        """The device memory that will hold the totals."""
        totals, words = cupy.cuda.alloc(self.bytes), self._words[:]
        runtime.memsetAsync(totals.ptr, 0, self.bytes, stream.ptr)
        for word, owner, offset in self._offsets:
            words[word] = addresses[owner] + offset
        words[_TOTALS_WORD] = totals.ptr
        arguments = np.frombuffer(words, self._job_type), self._tallies
        self._kernel(self._grid, self._block, arguments, self._shared_bytes, stream)
        return totals


def _arrays(picture: Picture) -> tuple[Buffer, ...]:
    return picture.arrays if picture.mask is None else (*picture.arrays, picture.mask)


_launches: dict[object, HistogramLaunch] = {}


def launch_histograms(
    picture: Picture, program: Program, device: int, stream: Any
) -> tuple[Any, HistogramLaunch]:
    arrays = _arrays(picture)
    addresses = [a.data.ptr for a in arrays]
    # A wide reader depends on alignment, and on how far apart separate chroma arrays lie.
    forms = [(a.shape, a.strides, address & 15) for a, address in zip(arrays, addresses)]
    is_paired = len(arrays) > 2 and addresses[2] - addresses[1] == arrays[1].itemsize
    key = program, picture.layout, device, is_paired, *forms
    if (launch := _launches.get(key)) is None:
        if len(_launches) > 256:
            _launches.clear()
        launch = _launches[key] = HistogramLaunch(picture, program, device)
    return launch(addresses, stream), launch


def _download(memory: Any, size: int, stream: Any, in_use: object) -> Callable[[], bytearray]:
    """Start a copy to pinned memory. `in_use` is held until the stream has passed it."""
    host = cupy.cuda.alloc_pinned_memory(size)
    runtime.memcpyAsync(host.ptr, memory.ptr, size, runtime.memcpyDeviceToHost, stream.ptr)
    return _Download(
        stream.record(cupy.cuda.Event(disable_timing=True)), host, size, (memory, in_use)
    )


class _Download:
    def __init__(self, done: Any, host: Any, size: int, in_use: object) -> None:
        self._done, self._host, self._size, self._in_use = done, host, size, in_use

    def __call__(self) -> bytearray:
        done, self._done = self._done, None
        if done is not None and not done.done:
            done.synchronize()
        return bytearray(memoryview(self._host)[: self._size])

    def __del__(self) -> None:
        """The pools hand freed memory out again at once, so an unwanted result is waited for."""
        if self._done is not None:
            with suppress(Exception):
                self._done.synchronize()


def score_histograms(picture: Picture, program: Program, device: int) -> Callable[[], Totals]:
    stream, slots = cupy.cuda.get_current_stream(device), program.slot_count
    memory, launch = launch_histograms(picture, program, device, stream)
    download = _download(memory, launch.bytes, stream, (picture, launch))
    is_checked = picture.layout.checked

    def result() -> Totals:
        data = download()
        counts, sums = (
            np.ndarray(launch.shape, np.int64, data),
            np.ndarray(launch.shape, float, data),
        )
        is_valid = not is_checked or not counts[:, slots].any()
        return Totals(counts[:, :slots], sums[:, slots + 1 :], is_valid)

    return result


def score_moments(picture: Picture, program: Program, device: int) -> Callable[[], Totals]:
    geometry = job.geometry_of(picture)
    images, groups = geometry.shape[0], geometry.groups
    chunk = min(groups, block_groups(device, images, groups))
    constants, tables = job.device_constants(device, program.constants, program.steps)
    # Each chunk's image and first group. Interleaved, neither is contiguous along the output, so
    # CuPy lays a warp along the chunk, which coalesces its loads.
    chunks = np.moveaxis(np.mgrid[:images, :groups:chunk], 0, -1)
    places = cupy.asarray(chunks, np.uint32, order="C")
    described = cupy.asarray(np.frombuffer(job.pack_job(picture, geometry, constants), np.uint8))
    parts = cupy.empty((3, *chunks.shape[:2]), np.float32)
    kernels.moments(job.choose_format(picture, geometry), tuple(program.instructions))(
        described.data.ptr,
        places[..., :1],
        places[..., 1:],
        cupy.asarray(np.arange(chunk, dtype=np.uint32)),
        *parts,
        axis=2,
    )
    stream = cupy.cuda.get_current_stream(device)
    download = _download(parts.data, parts.nbytes, stream, (picture, tables))

    def result() -> Totals:
        count, mean, spread = np.ndarray(parts.shape, np.float32, download()).astype(np.float64)
        sums = np.stack([count, count * mean, spread + count * mean**2]).sum(axis=2).T
        return Totals(np.zeros((images, 0), np.int64), sums, not np.isnan(count).any())

    return result
