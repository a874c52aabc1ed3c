"""Reads CSV, JSON and Parquet, whatever the encoding, separator or title above the header."""

import io
import itertools
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.lines import lines_of
from gpuvivid.tables.records import records, split_line

Row = dict[str, Any]
HeaderTest = Callable[[list[str]], bool]
"""Whether these plain names are the header's."""

_LINES_SEARCHED = 50
_LARGEST_ARRAY = 1 << 30
DELIMITERS = ",;\t|"


class NoHeaderError(ValueError):
    pass


class BadRow(Row):
    """Stands for a row that cannot be read, where the caller has asked to go on."""

    def __init__(self, fault: str) -> None:
        self.fault = fault


class Table(NamedTuple):
    rows: Iterator[tuple[str, Row]]
    """Where each row is, as in "line 3", and the row."""
    is_text: bool = False
    """Whether every value is the text of a cell."""
    arrow_types: dict[str, Any] | None = None


def read_table(
    path: Path, is_header: HeaderTest, encoding: str | None = None, lenient: bool = False
) -> Table:
    """The kind comes from the content. Text with no line that `is_header` raises NoHeaderError."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file; save the table to one")
    with open(path, "rb") as file:
        if file.read(4) == b"PAR1":
            return _parquet(path)
    start = "".join(itertools.islice(lines_of(path, encoding, _LARGEST_ARRAY), 3)).lstrip()
    if re.match(r"\[\s*([{\"]|$)", start):
        return Table(_checked(path, _json_array(path, encoding), lenient))
    if re.match(r'{\s*("|$)', start) or path.suffix.lower() in (".jsonl", ".ndjson"):
        return Table(_checked(path, _json_lines(path, encoding), lenient))
    for number, line in enumerate(itertools.islice(lines_of(path, encoding), _LINES_SEARCHED)):
        splits = [(split_line(line, delimiter), delimiter) for delimiter in DELIMITERS]
        splits = [split for split in splits if is_header([plain_name(cell) for cell in split[0]])]
        if splits:
            delimiter = max(splits, key=lambda split: len(split[0]))[1]
            return read_delimited(path, delimiter, encoding, lenient, number)
    raise NoHeaderError(f"{path} has no header")


def read_delimited(
    path: Path,
    delimiter: str,
    encoding: str | None,
    lenient: bool,
    skipped: int = 0,
    header: list[str] | None = None,
) -> Table:
    """`header` is for a file that has none of its own."""
    found = records(itertools.islice(lines_of(path, encoding), skipped, None), delimiter)
    header = header or [cell.strip() for cell in next(found)[1]]
    names = [plain_name(name) for name in header if name]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"{path} has two columns named {twice!r}; rename one")
    while not header[-1]:
        header.pop()

    def rows() -> Iterator[tuple[str, Row]]:
        for number, cells, fault in found:
            if not any(cell.strip() for cell in cells) or cells[: len(header)] == header:
                continue
            if not fault and any(cell.strip() for cell in cells[len(header) :]):
                fault = (
                    f"it has {len(cells)} cells under {len(header)} headings. "
                    f"Put quotes around a cell that holds {delimiter!r}"
                )
            pairs = enumerate(itertools.zip_longest(header, cells[: len(header)], fillvalue=""))
            row = {name or f"column_{i + 1}": cell for i, (name, cell) in pairs if name or cell}
            yield f"line {skipped + number}", BadRow(fault) if fault else row

    return Table(_checked(path, rows(), lenient), is_text=True)


def _checked(
    path: Path, rows: Iterator[tuple[str, Row]], lenient: bool
) -> Iterator[tuple[str, Row]]:
    for where, row in rows:
        if isinstance(row, BadRow) and not lenient:
            raise ValueError(f"{path}, {where}: {row.fault}.")
        yield where, row


def _json_lines(path: Path, encoding: str | None) -> Iterator[tuple[str, Row]]:
    for number, line in enumerate(lines_of(path, encoding), 1):
        if line.strip():
            row = None
            with suppress(ValueError, RecursionError):
                row = json.loads(line)
            is_whole = isinstance(row, dict)
            yield (
                f"line {number}",
                cast(Row, row)
                if is_whole
                else BadRow("JSON Lines needs one whole object on each line"),
            )


def _json_array(path: Path, encoding: str | None) -> Iterator[tuple[str, Row]]:
    """An entry that is only text is a path."""
    text = io.StringIO()
    for line in lines_of(path, encoding, _LARGEST_ARRAY):
        if text.write(line) and text.tell() > _LARGEST_ARRAY:
            raise ValueError(f"{path} is a JSON array of over 1 GiB; write it as JSON Lines")
    try:
        entries = json.loads(text.getvalue())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a whole JSON array ({error})") from error
    for number, entry in enumerate(entries, 1):
        row = {"path": entry} if isinstance(entry, str) else entry
        yield f"entry {number}", row if isinstance(row, dict) else BadRow("it is not an object")


def _parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def rows() -> Iterator[tuple[str, Row]]:
        with open(path, "rb") as stream:  # an open file, so that no name is taken for a URL
            batches = pq.ParquetFile(stream).iter_batches(2048, use_threads=False)
            parts = (b.slice(at, 64) for b in batches for at in range(0, len(b), 64))
            every = (row for part in parts for row in part.to_pylist())  # often only one is read
            yield from ((f"row {number}", row) for number, row in enumerate(every, 1))

    try:
        with open(path, "rb") as stream:
            schema = pq.read_schema(stream)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error})") from error
    return Table(rows(), arrow_types=dict(zip(schema.names, schema.types)))
