"""Writes rows as CSV, JSON Lines or Parquet, a few at a time."""

import csv
import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from gpuvivid.atomic import replacing
from gpuvivid.tables.cells import cell_of, text_of
from gpuvivid.tables.reading import Row

Columns = dict[str, Any]
"""Each name's type: str, int, float, bool, list (of integers), or an Arrow type."""
FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet"}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"{path} must end in .csv, .jsonl or .parquet")
    return FORMATS[path.suffix.lower()]


class ColumnSurvey:
    """Works out the types of columns that come from a user's table."""

    def __init__(self, arrow_types: dict[str, Any] | None = None) -> None:
        self.arrow_types = arrow_types or {}
        self._seen: dict[str, set[type]] = {}

    def note(self, row: Row) -> None:
        for name, value in row.items():
            too_long = type(value) is int and abs(value) >= 1 << 63
            self._seen.setdefault(name, set()).add(bytes if too_long else type(value))

    def columns(self) -> Columns:
        return {name: self._type(name, seen - {type(None)}) for name, seen in self._seen.items()}

    def _type(self, name: str, seen: set[type]) -> Any:
        if len(seen) == 1 and seen <= {str, int, float, bool}:
            return next(iter(seen))
        if seen == {int, float}:
            return float
        return self.arrow_types.get(name, str) if len(seen) < 2 else str


def write_text(file: TextIO, form: str, columns: Columns, rows: Iterable[Row]) -> None:
    if form == "jsonl":
        for row in rows:
            ordered = {name: _finite(row.get(name)) for name in columns}
            file.write(json.dumps(ordered, ensure_ascii=False, default=str) + "\n")
        return
    plain, quoted = (
        csv.writer(file, lineterminator="\n", quoting=quoting)
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    plain.writerow(map(cell_of, columns))
    for row in rows:
        cells = [cell_of(row.get(name)) for name in columns]
        # Unquoted, a leading space is lost, and a spreadsheet may split a cell at ; or a tab.
        text = "\0" + "\0".join(cells)
        risky = any(mark in text for mark in ("\0 ", "\r", "\t", ";=", ";+", ";-", ";@"))
        (quoted if risky else plain).writerow(cells)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def arrow_schema(columns: Columns) -> Any:
    import pyarrow as pa

    types = {
        str: pa.string(),
        int: pa.int64(),
        float: pa.float64(),
        bool: pa.bool_(),
        list: pa.list_(pa.int64()),
    }
    return pa.schema([(name, types.get(kind, kind)) for name, kind in columns.items()])


def arrow_batches(columns: Columns, rows: Iterable[Row]) -> Iterable[Any]:
    import pyarrow as pa

    schema, remaining = arrow_schema(columns), iter(rows)
    while chunk := list(itertools.islice(remaining, 1024 if list in columns.values() else 8192)):
        values = {name: [row.get(name) for row in chunk] for name in columns}
        for name in (name for name, kind in columns.items() if kind is str):
            values[name] = [v if v is None or type(v) is str else text_of(v) for v in values[name]]
        yield pa.RecordBatch.from_pydict(values, schema)


def arrow_table(columns: Columns, rows: Iterable[Row]) -> Any:
    import pyarrow as pa

    return pa.Table.from_batches(arrow_batches(columns, rows), arrow_schema(columns))


def write_table(path: Path, columns: Columns, rows: Iterable[Row], exclusive: bool = False) -> None:
    form = format_of(path)
    with replacing(path, exclusive) as partial:
        if form != "parquet":
            with open(
                partial, "w", encoding="utf-8", errors="backslashreplace", newline=""
            ) as file:
                write_text(file, form, columns, rows)
            return
        import pyarrow.parquet as pq

        with (
            open(partial, "wb") as stream,
            pq.ParquetWriter(stream, arrow_schema(columns)) as writer,
        ):
            for batch in arrow_batches(columns, rows):
                writer.write_batch(batch)
