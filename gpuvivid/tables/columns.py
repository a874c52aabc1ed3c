"""The types of a table's columns, and rows as Arrow batches of them."""

import itertools
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from gpuvivid.tables.cells import text_of
from gpuvivid.tables.reading import Row

Columns = dict[str, Any]
"""Each name's type: str, int, float, bool, list (of integers), or an Arrow type."""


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


def _storable(value: Any) -> str:
    text = value if type(value) is str else text_of(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def conformed(columns: Columns, given: Mapping[str, Any], count: int) -> Any:
    """A batch with just these columns. One that is not given is empty."""
    import pyarrow as pa

    schema = arrow_schema(columns)
    arrays = [
        given[f.name].cast(f.type) if f.name in given else pa.nulls(count, f.type) for f in schema
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def arrays_of(batch: Any) -> dict[str, Any]:
    return dict(zip(batch.schema.names, batch.columns))


def arrow_table(columns: Columns, batches: Iterable[Any]) -> Any:
    import pyarrow as pa

    return pa.Table.from_batches(batches, arrow_schema(columns))


def arrow_batches(columns: Columns, rows: Iterable[Row]) -> Iterable[Any]:
    import pyarrow as pa

    schema, remaining = arrow_schema(columns), iter(rows)
    while chunk := list(itertools.islice(remaining, 1024 if list in columns.values() else 8192)):
        values = {name: [row.get(name) for row in chunk] for name in columns}
        for name in (name for name, kind in columns.items() if kind is str):
            values[name] = [v if v is None else _storable(v) for v in values[name]]
        yield pa.RecordBatch.from_pydict(values, schema)


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used", name=name)


def keep_pandas_out() -> None:
    """PyArrow loads it wherever it is installed, which takes longer than many a whole command."""
    sys.meta_path.insert(0, _NoPandas())
