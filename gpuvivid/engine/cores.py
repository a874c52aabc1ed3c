"""How many threads this process can keep busy."""

import math
import os
from functools import cache


@cache
def _quota() -> float:
    """A container's share of the machine, in cores."""
    v1 = "/sys/fs/cgroup/cpu/cpu.cfs_"
    for files in (["/sys/fs/cgroup/cpu.max"], [v1 + "quota_us", v1 + "period_us"]):
        words: list[str] = []
        try:
            for name in files:
                with open(name) as file:
                    words += file.read().split()
            if int(words[0]) > 0:
                return int(words[0]) / int(words[1])
        except (OSError, ValueError, IndexError):
            continue
    return math.inf


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))
