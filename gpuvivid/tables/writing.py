"""Writes Arrow batches as CSV, JSON Lines or Parquet."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from gpuvivid.atomic import replacing
from gpuvivid.tables.columns import Columns, arrow_schema, arrow_table

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet"}

_ROW_GROUP_BYTES = 1 << 24


def format_of(path: Path) -> str:
    """Return the format that an output's name asks for."""
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"{path} must end in .csv, .jsonl or .parquet")
    return FORMATS[path.suffix.lower()]


def _write_parquet(file: BinaryIO, columns: Columns, batches: Iterable[pa.RecordBatch]) -> None:
    import pyarrow.parquet as pq

    with pq.ParquetWriter(file, arrow_schema(columns)) as writer:
        held = []
        size = 0
        for batch in batches:
            held.append(batch)
            size += batch.nbytes
            if size > _ROW_GROUP_BYTES:
                writer.write_table(arrow_table(columns, held))
                held = []
                size = 0
        if held:
            writer.write_table(arrow_table(columns, held))


def write_table(
    path: Path, columns: Columns, batches: Iterable[pa.RecordBatch], exclusive: bool = False
) -> None:
    """Write batches that have these columns. The file appears whole, or not at all.

    The path's suffix chooses the format. `exclusive` says that the caller holds a lock on the
    output, so the temporary file that a killed run left is reused.
    """
    form = format_of(path)
    with replacing(path, exclusive) as partial, open(partial, "wb") as file:
        if form == "parquet":
            _write_parquet(file, columns, batches)
        else:
            from gpuvivid.tables.texts import write_text

            write_text(file, form, columns, batches)
