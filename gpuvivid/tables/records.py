"""Splits delimited text into cells, so that a stray quote never swallows a row."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gpuvivid.tables.lines import MAX_LINE_LENGTH, Block, numbered_lines

_LONGEST_PATH = 4096
_FILE_NAME = re.compile(r"\s*\S*[^\s.]\.[A-Za-z][A-Za-z0-9]{1,3}\s*")


class Record(NamedTuple):
    """One row of delimited text, which may span several lines."""

    number: int
    """The number of its first line."""
    cells: list[str]
    fault: str
    """Why it cannot be trusted, or "" if it can."""


def _looks_like_file(cell: str) -> bool:
    if len(cell) > _LONGEST_PATH:
        return False
    return bool(_FILE_NAME.fullmatch(cell.rpartition(" ")[2] if "/" in cell else cell))


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into cells. Quotes that do not enclose a whole cell are part of its text."""
    d = re.escape(delimiter)
    found = re.findall(
        rf' *(?:"([^"]*(?:""[^"]*)*)" *|([^{d}]*)){d}', line.rstrip("\r\n") + delimiter
    )
    return [quoted.replace('""', '"') or plain for quoted, plain in found]


def _seems_to_hold_rows(cell: str, delimiter: str, width: int) -> bool:
    """Guess whether a quoted cell is really several rows between two stray quotes.

    It is if it has a row's worth of delimiters for each line break, or holds a file name. The count
    alone is not trusted in a narrow table, where the commas of prose could match it.
    """
    lines = cell.splitlines()
    delimiters = cell.count(delimiter)
    if len(lines) < 2 or delimiters < width - 1:
        return False
    has_whole_rows = delimiters == (len(lines) - 1) * (width - 1) and (
        width > 3 or delimiter == "\t"
    )
    return (has_whole_rows and delimiters > 0) or any(
        _looks_like_file(part) for line in lines for part in line.split(delimiter)
    )


def records_of(
    block: Block, later: Iterator[Block], delimiter: str, width: int, trust_quotes: bool
) -> Iterator[Record]:
    """Yield a block's records. If a quoted cell runs past its end, go on into `later` blocks.

    Unless `trust_quotes`, a quoted cell that seems to hold rows of `width` cells is a fault. This
    also sets the `csv` module's limit on a cell's size, for the whole process.
    """
    csv.field_size_limit(2 * MAX_LINE_LENGTH)
    waiting = deque(numbered_lines(block))
    taken: list[tuple[int, str]] = []
    length = 0

    def feed() -> Iterator[str]:
        nonlocal length
        while length < MAX_LINE_LENGTH:
            if not waiting:
                if (following := next(later, None)) is None:
                    return
                waiting.extend(numbered_lines(following))
            taken.append(waiting.popleft())
            length += len(taken[-1][1])
            yield taken[-1][1]

    reader = None
    while waiting:
        reader = reader or csv.reader(
            feed(), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        taken.clear()
        length = 0
        fault = ""
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
            reader = None  # its `feed` may have ended, so the next record needs a new one
        is_doubtful = len(taken) > 1 and not trust_quotes
        if is_doubtful and any(_seems_to_hold_rows(cell, delimiter, width) for cell in cells):
            fault = (
                f"a quote opens a cell that runs to line {taken[-1][0]} and seems to "
                'hold other rows. Write a quote in a cell as "", with quotes around the cell'
            )
        number, line = taken[0]
        if reader is None or fault:  # bad quotes: split the first line alone, and put back the rest
            waiting.extendleft(reversed(taken[1:]))
            cells = split_line(line, delimiter)
        yield Record(number, cells, fault)
