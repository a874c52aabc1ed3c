"""Runs the real CuPy with no GPU. Call `install()` before CuPy is imported.

CuPy's runtime and driver calls are pointed at host memory. Each kernel passes the real NVRTC, and
its source then runs on the CPU under device.h. Streams run as late as they may, there are two
devices that refuse each other's memory, and freed memory is poisoned and reused. It shows results,
order, memory faults and, under ThreadSanitizer, races. It does not show speed.
"""

from tests.cuda_emulator.device import idle, install, log, state
from tests.cuda_emulator.modules import compiled

__all__ = ["compiled", "idle", "install", "log", "state"]
