"""Which GPUs this process may use, found without starting CUDA."""

import itertools
import os
import re


def visible_gpus() -> list[str]:
    """Each as CUDA_VISIBLE_DEVICES would name it."""
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        names = (name.strip() for name in listed.split(","))
        return list(itertools.takewhile(lambda name: re.match(r"\d|GPU-|MIG-", name), names))
    nodes = os.listdir("/dev") if os.path.isdir("/dev") else []
    count = sum(bool(re.fullmatch(r"nvidia\d+", node)) for node in nodes) or "dxg" in nodes
    return [str(number) for number in range(count)]


def is_device_fault(error: BaseException) -> bool:
    """After most of these errors, every later CUDA call in the process fails."""
    return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError")


def is_device_full(error: BaseException) -> bool:
    return type(error).__module__.startswith("cupy") and isinstance(error, MemoryError)
