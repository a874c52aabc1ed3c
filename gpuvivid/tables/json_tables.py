"""Reads JSON Lines and JSON arrays."""

import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from gpuvivid.tables.arrow_values import (
    EXACT_FLOAT_LIMIT,
    array_of,
    batch_of,
    column_names,
    empty_cells_as_null,
)
from gpuvivid.tables.cells import text_of
from gpuvivid.tables.chunks import MAX_COLUMNS, PYTHON_CHUNK_ROWS, Chunk, check_column_count
from gpuvivid.tables.lines import MAX_LINE_LENGTH, Block, blocks_of, numbered_lines, open_text
from gpuvivid.tables.schemas import common_schema

MAX_ARRAY_LENGTH = 1 << 30

_PIECE_LENGTH = 1 << 20
_SPACE = re.compile(r"\s*")


def _chunks_of(path: Path, entries: Iterable[tuple[int, object]], fault: str) -> Iterator[Chunk]:
    """Gather numbered JSON values into chunks. One that is not an object has this `fault`."""
    entries = iter(entries)
    while some := list(itertools.islice(entries, PYTHON_CHUNK_ROWS)):
        rows = [value if isinstance(value, dict) else {} for _, value in some]
        faults = {i: fault for i, (_, value) in enumerate(some) if not isinstance(value, dict)}
        names = column_names(rows)
        check_column_count(path, len(names))
        arrays = {text_of(name): array_of([row.get(name) for row in rows]) for name in names}
        yield Chunk(batch_of(arrays, len(rows)), [number for number, _ in some], faults)


def _top_schema(chunks: Iterator[Chunk]) -> pa.Schema:
    """Return the first chunk's schema, or an empty one if there is no chunk."""
    return next((chunk.batch.schema for chunk in chunks), pa.schema([]))


def _parse_or_none(line: str) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    return None


def _may_be_rounded(column: pa.Array) -> bool:
    """Return whether a float in it is so large that it may have been a long integer."""
    if pa.types.is_struct(column.type):
        return any(map(_may_be_rounded, column.flatten()))
    if pa.types.is_list(column.type):
        return _may_be_rounded(column.flatten())
    if not pa.types.is_floating(column.type):
        return False
    return bool(pc.greater_equal(pc.abs(column), EXACT_FLOAT_LIMIT).true_count)


def _parse_known(
    block: Block, known: pa.Schema, names: Collection[str] | None
) -> pa.RecordBatch | None:
    """Parse a block with an object of the `known` types on each line, or else return None.

    Where it is safe, only the columns in `names` are parsed. A float that may be a rounded integer
    also gives None.
    """
    data = block.data
    count = len(block.numbers)
    each_line_opens_object = data.startswith(b"{") and data.count(b"\n{") == count - 1
    if not (known.names and each_line_opens_object):
        return None
    unexpected_fields = "error"
    if names and set(names) <= set(known.names):
        wanted = pa.schema(field for field in known if field.name in names)
        if not any(map(pa.types.is_nested, wanted.types)):  # or a new field inside would be lost
            known = wanted
            unexpected_fields = "ignore"
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(known, unexpected_field_behavior=unexpected_fields),
        )
        table.validate(full=True)  # half of a surrogate pair gives text that is not UTF-8
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if table.num_rows != count:
        return None
    (batch,) = table.combine_chunks().to_batches()
    return None if any(map(_may_be_rounded, batch.columns)) else empty_cells_as_null(batch)


def _expected_types(known: pa.Schema, latest: pa.Schema) -> pa.Schema:
    """Return the types to try on the next block, where an integer may stand for a float."""
    types = dict(zip(known.names, known.types))
    common = common_schema([known, latest])
    for field in latest:
        is_mixed = {types.get(field.name), field.type} == {pa.int64(), pa.float64()}
        types[field.name] = pa.float64() if is_mixed else common.field(field.name).type
    return pa.schema(types) if len(types) <= MAX_COLUMNS else latest


@dataclass
class JsonLinesTable:
    """Python parses a block to learn its types, and Arrow parses those that then fit them.

    Left to guess, Arrow would round long integers and take some text for timestamps.
    """

    path: Path
    encoding: str | None

    form = "json"
    unit = "line"

    def schema(self) -> pa.Schema:
        return _top_schema(self.chunks())

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        known = pa.schema([])
        fault = "JSON Lines needs one whole object on each line"
        for block in blocks_of(self.path, self.encoding):
            if (batch := _parse_known(block, known, names)) is not None:
                yield Chunk(batch, block.numbers, faults={})
                continue
            values = (
                (n, _parse_or_none(line)) for n, line in numbered_lines(block) if line.strip()
            )
            for chunk in _chunks_of(self.path, values, fault):
                known = _expected_types(known, chunk.batch.schema)
                yield chunk


class _ArrayScanner:
    """Takes a JSON array apart, holding little more than one entry at a time."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self._path = path
        self._file = file
        self._decoder = json.JSONDecoder()
        self._text = ""
        self._at = 0

    def _read_more(self) -> bool:
        """Drop the text that was consumed and read more. Return False at the end of the file."""
        rest = self._text[self._at :]
        piece = self._file.read(max(_PIECE_LENGTH, len(rest)))
        piece.encode()  # raises if the encoding is wrong
        self._text = rest + piece
        self._at = 0
        return bool(piece)

    def _peek(self) -> str:
        """Consume any spaces, and return the next character without consuming it, or ""."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _take(self, sign: str) -> bool:
        """Consume the next character if it is `sign`, and return whether it was."""
        if self._peek() != sign:
            return False
        self._at += 1
        return True

    def _broken_entry_error(self, number: int) -> ValueError:
        return ValueError(
            f"{self._path} is not a whole JSON array: entry {number} is broken, or is over "
            f"{MAX_LINE_LENGTH >> 20} MiB long, which is the limit"
        )

    def _entry(self, number: int) -> object:
        self._peek()  # skips spaces, which raw_decode refuses
        while True:
            with suppress(ValueError, RecursionError):
                value, end = self._decoder.raw_decode(self._text, self._at)
                if end < len(self._text):  # or else a number may go on
                    self._at = end
                    return value
            if len(self._text) - self._at > MAX_LINE_LENGTH or not self._read_more():
                raise self._broken_entry_error(number)

    def entries(self) -> Iterator[tuple[int, object]]:
        self._take("[")
        number = 0
        while not self._take("]"):
            number += 1
            if number > 1 and not self._take(","):
                raise self._broken_entry_error(number)
            entry = self._entry(number)
            yield number, {"path": entry} if isinstance(entry, str) else entry
        if self._peek():
            raise ValueError(f"{self._path} goes on after its JSON array; write it as JSON Lines")


@dataclass
class JsonArrayTable:
    """An array of objects. An entry that is only text is a path."""

    path: Path
    encoding: str | None

    form = "json"
    unit = "entry"

    def __post_init__(self) -> None:
        with open_text(self.path, self.encoding) as file:
            length = 0
            while piece := file.buffer.read(_PIECE_LENGTH):
                length += len(piece)
                if length > MAX_ARRAY_LENGTH:
                    raise ValueError(
                        f"{self.path} is a JSON array of over 1 GiB, which is the limit; "
                        "write it as JSON Lines"
                    )

    def schema(self) -> pa.Schema:
        return _top_schema(self.chunks())

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        with open_text(self.path, self.encoding) as file:
            entries = _ArrayScanner(self.path, file).entries()
            yield from _chunks_of(self.path, entries, "it is not an object")
