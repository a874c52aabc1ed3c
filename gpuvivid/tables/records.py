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
    number: int
    """Of its first line."""
    cells: list[str]
    fault: str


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


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    lines = cell.splitlines()
    cuts = cell.count(delimiter)
    if len(lines) < 2 or cuts < width - 1:
        return False
    is_regular = cuts == (len(lines) - 1) * (width - 1) and (width > 3 or delimiter == "\t")
    return (is_regular and cuts > 0) or any(
        _looks_like_file(part) for line in lines for part in line.split(delimiter)
    )


def records_of(
    block: Block, later: Iterator[Block], delimiter: str, width: int, trust_quotes: bool
) -> Iterator[Record]:
    """Yield a block's records. If a quoted cell runs past its end, go on into `later` blocks.

    Unless `trust_quotes`, a quoted cell that seems to hold rows of `width` cells is a fault.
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
            reader = None
        is_doubtful = len(taken) > 1 and not trust_quotes
        if is_doubtful and any(_holds_rows(cell, delimiter, width) for cell in cells):
            fault = (
                f"a quote opens a cell that runs to line {taken[-1][0]} and seems to "
                'hold other rows. Write a quote in a cell as "", with quotes around the cell'
            )
        number, line = taken[0]
        if reader is None or fault:
            waiting.extendleft(reversed(taken[1:]))
            cells = split_line(line, delimiter)
        yield Record(number, cells, fault)
