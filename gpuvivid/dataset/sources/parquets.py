"""Parquet files with pictures or clips in them, as Hugging Face's `datasets` writes them."""

import io
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gpuvivid.dataset.sources.item import Member, check_member_size
from gpuvivid.errors import MediaError
from gpuvivid.media.source import Cursor, SourceFile, StreamFile, UnknownFormatError

_MEDIA_NAMES = re.compile(
    r"im(age|g)|pic|photo|jpe?g|png|webp|video|clip|mp4|frame|bytes", re.IGNORECASE
)


def _table(file: SourceFile) -> Any:
    try:
        return pq.ParquetFile(Cursor(file))
    except pa.ArrowException as error:
        raise MediaError(f"the Parquet file is truncated or damaged ({error})") from error


def _holds_bytes(kind: Any) -> bool:
    return "binary" in str(kind)


def _is_media(column: Any) -> bool:
    kind = column.type.value_type if hasattr(column.type, "value_type") else column.type
    if pa.types.is_struct(kind):
        return kind.get_field_index("bytes") >= 0 and "audio" not in column.name.lower()
    return _holds_bytes(kind) and bool(_MEDIA_NAMES.search(column.name))


def members(file: SourceFile) -> Iterator[Member]:
    """Each is named `column/row`, with a further number if the cell is a list."""
    table = _table(file)
    media = [column for column in table.schema_arrow if _is_media(column)]
    if not media:
        raise UnknownFormatError(
            "it is a table with no pictures; if it lists files, use --manifest"
        )
    others = [column.name for column in table.schema_arrow if not _holds_bytes(column.type)]
    lists = [column.name for column in media if hasattr(column.type, "value_type")]
    first = 0
    for group in range(table.num_row_groups):
        count = table.metadata.row_group(group).num_rows
        if lists:
            check_member_size(table.metadata.row_group(group).total_byte_size)
        read = table.read_row_group(group, others + lists, use_threads=False)
        lengths = {name: read[name].combine_chunks().value_lengths().to_pylist() for name in lists}
        rows: list[dict[str, Any]] = read.select(others).to_pylist() if others else [{}] * count
        for row, carried in enumerate(rows):
            for name in (column.name for column in media):
                for place in range(lengths[name][row] or 0) if name in lists else [None]:
                    suffix = "" if place is None else f"/{place}"
                    yield Member(
                        f"{name}/{first + row}{suffix}", (name, group, row, place), None, carried
                    )
        first += count


class Unpacker:
    """It keeps one row group."""

    def __init__(self, file: SourceFile) -> None:
        self._table, self._group = _table(file), -1
        self._columns: dict[str, Any] = {}

    def open(self, place: tuple[str, int, int, int | None]) -> SourceFile:
        name, group, row, within = place
        if group != self._group:
            self._group, self._columns = group, {}
        if name not in self._columns:
            check_member_size(self._table.metadata.row_group(group).total_byte_size)
            self._columns[name] = self._table.read_row_group(group, [name], use_threads=False)[0]
        cell = self._columns[name][row]
        value = (cell if within is None else cell[within]).as_py()
        data = value["bytes"] if isinstance(value, dict) else value
        if data is None:
            raise MediaError("its cell holds no bytes" + (", only a path" if value else ""))
        return StreamFile(io.BytesIO(data))
