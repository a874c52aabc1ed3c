"""Reads CSV, JSON Lines and Parquet, whatever the encoding, separator or title above the header."""

import codecs
import csv
import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpuvivid.tables.cells import plain_name

Row = dict[str, Any]
HeaderTest = Callable[[list[str]], bool]
"""Whether these plain names are the header's."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINES_SEARCHED = 50
_LONGEST_LINE = 1 << 24


class NoHeaderError(ValueError):
    pass


class Table(NamedTuple):
    rows: Iterator[tuple[str, Row]]
    """Where each row is, as in "line 3", and the row."""
    is_text: bool = False
    """Whether every value is the text of a cell."""
    arrow_types: dict[str, Any] | None = None


def _encoding_of(path: Path, given: str | None) -> str:
    with open(path, "rb") as file:
        head = file.read(256)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save the sheet as CSV")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise ValueError(f"unknown encoding {given!r}") from None
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def lines_of(path: Path, encoding: str | None = None) -> Iterator[str]:
    encoding = _encoding_of(path, encoding)
    with open(path, encoding=encoding, errors="surrogateescape", newline="") as file:
        for number in itertools.count(1):
            try:
                line = file.readline(_LONGEST_LINE)
                line.encode()
            except UnicodeError:
                raise ValueError(
                    f"{path}, line {number}: this is not {encoding} text, and its code page cannot "
                    "be told. Save it as UTF-8, or pass --encoding (such as cp1252)."
                ) from None
            if len(line) == _LONGEST_LINE or "\0" in line:
                raise ValueError(f"{path}, line {number}: this is not text, or is over 16 MB long")
            if not line:
                return
            if line := line.lstrip("\ufeff").rstrip("\x1a"):
                yield line


def read_table(path: Path, is_header: HeaderTest, encoding: str | None = None) -> Table:
    """The kind comes from the content. Text with no line that `is_header` raises NoHeaderError."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file; save the table to one")
    with open(path, "rb") as file:
        if file.read(4) == b"PAR1":
            return _parquet(path)
    head = list(itertools.islice(lines_of(path, encoding), _LINES_SEARCHED))
    first = next((line.strip() for line in head if line.strip()), "")
    looks_like_json = first.replace(" ", "").startswith(('{"', "[{")) or first in ("[", "{")
    if looks_like_json or path.suffix.lower() in (".jsonl", ".ndjson"):
        return Table(_json_lines(path, encoding))
    csv.field_size_limit(_LONGEST_LINE)
    for number, line in enumerate(head):
        splits = [
            (next(csv.reader([line], delimiter=d, skipinitialspace=True), []), d) for d in ",;\t|"
        ]
        splits = [split for split in splits if is_header([plain_name(cell) for cell in split[0]])]
        if splits:
            delimiter = max(splits, key=lambda split: len(split[0]))[1]
            return Table(_delimited(path, encoding, number, delimiter), is_text=True)
    raise NoHeaderError(f"{path} has no header")


def _delimited(
    path: Path, encoding: str | None, skipped: int, delimiter: str
) -> Iterator[tuple[str, Row]]:
    lines = itertools.islice(lines_of(path, encoding), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        header = [cell.strip() for cell in next(reader)]
        names = [plain_name(name) for name in header if name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"{path} has two columns named {twice!r}; rename one")
        while not header[-1]:
            header.pop()
        for cells in reader:
            if not any(cell.strip() for cell in cells) or cells[: len(header)] == header:
                continue
            where = f"line {skipped + reader.line_num}"
            if any(cell.strip() for cell in cells[len(header) :]):
                raise ValueError(
                    f"{path}, {where}: it has {len(cells)} cells under {len(header)} headings. "
                    f"Put quotes around a cell that holds {delimiter!r}."
                )
            pairs = enumerate(itertools.zip_longest(header, cells[: len(header)], fillvalue=""))
            yield (
                where,
                {name or f"column_{i + 1}": cell for i, (name, cell) in pairs if name or cell},
            )
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from error


def _json_lines(path: Path, encoding: str | None) -> Iterator[tuple[str, Row]]:
    for number, line in enumerate(lines_of(path, encoding), 1):
        if not line.strip():
            continue
        try:
            row = json.loads(line)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise ValueError(
                f"{path}, line {number}: JSON Lines needs one whole object on each line"
            )
        yield f"line {number}", row


def _parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def rows() -> Iterator[tuple[str, Row]]:
        with open(path, "rb") as stream:  # an open file, so that no name is taken for a URL
            batches = pq.ParquetFile(stream).iter_batches(2048, use_threads=False)
            every = (row for batch in batches for row in batch.to_pylist())
            yield from ((f"row {number}", row) for number, row in enumerate(every, 1))

    try:
        with open(path, "rb") as stream:
            schema = pq.read_schema(stream)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error})") from error
    return Table(rows(), arrow_types=dict(zip(schema.names, schema.types)))
