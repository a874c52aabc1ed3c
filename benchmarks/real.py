"""Whole commands on real datasets: short clips, small photos, and large tables of results."""

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gpuvivid as gv
from benchmarks import decoders, material
from benchmarks.harness import Row, Work, duration, faster, median_times, python, within
from gpuvivid.measures.table import MEASURES
from tests.support.servers import serving

_FOUR = "vividness,colorfulness,chroma,lightness"
_CLIP_TARGETS = {
    "": 1.15,
    f"-m {_FOUR}": 1.8,
    "-m all": 3,
    "--characterize": 2.2,
    "--frames 8": 0.7,
    "--frames 8 --crop auto": 0.9,
    "--fast": 0.85,
    "--fast -m all": 1.3,
}


def scoring(place: object, flags: str = "") -> Work:
    material.FOLDER.mkdir(parents=True, exist_ok=True)
    output = material.FOLDER / "scores.csv"
    return partial(
        python, "-m", "gpuvivid", "score", place, "-o", output, "--overwrite", "-q", *flags.split()
    )


def clips() -> Iterator[Row]:
    folder = material.real_clips()
    alone, decord, opencv, *ours = median_times(
        partial(python, decoders.__file__, folder),
        partial(python, decoders.__file__, folder, "decord"),
        partial(python, decoders.__file__, folder, "opencv"),
        *(scoring(folder, flags) for flags in _CLIP_TARGETS),
        rounds=9,
        warm=False,
    )
    for (flags, target), seconds in zip(_CLIP_TARGETS.items(), ours):
        name = f"Clips, `{flags}`" if flags else "Clips, every frame"
        yield within(name, seconds, "decoding every frame", alone, target)
        if not flags:
            yield faster(name, seconds, "an OpenCV loop", opencv, None)
        if flags == "--frames 8":
            yield faster(name, seconds, "decord with NumPy", decord, 1.4)


def remote() -> Iterator[Row]:
    folder = material.real_clips()
    with serving(folder, delay=0.03) as server:
        for flags in ("", "--frames 8"):
            far, near = median_times(
                scoring(server.url + "/", flags), scoring(folder, flags), rounds=5, warm=False
            )
            name = f"Clips over HTTP, 30 ms a request, {f'`{flags}`' if flags else 'every frame'}"
            yield within(name, far, "the same from disk", near, 1.25)


def _processor_seconds(folder: Path) -> tuple[float, float]:
    """Of a run's parent process, and of its workers."""
    script = (
        "import resource, time; from gpuvivid.cli import main; main(); "
        "print(time.process_time(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))"
    )
    parent, workers = python(
        "-c", script, "score", folder, "-o", material.FOLDER / "scores.csv", "--overwrite", "-q"
    ).split()
    return float(parent), float(workers)


def photos() -> Iterator[Row]:
    folder = material.real_photos(10)
    alone, fast, exact = median_times(
        partial(python, decoders.__file__, folder),
        scoring(folder, "--fast"),
        scoring(folder),
        rounds=7,
        warm=False,
    )
    yield within("Photos ten times over, `--fast`", fast, "Pillow's decoding", alone, 0.8)
    yield within("The same, exact", exact, "Pillow's decoding", alone, None)
    large = material.jpegs(100, 3840, 2160)
    alone, fast = median_times(
        partial(python, decoders.__file__, large), scoring(large, "--fast"), rounds=5
    )
    yield within(
        "100 JPEGs of 1.5 to 8 megapixels, `--fast`", fast, "Pillow's decoding", alone, 0.8
    )
    runs = np.array(
        [[_processor_seconds(material.real_photos(n)) for n in (1, 30)] for _ in range(3)]
    )
    more = 29 * len(list(material.real_photos(1).glob("*/*")))
    parent, worker = np.median(runs[:, 1] - runs[:, 0], axis=0) / more
    yield Row(
        "The parent's CPU for each further photo",
        duration(parent),
        f"a worker's, {duration(worker)}",
        f"1/{worker / parent:.0f}",
        "1/64",
        worker / parent >= 64,
    )


def fast_errors() -> Iterator[Row]:
    for name, folder in (("clips", material.real_clips()), ("photos", material.real_photos(1))):
        exact, fast = (gv.score_dataset(folder, "all", fast=f).table for f in (False, True))
        errors = {
            m: np.nanpercentile(np.abs(exact[m].to_numpy() - fast[m].to_numpy()), 99)
            / (row.high - row.low)
            for m, row in MEASURES.items()
        }
        own = errors.pop("vividness")
        worst = max(errors, key=errors.get)
        yield Row(
            f"`--fast` on {name}: error of `vividness`, 99th percentile",
            f"{own:.4f}",
            "the exact score",
            "",
            "0.002",
            own <= 0.002,
        )
        yield Row(
            f"The same for the worst other measure, `{worst}`",
            f"{errors[worst]:.2%} of its range",
            "the exact score",
            "",
            "0.5%",
            errors[worst] <= 0.005,
        )


def _million_rows(path: Path) -> None:
    table = gv.score_dataset(material.real_photos(1)).table
    random = np.random.default_rng(0)
    rows = table.take(random.integers(0, len(table), 1_000_000))
    noise = pa.array(rows["vividness"].to_numpy() * random.uniform(0.9, 1.1, len(rows)))
    # A third of the names lead to photos, so that the report has thumbnails to make.
    names = [
        f"{name}.{n}.jpg" if n % 3 else name for n, name in enumerate(rows["path"].to_pylist())
    ]
    for name, column in (
        ("path", pa.array(names)),
        ("vividness", noise),
        ("root", pa.repeat(os.getcwd(), len(rows))),
    ):
        rows = rows.set_column(rows.schema.get_field_index(name), name, column)
    pq.write_table(rows, path, row_group_size=1 << 16)


def results() -> Iterator[Row]:
    table, where = (
        material.made("million.parquet", _million_rows),
        "vividness > 0.1 and not single_tint",
    )
    listed = material.FOLDER / "kept.txt"
    query = f"COPY (SELECT path FROM '{table}' WHERE {where}) TO '{listed}' (HEADER false)"
    script = (
        "import sys, duckdb; "
        "duckdb.connect(config={'autoinstall_known_extensions': False}).sql(sys.argv[1])"
    )
    ours, duckdb, report = median_times(
        partial(
            python, "-m", "gpuvivid", "select", table, "--where", where, "-o", listed, "--overwrite"
        ),
        partial(
            python,
            "-c",
            script,
            query,
        ),
        partial(python, "-m", "gpuvivid", "report", table, "-o", material.FOLDER / "report.html"),
        rounds=5,
    )
    yield within("`select` on 1,000,000 Parquet rows", ours, "DuckDB", duckdb, 5)
    output = material.FOLDER / "again.csv"
    again = "-m", "gpuvivid", "score", material.jpegs(100_000, 64, 48), "-o", output, "-q"
    python(*again, "--overwrite")
    (rerun,) = median_times(partial(python, *again), rounds=3, warm=False)
    if not material.EARLIER_PYTHON:
        yield Row("`report` on them", duration(report), "", "", "", None)
        yield Row("A run again on 100,000 unchanged files", duration(rerun), "", "", "", None)
        return
    earlier = partial(python, "-P", interpreter=material.EARLIER_PYTHON)
    old = material.made("million-1.parquet", lambda path: _as_format_1(table, path))
    earlier(*again[:-2], material.FOLDER / "again-1.csv", "-q")
    before = median_times(
        partial(earlier, "-m", "gpuvivid", "report", old, "-o", material.FOLDER / "report.html"),
        partial(earlier, *again[:-2], material.FOLDER / "again-1.csv", "-q"),
        rounds=1,
        warm=False,
    )
    yield faster("`report` on them", report, "release 0.1", before[0], 10)
    yield faster("A run again on 100,000 unchanged files", rerun, "release 0.1", before[1], 10)


def _as_format_1(source: Path, path: Path) -> None:
    rows = pq.read_table(source)
    new = re.compile(r"duration|fps|codec|dark|overexposed|.*_(pixel_p.0|drift|flicker|score)")
    rows = rows.drop_columns([name for name in rows.column_names if new.fullmatch(name)])
    place = rows.schema.get_field_index("format_version")
    pq.write_table(rows.set_column(place, "format_version", pa.repeat(1, len(rows))), path)
