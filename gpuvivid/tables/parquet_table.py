"""Reads Parquet, with each column's own type."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gpuvivid.tables.arrow_values import empty_cells_as_null
from gpuvivid.tables.chunks import Chunk

_CHUNK_BYTES = 1 << 24
_MAX_CHUNK_ROWS = 1 << 14


@dataclass
class ParquetTable:
    """A Parquet file, read a few megabytes at a time."""

    path: Path

    form = "parquet"
    unit = "row"

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with open(self.path, "rb") as stream:  # an open file, so that no name is taken for a URL
            try:
                file = pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
                for name, count in Counter(file.schema_arrow.names).items():
                    if count > 1:
                        raise ValueError(f"{self.path} has two columns named {name!r}; rename one")
                yield file
            except (pa.ArrowException, OSError) as error:
                raise ValueError(f"{self.path} is a damaged Parquet file ({error})") from error

    def schema(self) -> pa.Schema:
        with self._open() as file:
            no_rows = pa.record_batch({f.name: pa.nulls(0, f.type) for f in file.schema_arrow})
        return empty_cells_as_null(no_rows).schema

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        with self._open() as file:
            wanted = None if names is None else [n for n in file.schema_arrow.names if n in names]
            first = 1
            for index in range(file.num_row_groups):
                group = file.metadata.row_group(index)
                fitting = _CHUNK_BYTES * group.num_rows // max(group.total_byte_size, 1)
                size = min(max(fitting, 1), _MAX_CHUNK_ROWS)
                for batch in file.iter_batches(size, [index], wanted, use_threads=False):
                    numbers = range(first, first + batch.num_rows)
                    yield Chunk(empty_cells_as_null(batch), numbers, faults={})
                    first = numbers.stop
