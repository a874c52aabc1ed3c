"""Runs the real CuPy with no GPU. Call `install()` before CuPy is imported.

CuPy's runtime and driver calls are pointed at host memory. Each kernel passes the real NVRTC, and
its source then runs on the CPU under device.h. This shows results, memory faults and races within a
block. It does not show speed, races between blocks, stream order, or several GPUs.
"""

from tests.cuda_emulator.device import compiled, install, log

__all__ = ["compiled", "install", "log"]
