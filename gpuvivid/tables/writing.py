"""Writes Arrow batches as CSV, JSON Lines or Parquet."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpuvivid.atomic import replacing
from gpuvivid.tables.columns import Columns, arrow_schema, arrow_table

FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet"}


_GROUP_BYTES = 1 << 24


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"{path} must end in .csv, .jsonl or .parquet")
    return FORMATS[path.suffix.lower()]


def write_table(
    path: Path, columns: Columns, batches: Iterable[Any], exclusive: bool = False
) -> None:
    form = format_of(path)
    with replacing(path, exclusive) as partial, open(partial, "wb") as file:
        if form != "parquet":
            from gpuvivid.tables.texts import write_text

            return write_text(file, form, columns, batches)
        import pyarrow.parquet as pq

        with pq.ParquetWriter(file, arrow_schema(columns)) as writer:
            held: list[Any] = []
            for batch in itertools.chain(batches, [None]):
                held += [] if batch is None else [batch]
                if batch is None or sum(b.nbytes for b in held) > _GROUP_BYTES:
                    writer.write_table(arrow_table(columns, held))
                    held = []
    return None
