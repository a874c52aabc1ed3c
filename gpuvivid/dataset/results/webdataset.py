"""Writes selected rows and their files as a WebDataset shard."""

import bz2
import gzip
import io
import json
import lzma
import os
import tarfile
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from gpuvivid.atomic import replacing
from gpuvivid.dataset.containers.recognition import (
    container_kind,
    has_media_extension,
    split_archive_fault,
)
from gpuvivid.dataset.containers.unpacking import Range
from gpuvivid.dataset.results.samples import Collector, Sample, wanted_name
from gpuvivid.dataset.sources.lookup import check_is_same_source
from gpuvivid.dataset.sources.member_paths import split_member_path
from gpuvivid.dataset.sources.names import unescaped_path
from gpuvivid.errors import warn
from gpuvivid.files.score_file import naming
from gpuvivid.media.source import Cursor, SourceFile, StreamFile
from gpuvivid.tables.columns import Columns
from gpuvivid.tables.writing import write_table

_ROW_FIELD = "gpuvivid.json"
_COMPRESSORS: dict[tuple[str, ...], Callable[[IO[bytes]], object]] = {
    (".tar", ".cbt"): lambda file: file,
    (".tar.gz", ".tgz"): lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    (".tar.bz2", ".tbz2"): lambda file: bz2.BZ2File(file, "wb"),
    (".tar.xz", ".txz"): lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
    (".tar.zst", ".tzst"): lambda file: pa.CompressedOutputStream(file, "zstd"),
    (".tar.lz4",): lambda file: pa.CompressedOutputStream(file, "lz4"),
}
_COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".lz4")


def is_webdataset_name(name: str) -> bool:
    """Tell whether an output names a tar, and so a WebDataset shard.

    It raises ValueError for any other kind of archive.
    """
    kind = container_kind(name)
    if kind == "tar":
        return True
    if kind or split_archive_fault(name) or name.lower().endswith(_COMPRESSED_ENDINGS):
        raise ValueError(
            f"{name} names a kind of archive that is not written; "
            "use .tar, .tar.gz, .tar.bz2, .tar.xz or .tar.zst"
        )
    return False


def write_shard(output: Path, columns: Columns, batches: Iterable[pa.RecordBatch]) -> None:
    """Write a sample for each row, in order. Rows of one WebDataset sample share it.

    The files are first spooled beside the output, in the order of their sources, so that a ranked
    selection reads no source twice.
    """
    with (
        tempfile.TemporaryDirectory(prefix=".gpuvivid-", dir=output.parent) as folder,
        open(Path(folder, "files"), "w+b") as spool,
    ):
        rows_path = Path(folder, "rows.jsonl")
        write_table(rows_path, columns, batches)
        with open(rows_path, "rb") as rows:
            paths, places = _checked_lines(rows)
            rows_of: dict[Sample, list[Range]] = defaultdict(list)
            for sample, place in zip(_samples(paths, Collector(spool)), places):
                rows_of[sample].append(place)
            _warn_of_unselected(rows_of)
            spool.seek(0)
            rows.seek(0)
            _write(output, rows_of, files=StreamFile(spool), rows=StreamFile(rows))


def _warn_of_unselected(rows_of: dict[Sample, list[Range]]) -> None:
    """Warn if keeping samples whole brings in pictures or clips that were not selected."""
    count = sum(
        sample.is_shared and sum(has_media_extension(f".{f}") for f in sample.fields) > len(rows)
        for sample, rows in rows_of.items()
    )
    if count:
        warn(
            f"{count:,} of the samples also hold pictures or clips that were not selected, since "
            "WebDataset makes one sample of all files whose names agree up to the first dot"
        )


def _checked_lines(lines: IO[bytes]) -> tuple[list[str], list[Range]]:
    """Return the rows' paths, and where their lines are. Refuse a URL that cannot be reopened."""
    paths = []
    places = []
    start = 0
    for line in lines:
        row = json.loads(line)
        with naming(row["path"]):
            check_is_same_source(row)
        paths.append(unescaped_path(row["path"]))
        places.append(Range(start, len(line.rstrip())))
        start += len(line)
    return paths, places


def _samples(paths: list[str], collector: Collector) -> list[Sample]:
    """Collect the sample of each path."""
    samples: dict[str, Sample] = {}
    members: dict[str, dict[str, str]] = defaultdict(dict)
    for path in dict.fromkeys(paths):
        if split := split_member_path(path):
            members[split.container][path] = wanted_name(split.member)
        elif container_kind(path) and not os.path.isdir(path):  # an archive of one clip's frames
            members[path][path] = wanted_name("")
        else:
            with naming(path):
                samples[path] = collector.collect_file(path)
    for container, names in members.items():
        with naming(container):
            found = collector.collect_members(container, names.values())
        samples.update({path: found[name] for path, name in names.items()})
    # A file with several rows, such as a clip's segments, is a sample for each, unless it is a
    # field of a WebDataset sample.
    return [
        samples[path] if samples[path].is_shared else Sample(samples[path].fields) for path in paths
    ]


def _write(
    output: Path, rows_of: dict[Sample, list[Range]], files: SourceFile, rows: SourceFile
) -> None:
    name = output.name.lower()
    compress = next(call for endings, call in _COMPRESSORS.items() if name.endswith(endings))
    with (
        replacing(output) as partial,
        open(partial, "wb") as file,
        cast(IO[bytes], compress(file)) as stream,
        tarfile.open(fileobj=stream, mode="w") as shard,
    ):
        for number, (sample, places) in enumerate(rows_of.items()):
            for field, where in sample.fields.items():
                if field != _ROW_FIELD:  # an earlier selection's row gives way to the new one
                    _add(shard, f"{number:09}.{field}", where.open(files))
            lines = [place.open(rows).read_all() for place in places]
            text = lines[0] if len(lines) == 1 else b"[" + b",".join(lines) + b"]"
            _add(shard, f"{number:09}.{_ROW_FIELD}", StreamFile(io.BytesIO(text)))


def _add(shard: tarfile.TarFile, name: str, file: SourceFile) -> None:
    entry = tarfile.TarInfo(name)
    entry.size = file.size
    shard.addfile(entry, Cursor(file))
