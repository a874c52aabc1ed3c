"""Splits delimited text into cells, so that a stray quote never swallows a row."""

import csv
import re
from collections import deque
from collections.abc import Iterator

from gpuvivid.tables.lines import LONGEST_LINE

_FILE_NAME = re.compile(r"\s*\S*[^\s.]\.[A-Za-z][A-Za-z0-9]{1,3}\s*")


def looks_like_file(cell: str) -> bool:
    return bool(_FILE_NAME.fullmatch(cell.rpartition(" ")[2] if "/" in cell else cell))


def split_line(line: str, delimiter: str) -> list[str]:
    """Quotes that do not enclose a whole cell are part of its text."""
    d = re.escape(delimiter)
    found = re.findall(rf' *(?:"((?:[^"]|"")*)" *|([^{d}]*)){d}', line.rstrip("\r\n") + delimiter)
    return [quoted.replace('""', '"') or plain for quoted, plain in found]


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    lines, cuts = cell.splitlines(), cell.count(delimiter)
    if len(lines) < 2 or cuts < width - 1:
        return False
    is_regular = cuts == (len(lines) - 1) * (width - 1) and (width > 3 or delimiter == "\t")
    return (is_regular and cuts > 0) or any(
        looks_like_file(part) for line in lines for part in line.split(delimiter)
    )


def records(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str], str]]:
    """Each record's first line, counting from 1, its cells, and what is wrong with it."""
    csv.field_size_limit(LONGEST_LINE)
    again: deque[str] = deque()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(lines, ""):
            taken.append(line)
            yield line

    number, width, reader = 1, 0, None
    while True:
        reader = reader or csv.reader(
            feed(), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        taken.clear()
        try:
            cells = next(reader, None)
        except csv.Error:
            cells = []
            reader = None
        if not taken:
            return
        fault = ""
        if len(taken) > 1 and any(_holds_rows(cell, delimiter, width) for cell in cells or ()):
            fault = (
                f"a quote opens a cell that runs to line {number + len(taken) - 1} and seems to "
                'hold other rows. Write a quote in a cell as "", with quotes around the cell'
            )
        if reader is None or fault:
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            cells = split_line(taken[0], delimiter)
        yield number, cells or [], fault
        number, width = number + len(taken), width or len(cells or ())
