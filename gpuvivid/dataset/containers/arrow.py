"""Arrow files and streams with pictures or clips in them, as `Dataset.save_to_disk` writes."""

import struct
from collections.abc import Iterator

import pyarrow as pa

from gpuvivid.dataset.containers.member import Member
from gpuvivid.dataset.containers.picture_cells import MAX_BATCH_ROWS, table_members
from gpuvivid.dataset.containers.read_errors import WatchedCursor
from gpuvivid.media.source import SourceFile

_FILE_SIGNATURE = b"ARROW1"
_TRAILER = struct.Struct("<I6s")
_MAX_ALIGNMENT = 64
_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)


def _stored_batches(file: SourceFile) -> Iterator[pa.RecordBatch]:
    """Give an empty batch, which has the schema, and then the batches as they were written.

    The file format is the stream format between a signature and a footer. It is read as a stream
    too, so that the rows before any damage are kept.
    """
    cursor = WatchedCursor(file, "Arrow file")
    with cursor.reporting_damage():
        head = cursor.read(2 * _MAX_ALIGNMENT)
        has_footer = head.startswith(_FILE_SIGNATURE)
        after_signature = head.removeprefix(_FILE_SIGNATURE).lstrip(b"\0")
        cursor.seek(len(head) - len(after_signature) if has_footer else 0)
        reader = pa.ipc.open_stream(cursor, options=_OPTIONS)
        yield pa.RecordBatch.from_pylist([], schema=reader.schema)
        end_of_rows = cursor.tell()
        for batch in reader:
            batch.validate(full=True)
            end_of_rows = cursor.tell()
            yield batch
        if cursor.tell() == end_of_rows:
            raise ValueError("its end mark is missing")
        bytes_left = file.size - cursor.tell()
        if has_footer:
            cursor.seek(file.size - _TRAILER.size)
            footer_size, signature = _TRAILER.unpack(cursor.read())
            if signature != _FILE_SIGNATURE:
                raise ValueError("its footer is missing")
            bytes_left -= footer_size + _TRAILER.size
        if not 0 <= bytes_left < _MAX_ALIGNMENT:
            raise ValueError("unknown bytes follow its last row")


def members(file: SourceFile) -> Iterator[Member]:
    """List the cells that hold pictures, reading one stored batch at a time."""

    def batches(columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        for batch in _stored_batches(file):
            for start in range(0, batch.num_rows, MAX_BATCH_ROWS):
                yield batch.slice(start, MAX_BATCH_ROWS)

    yield from table_members(next(_stored_batches(file)).schema, batches)
