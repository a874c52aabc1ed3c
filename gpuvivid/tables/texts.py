"""Arrow batches as lines of CSV or JSON, a column at a time."""

import json
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.cells import cell_of
from gpuvivid.tables.columns import Columns

_NEEDS_CARE = {
    "csv": r"""^ *[=+\-@\t\r\n']|^ |[,"\r\n\t]|;[=+\-@]""",
    "jsonl": r'["\\\x00-\x1f]',
}


def _csv_cell(value: Any) -> str:
    """Unquoted, a leading space is lost, and a spreadsheet may split a cell at ; or a tab."""
    text = cell_of(value)
    return (
        '"' + text.replace('"', '""') + '"' if re.search(r'^ |[,"\r\n\t]|;[=+\-@]', text) else text
    )


def _json_cell(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _cells(column: Any, form: str) -> Any:
    kind, careful = column.type, _csv_cell if form == "csv" else _json_cell
    if column.null_count == len(column):
        return pa.nulls(len(column), pa.string())
    if pa.types.is_floating(kind):
        text = pc.if_else(pc.is_finite(column), column, None).cast(pa.string())
        is_whole = pc.and_(
            pc.equal(pc.trunc(column), column), pc.invert(pc.match_substring(text, "e"))
        )
        return pc.if_else(is_whole, pc.binary_join_element_wise(text, ".0", ""), text)
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return column.cast(pa.string())
    if not pa.types.is_string(kind):
        return pa.array(
            [None if v is None else careful(v) for v in column.to_pylist()], pa.string()
        )
    coded = column.dictionary_encode()
    texts = coded.dictionary
    odd = pc.match_substring_regex(texts, _NEEDS_CARE[form])
    mended = pa.array(map(careful, texts.filter(odd).to_pylist()), pa.string())
    plain = texts if form == "csv" else pc.binary_join_element_wise('"', texts, '"', "")
    return pc.replace_with_mask(plain, odd, mended).take(coded.indices)


def text_lines(batch: Any, form: str) -> Any:
    """Each row as a string with no line end."""
    parts: list[Any] = []
    for number, (name, column) in enumerate(zip(batch.schema.names, batch.columns)):
        before = (
            "," * bool(number)
            if form == "csv"
            else f"{', ' if number else '{'}{_json_cell(name)}: "
        )
        parts += [before, _cells(column, form)]
    blank, end = ("", "") if form == "csv" else ("null", "}")
    return pc.binary_join_element_wise(
        *parts, end, "", null_handling="replace", null_replacement=blank
    )


def joined(texts: Any, end: str) -> Any:
    """The UTF-8 of all the strings, each followed by `end`."""
    ended = pc.binary_join_element_wise(texts, "", end)
    size = pc.sum(pc.binary_length(ended)).as_py() or 0
    return ended.buffers()[2][:size] if size else b""


def write_text(file: BinaryIO, form: str, columns: Columns, batches: Iterable[Any]) -> None:
    if form == "csv":
        file.write(",".join(map(_csv_cell, columns)).encode() + b"\n")
    for batch in batches:
        file.write(joined(text_lines(batch, form), "\n"))
