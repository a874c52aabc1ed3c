"""What the reader of each format gives: a table, as chunks of rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    import pyarrow as pa

MAX_COLUMNS = 4096
PYTHON_CHUNK_ROWS = 4096
"""How many rows are held as Python objects before they become a batch."""


class Chunk(NamedTuple):
    """Consecutive rows. An empty cell, an empty string and NaN are all null."""

    batch: pa.RecordBatch
    numbers: Sequence[int]
    """Each row's place in the file, in the table's `unit`."""
    faults: Mapping[int, str]
    """Why a row cannot be read, by its index in the batch. Its cells are null."""


class Table(Protocol):
    """A file of rows. The chunks of a JSON file may differ in their columns and types."""

    form: str
    """One of csv, json and parquet."""
    unit: str
    """What a row's number counts: line, entry or row."""

    def schema(self) -> pa.Schema:
        """Return the columns at the top of the file."""

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        """Yield every row, with at least those of these columns that the file has."""


def check_column_count(name: object, count: int) -> None:
    """Refuse a table with more than MAX_COLUMNS columns."""
    if count > MAX_COLUMNS:
        raise ValueError(f"{name} has over {MAX_COLUMNS:,} columns, which is the limit")
