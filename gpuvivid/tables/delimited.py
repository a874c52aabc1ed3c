"""Reads CSV, with any separator, as columns of text."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpuvivid.tables.arrow_values import empty_cells_as_null
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.chunks import PYTHON_CHUNK_ROWS, Chunk, check_column_count
from gpuvivid.tables.lines import Block, blocks_of
from gpuvivid.tables.records import Record, records_of


def _is_plainly_quoted(data: bytes, delimiter: str) -> bool:
    """Return whether no cell starts with a space, spans lines, or has text after its quotes."""
    cell = rf'"(?:[^"\r\n]|"")*"|[^"\s{delimiter}][^{delimiter}\r\n]*'
    pattern = rf"\A(?:(?:{cell})?[{delimiter}\r\n])*\z"
    return bool(pc.match_substring_regex(pa.scalar(data), pattern).as_py())


@dataclass
class DelimitedTable:
    """Arrow parses each block that is plain CSV. Any other is split a record at a time."""

    path: Path
    encoding: str | None
    delimiter: str
    headings: Sequence[str]
    """A column with an empty heading is `column_N`, and is left out where it is empty."""
    first_line: int
    """The number of the first line of data."""
    trust_quotes: bool = False
    """Whether a quoted cell may hold lines that look like rows."""
    passed_over: Counter[str] = field(default_factory=Counter)
    """How many lines of each kind were skipped. Reading adds to it."""

    form = "csv"
    unit = "line"

    def __post_init__(self) -> None:
        check_column_count(self.path, len(self.headings))
        self._names = [name or f"column_{n}" for n, name in enumerate(self.headings, 1)]
        self._unnamed = set(self._names) - set(self.headings)
        for name, count in Counter(map(plain_name, self._names)).items():
            if count > 1:
                raise ValueError(f"{self.path} has two columns named {name!r}; rename one")

    def schema(self) -> pa.Schema:
        if self._unnamed and (first := next(self.chunks(), None)):
            return first.batch.schema
        return pa.schema((name, pa.string()) for name in self.headings if name)

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        for chunk in self._chunks(names):
            batch = chunk.batch
            unnamed = self._unnamed.intersection(batch.schema.names)
            if empty_columns := [name for name in unnamed if batch[name].null_count == len(batch)]:
                batch = batch.drop_columns(empty_columns)
            yield chunk._replace(batch=batch)

    def _chunks(self, names: Collection[str] | None) -> Iterator[Chunk]:
        blocks = self._blocks()
        for block in blocks:
            if (batch := self._parse_plain(block, names)) is not None:
                yield Chunk(batch, block.numbers, faults={})
                continue
            # This takes further blocks from `blocks` if a quoted cell runs on into them.
            records = records_of(block, blocks, self.delimiter, len(self._names), self.trust_quotes)
            rows = filter(self._keep_record, records)
            while some := list(itertools.islice(rows, PYTHON_CHUNK_ROWS)):
                yield self._chunk_of(some)

    def _blocks(self) -> Iterator[Block]:
        """Yield the file's blocks from `first_line` on."""
        for block in blocks_of(self.path, self.encoding):
            skipped = self.first_line - block.numbers.start
            if skipped <= 0:
                yield block
            elif skipped < len(block.numbers):
                lines = block.data.splitlines(keepends=True)
                yield Block(b"".join(lines[skipped:]), block.numbers[skipped:])

    def _parse_plain(self, block: Block, names: Collection[str] | None) -> pa.RecordBatch | None:
        """Parse a block in which each line is one whole row of data, or else return None."""
        if not _is_plainly_quoted(block.data, self.delimiter):
            return None
        first, *others = self._names
        wanted = [first, *(name for name in others if names is None or name in names)]
        try:
            table = csv.read_csv(
                pa.BufferReader(block.data),
                csv.ReadOptions(
                    column_names=self._names, block_size=len(block.data) + 1, use_threads=False
                ),
                csv.ParseOptions(delimiter=self.delimiter),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(block.numbers):
            return None
        (batch,) = table.combine_chunks().to_batches()
        # A row may be blank, or the header again, if each cell is empty or its own heading.
        maybe_not_data = batch
        for name in wanted:
            maybe_not_data = maybe_not_data.filter(
                pc.equal(maybe_not_data[name], name).fill_null(True)
            )
            if not maybe_not_data.num_rows:
                return batch
        return None

    def _keep_record(self, record: Record) -> bool:
        """Return False for a blank row or a repeated header. Count the latter in `passed_over`."""
        if not any(map(str.strip, record.cells)):
            return False
        cells = itertools.zip_longest(record.cells, self.headings, fillvalue="")
        if all(cell.strip() == heading for cell, heading in cells):
            self.passed_over["repeated header"] += 1
            return False
        return True

    def _chunk_of(self, records: list[Record]) -> Chunk:
        width = len(self._names)
        rows = []
        faults = {}
        for index, (_, cells, fault) in enumerate(records):
            if not fault and any(map(str.strip, cells[width:])):
                fault = (
                    f"it has {len(cells)} cells under {width} headings. "
                    f"Put quotes around a cell that holds {self.delimiter!r}"
                )
            if fault:
                faults[index] = fault
                cells = []
            rows.append(cells + [""] * (width - len(cells)))
        arrays = {name: pa.array(c, pa.string()) for name, c in zip(self._names, zip(*rows))}
        numbers = [record.number for record in records]
        return Chunk(empty_cells_as_null(pa.record_batch(arrays)), numbers, faults)
