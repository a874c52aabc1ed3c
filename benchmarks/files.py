"""Scoring video files and datasets."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import gpuvivid as gv
from benchmarks import decoders, material
from benchmarks.decoders import decode_video
from benchmarks.harness import PEAK, Row, faster, median_times, python, within
from tests.support.servers import serving

score_file = partial(gv.score_file, backend="native")


def video() -> Iterator[Row]:
    clip, name = material.h264(), "1080p H.264, 220 frames"
    ours, alone, stats = median_times(
        partial(score_file, clip),
        partial(decode_video, clip),
        partial(decode_video, clip, 0, "signalstats"),
        rounds=7,
    )
    yield within(name, ours, "decoding alone", alone, 1.12)
    yield faster(name, ours, "FFmpeg's `signalstats`", stats, 2.5)
    clip = material.pq_hevc()
    ours, alone = median_times(partial(score_file, clip), partial(decode_video, clip), rounds=7)
    yield within("1080p 10-bit PQ HEVC, 120 frames", ours, "decoding alone", alone, 1.5)
    script = (
        f"import sys, gpuvivid as gv; gv.score_file(sys.argv[1], backend='native'); print({PEAK})"
    )
    short, long = (
        float(python("-c", script, path)) for path in (clip, material.repeated(clip, 10))
    )
    yield Row(
        "Peak memory, that clip ten times over",
        f"{long:.0f} MB",
        f"once, {short:.0f} MB",
        f"{long / short:.2f}×",
        "flat (1.1×)",
        long / short <= 1.1,
    )
    clip = material.ten_minutes()
    sampled, every = median_times(
        partial(score_file, clip, frames=8), partial(score_file, clip), rounds=3, warm=False
    )
    yield faster("`--frames 8` on ten minutes of 360p", sampled, "every frame", every, 10)


def _command(folder: object, scratch: str) -> list[object]:
    return [
        "score",
        folder,
        "-o",
        f"{scratch}/scores.csv",
        "--overwrite",
        "--backend",
        "native",
        "-q",
    ]


def datasets() -> Iterator[Row]:
    """Both sides are whole commands, so start-up counts."""
    folders = {
        "200 clips of 720p, 3 s each": (material.short_clips(), 3),
        "2,000 JPEGs of 1280×960": (material.jpegs(2000, 1280, 960), 11),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name, (folder, rounds) in folders.items():
            works = (
                partial(python, "-m", "gpuvivid", *_command(folder, scratch)),
                partial(python, decoders.__file__, folder),
            )
            ours, alone = median_times(*works, rounds=rounds, warm=False)
            yield within(name, ours, "decoding alone in a process pool", alone, 1.25)


def _packed(kind: str, count: int) -> Path:
    folder = material.jpegs(count, 64, 48)

    def make(path: Path) -> None:
        files = sorted(folder.glob("*/*"))
        if kind == "parquet":
            cells = [{"bytes": file.read_bytes(), "path": file.name} for file in files]
            pq.write_table(pa.table({"image": cells}), path, row_group_size=100)
        elif kind == "csv":
            path.write_text("path,label\n" + "".join(f"{file.resolve()},x\n" for file in files))
        else:
            form = {"tar.gz": "gztar"}.get(kind, kind)
            shutil.move(shutil.make_archive(str(path), form, folder), path)

    return material.made(f"small-{count}.{kind}", make)


def sources() -> Iterator[Row]:
    """Ten times the files, from each kind of source."""
    with tempfile.TemporaryDirectory() as scratch, serving(material.FOLDER) as server:
        for kind in ("tar", "tar.gz", "zip", "parquet", "csv", "http"):
            works = []
            for count in (1000, 10_000) if kind == "http" else (3000, 30_000):
                place = material.jpegs(count, 64, 48) if kind == "http" else _packed(kind, count)
                url = f"{server.url}/{place.relative_to(material.FOLDER)}/"
                named = {"http": url, "csv": f"--manifest={place}"}.get(kind, place)
                works.append(partial(python, "-m", "gpuvivid", *_command(named, scratch)))
            few, many = median_times(*works, rounds=1, warm=False)
            yield within(
                f"Each of ten times the files, from {kind}", many / 10, "the smaller set", few, 1.1
            )
    clip = material.repeated(material.short_clips() / "000/000000.mp4", 2)
    long, short = median_times(
        *(partial(score_file, c) for c in (material.repeated(clip, 10), clip)), rounds=7
    )
    yield within("Each tenth of a clip ten times as long", long / 10, "the clip", short, 1.1)
