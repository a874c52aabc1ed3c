"""The types of a table's columns, and rows as Arrow batches of them."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gpuvivid.tables.cells import text_of

if TYPE_CHECKING:
    import pyarrow as pa

Row = dict[str, Any]
Columns = dict[str, "type | pa.DataType"]
"""Each name's type: str, int, float, bool, list (of integers), or an Arrow type."""


def arrow_schema(columns: Columns) -> pa.Schema:
    """Return the Arrow schema of these columns."""
    import pyarrow as pa

    types = {
        str: pa.string(),
        int: pa.int64(),
        float: pa.float64(),
        bool: pa.bool_(),
        list: pa.list_(pa.int64()),
    }
    return pa.schema(
        (name, types[kind] if isinstance(kind, type) else kind) for name, kind in columns.items()
    )


def arrays_of(batch: pa.RecordBatch) -> dict[str, pa.Array]:
    """Return a batch's columns by name."""
    return dict(zip(batch.schema.names, batch.columns))


def arrow_table(columns: Columns, batches: Iterable[pa.RecordBatch]) -> pa.Table:
    """Join batches that have these columns into one table."""
    import pyarrow as pa

    return pa.Table.from_batches(batches, arrow_schema(columns))


def arrow_batches(columns: Columns, rows: Iterable[Row]) -> Iterator[pa.RecordBatch]:
    """Turn rows of Python values into batches. A value that a row lacks is null."""
    import pyarrow as pa

    schema = arrow_schema(columns)
    remaining = iter(rows)
    size = 1024 if any(kind is list for kind in columns.values()) else 8192
    while chunk := list(itertools.islice(remaining, size)):
        values = {name: [row.get(name) for row in chunk] for name in columns}
        for name in (name for name, kind in columns.items() if kind is str):
            values[name] = [v if v is None else text_of(v) for v in values[name]]
        yield pa.RecordBatch.from_pydict(values, schema)


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used", name=name)


def keep_pandas_out() -> None:
    """Make every later first import of pandas in this process fail.

    PyArrow would otherwise load it, which takes longer than many a whole command.
    """
    sys.meta_path.insert(0, _NoPandas())
