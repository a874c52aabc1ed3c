"""Arrow rows that are held in a temporary file, and read back in any order."""

import mmap
import tempfile

import numpy as np
import pyarrow as pa

from gpuvivid.color.step import Array

_CHUNK_BYTES = 1 << 24
_CHUNK_ROWS = 1 << 16


class RowSpool:
    """Rows of one schema, which are appended in batches and then taken by number."""

    def __init__(self, schema: pa.Schema) -> None:
        self.schema = schema
        self.count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._unwritten: list[pa.RecordBatch] = []
        self._unwritten_bytes = 0
        self._first_rows = [0]
        """The first row of each chunk, and then the number of rows written."""
        self._positions = [0]
        """Where each chunk starts in the file, and then where the last one ends."""

    def append(self, batch: pa.RecordBatch) -> None:
        self._unwritten.append(batch)
        self._unwritten_bytes += batch.get_total_buffer_size()
        self.count += batch.num_rows
        if self._unwritten_bytes > _CHUNK_BYTES or self.count - self._first_rows[-1] > _CHUNK_ROWS:
            self._write_chunk()

    def _write_chunk(self) -> None:
        with pa.ipc.new_stream(pa.PythonFile(self._file, "w"), self.schema) as writer:
            writer.write_batch(concatenated(self._unwritten))
        self._file.flush()
        self._first_rows.append(self.count)
        self._positions.append(self._file.tell())
        self._unwritten = []
        self._unwritten_bytes = 0

    def _chunk(self, number: int) -> pa.RecordBatch:
        """Return a chunk. Its file is mapped only while it is in use, which bounds the memory."""
        if number == len(self._first_rows) - 1:  # the rows that are still in memory
            self._unwritten = [concatenated(self._unwritten)]
            return self._unwritten[0]
        start, end = self._positions[number : number + 2]
        offset = start - start % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(
            self._file.fileno(), end - offset, access=mmap.ACCESS_READ, offset=offset
        )
        return pa.ipc.open_stream(pa.py_buffer(mapped)[start - offset :]).read_next_batch()

    def take(self, rows: Array) -> pa.RecordBatch:
        """Return these rows, in this order."""
        if not len(rows):
            return pa.RecordBatch.from_pylist([], self.schema)
        chunks = np.searchsorted(self._first_rows, rows, side="right") - 1
        order = np.argsort(chunks, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1)
        parts = []
        for group in groups:
            chunk = chunks[group[0]]
            parts.append(_take(self._chunk(chunk), rows[group] - self._first_rows[chunk]))
        return _take(concatenated(parts), np.argsort(order))

    def close(self) -> None:
        self._file.close()


def _take(batch: pa.RecordBatch, rows: Array) -> pa.RecordBatch:
    if (np.diff(rows) == 1).all():
        return batch.slice(rows[0], len(rows))
    return batch.take(rows)


def concatenated(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    """Return batches of one schema as one batch."""
    return batches[0] if len(batches) == 1 else pa.concat_batches(batches)
