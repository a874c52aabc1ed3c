"""Reads a list with a path on each line, and perhaps a label after it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from gpuvivid.dataset.manifests.paths import PathResolver
from gpuvivid.dataset.sources.names import extension_of
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.urls import is_url
from gpuvivid.tables.chunks import Chunk
from gpuvivid.tables.lines import blocks_of, numbered_lines

_LONGEST_PATH = 4096


def is_comment(line: str, resolver: PathResolver) -> bool:
    """Return whether a line starts with # and is not a file's name."""
    return line.lstrip().startswith("#") and not resolver.exists(line)


def unquoted(line: str, resolver: PathResolver) -> str:
    """Remove the quotes around a whole line, unless they are part of a file's name."""
    text = line.strip()
    if len(text) > 1 and text[0] == text[-1] == '"' and not resolver.exists(line):
        return text[1:-1].replace('""', '"')
    return line


def split_label(line: str, resolver: PathResolver) -> tuple[str, str | None]:
    """Split `path label` at the space that ends the path, which may hold spaces itself."""
    line = line.strip()
    gaps = re.finditer(r"\s+", line[:_LONGEST_PATH])
    splits = [(unquoted(line[: gap.start()], resolver), line[gap.end() :]) for gap in gaps]
    if not splits or resolver.exists(line):
        return line, None
    for path, label in splits:
        if extension_of(path) in MEDIA_EXTENSIONS:
            return path, label
    for path, label in reversed(splits):  # a folder of frames, or a URL with no extension
        if re.fullmatch(r"[-\d\s.,]+", label) and (resolver.exists(path) or is_url(path)):
            return path, label
    return line, None


@dataclass
class PlainList:
    """A table with the column `path`, and `column_2` if its lines have labels."""

    path: Path
    encoding: str | None
    resolver: PathResolver
    has_labels: bool
    passed_over: Counter[str]

    form = "csv"
    unit = "line"

    def schema(self) -> pa.Schema:
        names = ["path", "column_2"] if self.has_labels else ["path"]
        return pa.schema((name, pa.string()) for name in names)

    def chunks(self, names: Collection[str] | None = None) -> Iterator[Chunk]:
        """Yield the lines with every column, whatever `names` asks for, and count the comments."""
        for block in blocks_of(self.path, self.encoding):
            numbers = []
            lines = []
            for number, line in numbered_lines(block):
                line = line.rstrip("\r\n")
                if "#" in line and is_comment(line, self.resolver):
                    self.passed_over["comment line"] += 1
                elif line.strip():
                    numbers.append(number)
                    lines.append(unquoted(line, self.resolver) if '"' in line else line)
            if not lines:
                continue
            columns: list[object] = [lines]
            if self.has_labels:
                columns = list(zip(*(split_label(line, self.resolver) for line in lines)))
            yield Chunk(pa.record_batch(columns, schema=self.schema()), numbers, faults={})
