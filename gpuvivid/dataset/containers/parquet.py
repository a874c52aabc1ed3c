"""Parquet files with pictures or clips in them."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from gpuvivid.dataset.containers.member import Member
from gpuvivid.dataset.containers.picture_cells import MAX_BATCH_ROWS, table_members
from gpuvivid.dataset.containers.read_errors import WatchedCursor
from gpuvivid.media.source import SourceFile

_BATCH_BYTES = 1 << 23
_BUFFER_BYTES = 1 << 18


def members(file: SourceFile) -> Iterator[Member]:
    """List the cells that hold pictures, reading a few rows at a time."""
    cursor = WatchedCursor(file, "Parquet file")
    with cursor.reporting_damage():
        table = pq.ParquetFile(
            cursor, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        schema = table.schema_arrow

    def batches(columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        with cursor.reporting_damage():
            for number in range(table.num_row_groups):
                group = table.metadata.row_group(number)
                rows = _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
                seen = 0
                for batch in table.iter_batches(
                    batch_size=min(max(rows, 1), MAX_BATCH_ROWS),
                    row_groups=[number],
                    columns=columns,
                    use_threads=False,
                ):
                    seen += batch.num_rows
                    yield batch
                if seen != group.num_rows:
                    raise ValueError(f"row group {number} has {seen} of its {group.num_rows} rows")

    yield from table_members(schema, batches)
