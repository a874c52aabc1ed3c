"""Arrow batches as lines of CSV or JSON, a column at a time."""

import re
from collections.abc import Iterable
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.cells import guarded
from gpuvivid.tables.columns import Columns, arrays_of
from gpuvivid.tables.rendering import json_string, json_texts, plain_texts, transform_matching

# Unquoted, a leading space is lost, and a spreadsheet may split a cell at ; or a tab.
_NEEDS_QUOTES = r'^ |[,"\r\n\t]|;[=+\-@]'
_NEEDS_GUARD = r"^[=+\-@']"


def _csv_cell(text: str) -> str:
    text = guarded(text)
    return '"' + text.replace('"', '""') + '"' if re.search(_NEEDS_QUOTES, text) else text


def _csv_cells(column: pa.Array) -> pa.Array:
    kind = column.type
    texts = plain_texts(column)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return texts
    return transform_matching(texts, f"{_NEEDS_QUOTES}|{_NEEDS_GUARD}", _csv_cell)


def text_lines(batch: pa.RecordBatch, form: str) -> pa.Array:
    """Write each row as a line of "csv" or "jsonl", with no line end."""
    if form == "csv":
        cells = map(_csv_cells, batch.columns)
        return pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    parts: list[pa.Array | str] = []
    for name, column in arrays_of(batch).items():
        parts += [(", " if parts else "{") + json_string(name) + ": ", json_texts(column)]
    return pc.binary_join_element_wise(
        *parts, "}", "", null_handling="replace", null_replacement="null"
    )


def joined(texts: pa.Array, end: str) -> pa.Buffer | bytes:
    """Return the UTF-8 of all the strings, each followed by `end`."""
    # The last argument is the separator, so this joins each text to "" with `end` between them.
    ended = pc.binary_join_element_wise(texts, "", end)
    size = pc.sum(pc.binary_length(ended)).as_py() or 0
    if not size:
        return b""
    _validity, _offsets, characters = ended.buffers()  # Arrow stores the strings end to end
    return characters[:size]


def write_text(
    file: BinaryIO, form: str, columns: Columns, batches: Iterable[pa.RecordBatch]
) -> None:
    """Write batches that have these columns as "csv" or "jsonl"."""
    if form == "csv":
        file.write(",".join(map(_csv_cell, columns)).encode() + b"\n")
    for batch in batches:
        file.write(joined(text_lines(batch, form), "\n"))
