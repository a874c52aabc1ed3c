"""Reads results with Arrow's own readers. Whatever those cannot take goes a row at a time."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from gpuvivid.dataset.results.columns import STATUSES
from gpuvivid.tables.columns import Columns, arrays_of, arrow_batches, arrow_schema, conformed
from gpuvivid.tables.reading import Row

_BLOCK = 1 << 22


def _parquet(file: BinaryIO, columns: Columns) -> Iterator[Any]:
    import pyarrow.parquet as pq

    table = pq.ParquetFile(file)
    stored = table.schema_arrow.names
    if "path" not in stored:
        raise KeyError
    yield from table.iter_batches(
        1 << 16 if len(columns) < 16 else 1 << 13, columns=[n for n in columns if n in stored]
    )


def _csv(file: BinaryIO, columns: Columns) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    stored = file.readline().decode().rstrip("\r\n").split(",")
    is_ours = stored[0] == "path" and stored[-1] in ("settings", "settings_id")
    if (
        not is_ours
        or any(name != name.strip("'\" ") for name in stored)
        or list in columns.values()
    ):
        raise KeyError
    kinds = {
        f.name: f.type for f in arrow_schema({**columns, "format_version": int}) if f.name in stored
    }
    file.seek(0)
    for batch in csv.open_csv(
        file,
        csv.ReadOptions(block_size=_BLOCK, use_threads=False),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=kinds, include_columns=list(kinds), null_values=[""]),
    ):
        if batch["format_version"].null_count:
            raise KeyError
        guarded = r"^'( *[=+\-@\t\r\n'])"
        arrays = [
            pc.replace_substring_regex(c, guarded, r"\1")
            if c.type == pa.string() and pc.starts_with(c, "'").true_count
            else c
            for c in batch.columns
        ]
        yield pa.RecordBatch.from_arrays(arrays, schema=batch.schema)


def json_batches(file: Any, columns: Columns) -> Iterator[Any]:
    import pyarrow as pa
    from pyarrow import json

    parsing = json.ParseOptions(arrow_schema(columns), unexpected_field_behavior="ignore")
    while text := file.read(_BLOCK) + file.readline():
        reading = json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        yield from json.read_json(pa.BufferReader(text), reading, parsing).to_batches()


def _quickly(path: Path, columns: Columns) -> Iterator[Any]:
    with open(path, "rb") as file:
        head = file.read(8)
        file.seek(0)
        reader = _parquet if head[:4] == b"PAR1" else json_batches if head == b'{"path":' else _csv
        for batch in reader(file, columns):
            if "status" in columns and not set(batch["status"].unique().to_pylist()) <= set(
                STATUSES
            ):
                raise KeyError
            yield conformed(columns, arrays_of(batch), batch.num_rows)


def read_batches(
    path: Path, columns: Columns, rows: Callable[[], Iterator[Row]], encoding: str | None = None
) -> Iterator[Any]:
    done = 0
    with suppress(KeyError, ValueError, TypeError, NotImplementedError):  # Arrow's errors are these
        if encoding is None:
            for batch in _quickly(path, columns):
                done += batch.num_rows
                yield batch
            return
    yield from arrow_batches(columns, itertools.islice(rows(), done, None))
