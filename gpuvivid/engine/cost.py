"""What work costs on the CPU and on a GPU. `auto` sends host pixels up only where this says so.

The CPU's figures are measured with AVX2. The GPU's are cautious estimates: none has been timed.
"""

import math

from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture

START_SECONDS = 3.0
"""To import CuPy, make a context and compile a kernel."""
CALL_SECONDS = 2e-4
COPY_BYTES_A_SECOND = 5e9
"""Through pinned memory and over the bus, either way."""
GATHER_BYTES_A_SECOND = 0.5e9
"""For pixels that must first be put in order, as when channels come first."""
GPU_STEP_SECONDS = 1e-11
CPU_STEP_SECONDS = {"native": 5e-10, "numpy": 2e-8}
"""For one step on one pixel, on one core."""
BY_COLOR_SHARE = 0.2
"""What is left of the native back end's work where it counts 8-bit colours first."""


def seconds_saved(picture: Picture, steps: int, returned_bytes: int, cpu: Backend) -> float:
    """By doing one picture's work on a GPU that has started. `returned_bytes` is for each pixel."""
    pixels, threads = math.prod(picture.shape), cpu.threads if cpu.name == "native" else 1
    on_cpu = pixels * steps * CPU_STEP_SECONDS[cpu.name] / threads
    if cpu.name == "native" and picture.encoding.dtype == "u1" and not returned_bytes:
        on_cpu *= BY_COLOR_SHARE if steps >= 12 else 1
    copying = pixels * returned_bytes / COPY_BYTES_A_SECOND
    for array in picture.arrays:
        in_order = array.strides[2] == array.shape[3] * array.itemsize
        copying += array.nbytes / (COPY_BYTES_A_SECOND if in_order else GATHER_BYTES_A_SECOND)
    return on_cpu - CALL_SECONDS - copying - pixels * steps * GPU_STEP_SECONDS
