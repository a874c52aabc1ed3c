"""Runs of 100,000 and a million tiny files: time, memory and journal size for each entry."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks import material
from benchmarks.harness import PEAK, Row, within
from gpuvivid.dataset.results.journal import journal_path

_FEW = 100_000
_MANY = 1_000_000
_SCRIPT = f"from gpuvivid.cli import main; assert not main(); print({PEAK})"


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    """Of the parent and its workers."""
    peak_mb: float
    """Of the parent."""
    journal_bytes: int


def _run(folder: Path, output: Path) -> Cost:
    command = [sys.executable, "-c", _SCRIPT, "score", folder, "-o", output, "-q"]
    started = time.perf_counter()
    before = os.times()
    journal_bytes = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(FileNotFoundError):
                journal_bytes = max(journal_bytes, journal_path(output).stat().st_size)
            time.sleep(0.05)
        peak = float(process.communicate()[0])
    after = os.times()
    cpu = after.children_user + after.children_system
    cpu -= before.children_user + before.children_system
    return Cost(time.perf_counter() - started, cpu, peak, journal_bytes)


def _at_most(work: str, value: float, unit: str, target: float) -> Row:
    return Row(work, f"{value:,.0f} {unit}", "", "", f"{target:,} at most", value <= target)


def scale() -> Iterator[Row]:
    """The files are eight JPEGs of 64×48 many times over, so their rows compress well."""
    with tempfile.TemporaryDirectory() as scratch:
        runs = {}
        for count in (_FEW, _MANY):
            folder = material.jpegs(count, 64, 48)
            output = Path(scratch, f"{count}.parquet")
            runs[count] = _run(folder, output), _run(folder, output)
        distinct = material.real_photos(1)
        photos = _run(distinct, Path(scratch, "photos.parquet"))
    for number, name in enumerate(("A first run", "A rerun with nothing to do")):
        few, many = runs[_FEW][number], runs[_MANY][number]
        work = f"{name}, each of a million files"
        yield within(work, many.seconds / _MANY, "each of 100,000", few.seconds / _FEW, 1.1)
        ratio = (many.peak_mb / _MANY) / (few.peak_mb / _FEW)
        yield Row(
            f"{name}, the parent's memory for a million",
            f"{many.peak_mb:.0f} MB",
            f"100,000, {few.peak_mb:.0f} MB",
            f"{ratio:.2f}× for each entry",
            "1× and 1,000 MB at most",
            ratio <= 1 and many.peak_mb <= 1000,
        )
    first, again = runs[_MANY]
    yield _at_most("That rerun's CPU time", again.cpu_seconds, "s", 30)
    yield _at_most("The journal, a row", first.journal_bytes / _MANY, "bytes", 400)
    per_photo = photos.journal_bytes / len(list(distinct.glob("*/*")))
    yield _at_most("The same for 420 photos", per_photo, "bytes", 400)
