"""Launches the kernels on the caller's stream, and moves data to and from the device."""

import math
import struct
from collections.abc import Callable, Sequence

import cupy
import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import HUE_LOCATIONS, WINDOW_COUNTS
from gpuvivid.engine.backend import Backend, Outputs, Upstream, upstream_planes
from gpuvivid.engine.cuda import job, kernels, score_launch
from gpuvivid.engine.cuda.codegen import Storing
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program, Totals

_MIN_ROWS_TO_SPLIT = 16


class CudaBackend(Backend):
    """Runs the kernels on an NVIDIA GPU, through CuPy."""

    name = "cuda"
    xp = cupy
    has_gradients = True

    def describe(self) -> str:
        runtime = cupy.cuda.runtime
        devices = (runtime.getDeviceProperties(i) for i in range(runtime.getDeviceCount()))
        return f"CuPy {cupy.__version__} on " + ", ".join(d["name"].decode() for d in devices)

    def device_of(self, picture: Picture) -> cupy.cuda.Device:
        return cupy.cuda.Device(None if picture.on_host else picture.arrays[0].device.id)

    def adopt(self, picture: Picture) -> Picture:
        """Upload a host picture. CuPy stages it in pinned memory, and does not wait."""
        if not picture.on_host:
            return picture
        arrays = tuple(cupy.asarray(array, order="C") for array in picture.arrays)
        mask = None if picture.mask is None else cupy.asarray(picture.mask, order="C")
        return picture._replace(arrays=arrays, mask=mask)

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        """Start scoring. A picture that does not fit in GPU memory is scored in halves."""
        try:
            current = cupy.cuda.runtime.getDevice()
            if picture.on_host or picture.arrays[0].data.device_id == current:
                return self._start(picture, program, current)
            with self.device_of(picture) as device:
                return self._start(picture, program, device.id)
        except cupy.cuda.memory.OutOfMemoryError:
            images, rows, _ = picture.shape
            if images == 1 and rows < _MIN_ROWS_TO_SPLIT:
                raise
        first, second = (self.score(half, program)() for half in picture.halves())
        if images > 1:
            slots = np.concatenate([first.slots, second.slots])
            sums = np.concatenate([first.sums, second.sums])
        else:
            slots = first.slots + second.slots
            sums = first.sums + second.sums
        totals = Totals(slots=slots, sums=sums, valid=first.valid and second.valid)
        return lambda: totals

    def _start(self, picture: Picture, program: Program, device: int) -> Callable[[], Totals]:
        """Upload the picture if need be, and launch a scoring kernel on the current stream."""
        if picture.on_host:
            # On a stream of its own, an upload overlaps the previous frame's kernel. Its
            # memory returns to that stream's pool, so the result holds it until the end.
            with job.upload_stream(device) as stream:
                picture = self.adopt(picture)
                uploaded = stream.record()
            cupy.cuda.get_current_stream().wait_event(uploaded)
        if len(program.accumulators) == 1 and not program.slot_count:
            return score_launch.score_moments(picture, program, device)
        return score_launch.score_histograms(picture, program, device)

    def sums(self, picture: Picture, program: Program) -> Buffer:
        """Return the sums on the picture's device, without waiting. An invalid image's are NaN."""
        if picture.on_host:
            return super().sums(picture, program)
        with self.device_of(picture) as device:
            stream = cupy.cuda.get_current_stream()
            memory, launch = score_launch.launch_histograms(picture, program, device.id, stream)
            words = cupy.ndarray(launch.shape, np.float64, memory)[:, program.slot_count :]
            invalid_pixels = words[:, :1].view(np.int64)
            return cupy.where(invalid_pixels, np.nan, words[:, 1:])

    def slots(self, picture: Picture, program: Program) -> tuple[Buffer, Buffer]:
        """Return the slots on the picture's device, and which images are invalid, with no wait."""
        if picture.on_host:
            return super().slots(picture, program)
        with self.device_of(picture) as device:
            stream = cupy.cuda.get_current_stream()
            memory, launch = score_launch.launch_histograms(picture, program, device.id, stream)
            words = cupy.ndarray(launch.shape, np.int64, memory)
            return words[:, : program.slot_count], words[:, program.slot_count] != 0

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
        geometry = job.geometry_of(picture, guide, *outputs)
        invalid = cupy.zeros(1, np.int64) if picture.layout.checked else None
        address = 0 if invalid is None else invalid.data.ptr
        job_struct = job.by_value(job.pack_job(picture, geometry, packed, address, fill))
        storing = Storing(
            dtype=next(out.dtype.str[1:] for out in outputs if out is not None),
            outputs=sum(1 << i for i, out in enumerate(outputs) if out is not None),
            reads_guide=guide is not None,
            is_one_row=geometry.shape[:2] == (1, 1),
        )
        kernel = kernels.transform(job.plain_format(picture), chain, storing)
        kernel(job_struct, cupy.empty(0, job_struct.dtype), size=math.prod(picture.shape))
        # Samples that cannot be invalid need no answer, so the caller's stream runs on.
        return invalid is None or not invalid.get()[0]

    def gradient(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Sequence[Buffer],
        upstream: Upstream,
        accumulate: bool = False,
        straight_through: bool = False,
    ) -> None:
        planes = upstream_planes(picture, outputs, upstream, cupy)
        device = cupy.cuda.Device().id
        packed, _tables = job.device_constants(device, constants, chain, straight_through)
        geometry = job.geometry_of(picture, planes.per_pixel, *outputs)
        job_struct = job.by_value(
            job.pack_job(picture, geometry, packed)
            + job.pack_upstream(planes.per_image, planes.per_value, accumulate)
        )
        storing = Storing(
            dtype="f4",
            outputs=0b111,
            reads_guide=planes.per_pixel is not None,
            is_one_row=geometry.shape[:2] == (1, 1),
        )
        kernel = kernels.gradient(job.plain_format(picture), chain, storing)
        kernel(job_struct, cupy.empty(0, job_struct.dtype), size=math.prod(picture.shape))

    def count_windows(
        self,
        codes: Buffer,
        own_rows: int,
        window: int,
        location: str | None,
        plots: bool,
        counts: Array,
    ) -> None:
        _, rows, columns = codes.shape
        addresses = (plane.data.ptr for plane in codes)
        kind = HUE_LOCATIONS.index(location)
        planes = struct.pack("3Q6i", *addresses, rows, columns, own_rows, window, kind, 0)
        totals = cupy.zeros(WINDOW_COUNTS, np.int64)
        plot_count = 4 if location else 3
        groups = job.ceil_div(own_rows * columns, 4)
        groups_per_block = score_launch.block_groups(cupy.cuda.Device().id, plot_count, groups)
        grid = job.ceil_div(groups, groups_per_block), plot_count
        kernels.windows()(grid, (kernels.BLOCK_THREADS,), (job.by_value(planes), totals))
        counts += totals.get()

    def locate_hues(self, hues: Buffer, window: int, location: str) -> Buffer:
        located = cupy.empty([side - window + 1 for side in hues.shape], np.uint16)
        kernels.hue_locations()(hues, hues.shape[1], window, HUE_LOCATIONS.index(location), located)
        return located
