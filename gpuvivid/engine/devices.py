"""Which GPUs this process may use, found without starting CUDA."""

import itertools
import os
import re


def visible_gpus() -> list[str]:
    """Return the usable GPUs, each named as in CUDA_VISIBLE_DEVICES."""
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        names = (name.strip() for name in listed.split(","))
        return list(itertools.takewhile(lambda name: re.match(r"\d|GPU-|MIG-", name), names))
    nodes = os.listdir("/dev") if os.path.isdir("/dev") else []
    count = len([node for node in nodes if re.fullmatch(r"nvidia\d+", node)])
    if not count and "dxg" in nodes:  # WSL has this one node instead
        count = 1
    return [str(number) for number in range(count)]


def is_device_fault(error: BaseException) -> bool:
    """Return whether this is a CUDA error, after which later CUDA calls usually fail too."""
    return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError")


def is_device_full(error: BaseException) -> bool:
    """Return whether this is CuPy's out-of-memory error, without importing CuPy."""
    return type(error).__module__.startswith("cupy") and isinstance(error, MemoryError)
