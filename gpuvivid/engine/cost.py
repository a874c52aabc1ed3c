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
BY_COLOR_STEPS = 12
"""The fewest steps for which it does so."""


def seconds_saved(picture: Picture, steps: int, returned_bytes: int, cpu: Backend) -> float:
    """Return the time saved by doing one picture's work on a GPU that has already started.

    It is negative if the CPU is faster. `returned_bytes` is the output for each pixel.
    """
    pixels = math.prod(picture.shape)
    is_native = cpu.name == "native"
    threads = cpu.threads if is_native else 1
    on_cpu = pixels * steps * CPU_STEP_SECONDS[cpu.name] / threads
    is_8_bit_score = picture.encoding.dtype == "u1" and not returned_bytes
    if is_native and is_8_bit_score and steps >= BY_COLOR_STEPS:
        on_cpu *= BY_COLOR_SHARE
    copying = pixels * returned_bytes / COPY_BYTES_A_SECOND
    for array in picture.arrays:
        in_order = array.strides[2] == array.shape[3] * array.itemsize
        copying += array.nbytes / (COPY_BYTES_A_SECOND if in_order else GATHER_BYTES_A_SECOND)
    return on_cpu - CALL_SECONDS - copying - pixels * steps * GPU_STEP_SECONDS
