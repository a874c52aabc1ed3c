"""Opens CSV, JSON and Parquet, whatever the encoding, separator or title above the header."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.chunks import MAX_COLUMNS, Chunk, Table, check_column_count
from gpuvivid.tables.columns import Row as Row
from gpuvivid.tables.lines import blocks_of, numbered_lines, open_text
from gpuvivid.tables.records import records_of, split_line

HeaderTest = Callable[[list[str]], bool]
"""Whether these plain names are the header's."""

DELIMITERS = ",;\t|"

_LINES_SEARCHED = 50


class NoHeaderError(ValueError):
    """No line near the top of a text file is the header that was asked for."""


class SplitLine(NamedTuple):
    """A line of text, and its cells."""

    number: int
    delimiter: str
    cells: list[str]


def open_structured(path: Path, encoding: str | None) -> Table | None:
    """Open Parquet or JSON, told by content or by a JSON Lines suffix. Return None for others."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file; save the table as CSV or Parquet")
    with open(path, "rb") as file:
        if file.read(4) == b"PAR1":
            from gpuvivid.tables.parquet_table import ParquetTable

            return ParquetTable(path)
    with open_text(path, encoding) as text:
        start = text.read(4096).lstrip("\ufeff").lstrip()
    is_array = re.match(r'\[\s*([{"]|\]?\s*$)', start)
    if is_array or re.match(r'{\s*("|$)', start) or path.suffix.lower() in (".jsonl", ".ndjson"):
        from gpuvivid.tables.json_tables import JsonArrayTable, JsonLinesTable

        return JsonArrayTable(path, encoding) if is_array else JsonLinesTable(path, encoding)
    return None


def top_lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line, not blank, that is searched for a header."""
    lines = itertools.chain.from_iterable(map(numbered_lines, blocks_of(path, encoding)))
    filled = ((number, line.rstrip("\r\n")) for number, line in lines if line.strip())
    return itertools.islice(filled, _LINES_SEARCHED)


def splits_of(number: int, line: str) -> list[SplitLine]:
    """Split a line at each delimiter in turn. The split with the most cells is first."""
    splits = [SplitLine(number, d, split_line(line, d)) for d in DELIMITERS]
    return sorted(splits, key=lambda split: -len(split.cells))


def as_header(number: int, line: str, is_header: HeaderTest) -> SplitLine | None:
    """Return the split of a line that passes `is_header`, or None."""
    for split in splits_of(number, line):
        if is_header([plain_name(cell) for cell in split.cells[:MAX_COLUMNS]]):
            return split
    return None


def open_below(
    header: SplitLine,
    path: Path,
    encoding: str | None,
    passed_over: Counter[str],
    trust_quotes: bool = False,
) -> Table:
    """Open the delimited text below a header, in which a quoted heading may span lines."""
    from gpuvivid.tables.delimited import DelimitedTable

    blocks = blocks_of(path, encoding)
    block = next(block for block in blocks if header.number in block.numbers)
    skipped = block.numbers.index(header.number)
    block = block._replace(
        data=b"".join(block.data.splitlines(keepends=True)[skipped:]),
        numbers=block.numbers[skipped:],
    )
    record = next(records_of(block, blocks, header.delimiter, len(header.cells), trust_quotes))
    line_count = 1 + sum(len(re.findall(r"\r\n?|\n", cell)) for cell in record.cells)
    headings = [cell.strip() for cell in record.cells]
    while len(headings) > 1 and not headings[-1]:
        headings.pop()
    check_column_count(path, len(headings))
    return DelimitedTable(
        path,
        encoding,
        delimiter=header.delimiter,
        headings=headings,
        first_line=header.number + line_count,
        trust_quotes=trust_quotes,
        passed_over=passed_over,
    )


def read_table(
    path: Path, is_header: HeaderTest, encoding: str | None = None, trust_quotes: bool = False
) -> Table:
    """Open a table of any format. Text with no line that `is_header` raises NoHeaderError."""
    if table := open_structured(path, encoding):
        return table
    for number, line in top_lines(path, encoding):
        if header := as_header(number, line, is_header):
            return open_below(header, path, encoding, Counter(), trust_quotes)
    raise NoHeaderError(f"{path} has no header")


def checked_chunks(
    path: Path, table: Table, names: Collection[str] | None = None
) -> Iterator[Chunk]:
    """Yield a table's chunks. Raise ValueError in place of one that has an unreadable row."""
    for chunk in table.chunks(names):
        if chunk.faults:
            index, fault = next(iter(chunk.faults.items()))
            raise ValueError(f"{path}, {table.unit} {chunk.numbers[index]}: {fault}.")
        yield chunk


def python_rows(path: Path, table: Table) -> Iterator[tuple[str, Row]]:
    """Yield each row's place, as in "line 3", and its cells as text or None."""
    from gpuvivid.tables.rendering import plain_texts

    for batch, numbers, _ in checked_chunks(path, table):
        columns = {name: plain_texts(batch[name]).to_pylist() for name in batch.schema.names}
        for index, number in enumerate(numbers):
            yield f"{table.unit} {number}", {name: cells[index] for name, cells in columns.items()}
