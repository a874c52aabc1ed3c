"""How many threads this process can keep busy."""

import math
import os
from functools import cache


@cache
def _cgroup_quota() -> float:
    """Return a container's CPU limit in cores, from cgroup v2 or v1, or infinity."""
    v1 = "/sys/fs/cgroup/cpu/cpu.cfs_"
    for files in (["/sys/fs/cgroup/cpu.max"], [v1 + "quota_us", v1 + "period_us"]):
        words: list[str] = []
        try:
            for name in files:
                with open(name) as file:
                    words += file.read().split()
            quota, period = map(int, words)
            if quota > 0:
                return quota / period
        except (OSError, ValueError):  # v2 writes "max" for no limit
            continue
    return math.inf


def usable_cores() -> int:
    """Return the number of cores that CPU affinity and a container's limit allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cgroup_quota()))
