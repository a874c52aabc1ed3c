"""Times two ways of doing a job in turn, and judges their ratio against a target."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

Work = Callable[[], object]


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return "| " + " | ".join([*self[:5], verdict]) + " |"


HEADING = "| Work | gpuvivid | Beside | Result | Target | |\n|---|---|---|---|---|---|"


def median_times(*works: Work, rounds: int = 15, warm: bool = True) -> list[float]:
    """Each work's median time. They take turns, so that a busy spell slows them all alike."""
    for work in works if warm else ():
        work()
    turns = [[_turn(work) for work in works] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*turns)]


def _turn(work: Work) -> float:
    """The mean time of as many calls as fill a tenth of a second."""
    started, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - started < 0.1:
        work()
        calls += 1
    return (time.perf_counter() - started) / calls


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def faster(work: str, ours: float, peer: str, theirs: float, target: float | None) -> Row:
    ratio, beside = theirs / ours, f"{peer}, {duration(theirs)}"
    result = f"{ratio:.{0 if ratio > 100 else 1 if ratio > 10 else 2}f}× as fast"
    return Row(
        work,
        duration(ours),
        beside,
        result,
        f"{target:g}×" if target else "",
        target and bool(ratio >= target),
    )


def within(work: str, ours: float, peer: str, theirs: float, target: float | None) -> Row:
    ratio, beside = ours / theirs, f"{peer}, {duration(theirs)}"
    return Row(
        work,
        duration(ours),
        beside,
        f"{ratio:.2f}× the time",
        f"{target:.3g}× at most" if target else "",
        target and ratio <= target,
    )


def python(*arguments: object, interpreter: str = sys.executable) -> str:
    command = [interpreter, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


PEAK = "int(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1]) / 1024"
"""An expression for a process's peak memory in MB, on Linux."""
