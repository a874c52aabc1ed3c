"""Launches the kernels on the caller's stream, and moves data to and from the device."""

import struct
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import cupy
import cupyx
import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import HUE_LOCATIONS, WINDOW_COUNTS
from gpuvivid.engine.backend import Backend, Outputs
from gpuvivid.engine.cuda import job, kernels
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program, Totals


@cache
def _upload_stream(device: int) -> Any:
    return cupy.cuda.Stream(non_blocking=True)


def _download(array: Buffer, in_use: object) -> Callable[[], Array]:
    """Start a copy to pinned memory. `in_use` is held until the stream has passed it."""
    host = cupyx.empty_pinned(array.shape, array.dtype)
    array.get(out=host, blocking=False)
    done = cupy.cuda.get_current_stream().record()

    def result(held: object = (array, in_use)) -> Array:
        done.synchronize()
        return np.array(host)

    return result


class CudaBackend(Backend):
    name = "cuda"
    xp = cupy

    def describe(self) -> str:
        runtime = cupy.cuda.runtime
        devices = (runtime.getDeviceProperties(i) for i in range(runtime.getDeviceCount()))
        return f"CuPy {cupy.__version__} on " + ", ".join(d["name"].decode() for d in devices)

    def device_of(self, picture: Picture) -> AbstractContextManager[Any]:
        device: AbstractContextManager[Any] = cupy.cuda.Device(
            None if picture.on_host else picture.arrays[0].device.id
        )
        return device

    def adopt(self, picture: Picture) -> Picture:
        """CuPy stages each upload in pinned memory, and does not wait for it."""
        if not picture.on_host:
            return picture
        arrays = tuple(cupy.asarray(array, order="C") for array in picture.arrays)
        mask = None if picture.mask is None else cupy.asarray(picture.mask, order="C")
        return picture._replace(arrays=arrays, mask=mask)

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        with self.device_of(picture) as device:
            if picture.on_host:
                # On a stream of its own, an upload overlaps the previous frame's kernel. Its
                # memory returns to that stream's pool, so the result holds it until the end.
                with _upload_stream(device.id) as stream:
                    picture = self.adopt(picture)
                    uploaded = stream.record()
                cupy.cuda.get_current_stream().wait_event(uploaded)
            geometry = job.geometry_of(picture, join_rows=True)
            constants, tables = job.device_constants(device.id, program.constants, program.steps)
            packed = job.pack_job(picture, geometry, constants)
            only_moments = len(program.tallies) == 1 and not program.slot_count
            launch = _score_moments if only_moments else _score_histograms
            return launch(picture, geometry, program, packed, (picture, tables))

    def transform(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Outputs,
        guide: Buffer | None = None,
        fill: float | None = None,
    ) -> bool:
        packed, _tables = job.device_constants(cupy.cuda.Device().id, constants, chain)
        packed = job.pack_job(picture, job.geometry_of(picture), packed, outputs, guide, fill)
        described = cupy.asarray(np.frombuffer(packed, np.uint8))
        out_type = next(out.dtype.str[1:] for out in outputs if out is not None)
        invalid = cupy.zeros(1, np.int32)
        kernel = kernels.transform(picture.encoding.dtype, out_type, chain)
        kernel(described.data.ptr, invalid, size=int(np.prod(picture.shape)))
        # Samples that cannot be invalid need no answer, so the caller's stream runs on.
        return not (picture.layout.checked and invalid.get()[0])

    def count_windows(
        self, codes: Buffer, own_rows: int, window: int, location: str | None, plots: bool = True
    ) -> Array:
        _, rows, columns = codes.shape
        addresses = (plane.data.ptr for plane in codes)
        kind = HUE_LOCATIONS.index(location)
        planes = struct.pack("3Q6i", *addresses, rows, columns, own_rows, window, kind, 0)
        totals = cupy.zeros(WINDOW_COUNTS, np.int64)
        grid = -(-own_rows * columns // (4 * kernels.BLOCK_GROUPS)), 4 if location else 3
        kernels.windows()(grid, (kernels.BLOCK_THREADS,), (job.by_value(planes), totals))
        return np.asarray(totals.get())

    def locate_hues(self, hues: Buffer, window: int, location: str) -> Buffer:
        located = cupy.empty([side - window + 1 for side in hues.shape], np.uint16)
        kernels.hue_locations()(hues, hues.shape[1], window, HUE_LOCATIONS.index(location), located)
        return located


def _score_histograms(
    picture: Picture, geometry: job.Geometry, program: Program, packed: bytes, in_use: object
) -> Callable[[], Totals]:
    images, width = geometry.shape[0], program.slot_count + 2
    rules = tuple(tally.rule for tally in program.tallies)
    kernel = kernels.histograms(
        job.choose_format(picture, geometry), tuple(program.instructions), rules
    )
    tallies = job.device_tallies(cupy.cuda.Device().id, program)
    words = cupy.zeros(images * (width + 2 * len(rules)), np.int64)  # counts, then float64 sums
    grid = (images * -(-geometry.groups // kernels.BLOCK_GROUPS),)
    kernel(
        grid,
        (kernels.BLOCK_THREADS,),
        (job.by_value(packed), tallies, words, words[images * width :]),
    )
    download = _download(words, (in_use, tallies))

    def result() -> Totals:
        counts, sums = (part.reshape(images, -1) for part in np.split(download(), [images * width]))
        sums = np.column_stack([counts[:, -2], sums.view(np.float64)])
        return Totals(counts[:, :-2], sums, not counts[:, -1].any())

    return result


def _score_moments(
    picture: Picture, geometry: job.Geometry, program: Program, packed: bytes, in_use: object
) -> Callable[[], Totals]:
    images, chunk = geometry.shape[0], min(geometry.groups, kernels.BLOCK_GROUPS)
    # Each chunk's image and first group. Interleaved, neither is contiguous along the output, so
    # CuPy lays a warp along the chunk, which coalesces its loads.
    chunks = np.moveaxis(np.mgrid[:images, : geometry.groups : chunk], 0, -1)
    places = cupy.asarray(chunks, np.uint32, order="C")
    described = cupy.asarray(np.frombuffer(packed, np.uint8))
    parts = cupy.empty((3, *chunks.shape[:2]), np.float32)
    kernels.moments(job.choose_format(picture, geometry), tuple(program.instructions))(
        described.data.ptr,
        places[..., :1],
        places[..., 1:],
        cupy.asarray(np.arange(chunk, dtype=np.uint32)),
        *parts,
        axis=2,
    )
    download = _download(parts, (in_use, described))

    def result() -> Totals:
        count, mean, spread = download().astype(np.float64)
        sums = np.stack([count, count * mean, spread + count * mean**2]).sum(axis=2).T
        return Totals(np.zeros((images, 0), np.int64), sums, not np.isnan(count).any())

    return result
