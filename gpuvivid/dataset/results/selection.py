"""Picks rows of results, and writes them as a manifest, a list of paths or a shard."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.gathering import Gathered, with_folders_moved
from gpuvivid.dataset.results.result_columns import FORMAT_VERSION
from gpuvivid.dataset.sources.names import unescaped_path
from gpuvivid.errors import warn
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import arrays_of
from gpuvivid.tables.expression import Expression
from gpuvivid.tables.texts import joined


def parse_top(text: str) -> int | float:
    """Read a count, or a share such as 10%, which becomes a float."""
    if match := re.fullmatch(r"\s*(\d+)\s*|\s*(\d*\.?\d+)\s*%\s*", text):
        top = int(match[1]) if match[1] else float(match[2]) / 100
        if top > 0 and (match[1] or top <= 1):
            return top
    raise ValueError(f"top is {text}; it must be a count of at least 1, or a share such as 10%")


def select_rows(
    results: Gathered,
    names: Sequence[str],
    where: str | None,
    top: int | float | None = None,
    by: str | None = None,
    lowest: bool = False,
) -> Iterator[pa.RecordBatch]:
    """Return the columns `names` of the rows that meet `where`, or else of those with scores.

    With `top`, `by` or `lowest`, the rows are ranked by `by` or the first measure, highest first
    unless `lowest`. An int `top` is a count, and a float is a share.
    """
    test = Expression(where or "frames > 0", results.columns)
    if top is None and by is None and not lowest:
        batches = results.batches([*names, *test.columns])
        return (batch.select(names).filter(test.holds(batch)) for batch in batches)
    rank = Expression(by or results.measures[0], results.columns)
    return _in_order(results, names, _ranked_rows(results, test, rank, top, lowest))


def _ranked_rows(
    results: Gathered, test: Expression, rank: Expression, top: int | float | None, lowest: bool
) -> Array:
    """Return the numbers of the best rows that pass the test, best first. Ties keep their order."""
    keys = [np.empty((2, 0))]
    places = [np.empty(0, int)]
    seen = 0
    for batch in results.batches([*test.columns, *rank.columns, "frames"]):
        rows = pc.indices_nonzero(test.holds(batch))
        floats, remainders = rank.sort_keys(batch.take(rows))
        is_ranked = floats.is_valid()
        keys.append(np.array([key.filter(is_ranked).to_numpy() for key in (floats, remainders)]))
        places.append(seen + rows.filter(is_ranked).to_numpy().astype(int))
        seen += batch.num_rows
    scores, tie_breaks = np.concatenate(keys, axis=1) * (1 if lowest else -1)
    if isinstance(top, float):
        top = math.ceil(top * len(scores) - 1e-9)  # 7% of 100 is a hair over 7 in floats
    # Only the rows that can reach the top, ties included, need to be sorted.
    near = np.arange(len(scores))
    if top is not None and top < len(scores):
        near = np.flatnonzero(scores <= np.partition(scores, top)[top])
    return np.concatenate(places)[near[np.lexsort((tie_breaks[near], scores[near]))[:top]]]


def _in_order(results: Gathered, names: Sequence[str], order: Array) -> Iterator[pa.RecordBatch]:
    """Yield the rows with these numbers, in this order. They are all held in memory."""
    rising = np.sort(order)
    kept = []
    seen = 0
    for batch in results.batches(names):
        first, last = np.searchsorted(rising, [seen, seen + batch.num_rows])
        kept.append(batch.take(rising[first:last] - seen))
        seen += batch.num_rows
    if kept:
        yield from (
            pa.Table.from_batches(kept).take(np.searchsorted(rising, order)).to_batches(1 << 16)
        )


def with_paths_from(
    batches: Iterable[pa.RecordBatch], folder: Path | None
) -> Iterator[pa.RecordBatch]:
    """Yield the rows with relative paths starting at `folder`, or absolute if it is None."""
    start = folder and os.path.realpath(folder)

    def move(path: str) -> str:
        if os.path.isabs(path) or is_url(path):
            return path
        return (
            os.path.relpath(unescaped_path(path), start)
            if start
            else os.path.abspath(unescaped_path(path))
        )

    for batch in batches:
        changed = {
            "root": pa.repeat(".", batch.num_rows),
            "format_version": pa.repeat(FORMAT_VERSION, batch.num_rows),
        }
        changed |= {} if start == os.getcwd() else {"path": with_folders_moved(batch["path"], move)}
        yield pa.RecordBatch.from_pydict(
            {n: changed.get(n, c) for n, c in arrays_of(batch).items()}
        )


def write_paths(
    file: BinaryIO, batches: Iterable[pa.RecordBatch], end: str = "\n", guarded: bool = False
) -> None:
    """Write each row's path, followed by `end`. `guarded` makes the list safe as a manifest.

    It warns if any row is a segment, and raises ValueError for a line break in a list of lines.
    """
    has_segments = False
    for batch in batches:
        paths = batch["path"]
        has_segments |= min(batch["start"].null_count, batch["end"].null_count) < len(paths)
        if guarded:  # with ./ before it, no name is taken for a formula, a comment or JSON
            paths = pc.replace_substring_regex(paths, r'^([=+\-@#"{\[ ])', r"./\1")
        text = bytes(joined(paths, end))
        if end == "\n" and (text.count(b"\n") > len(paths) or b"\r" in text):
            broken = next(path for path in paths.to_pylist() if "\n" in path or "\r" in path)
            raise ValueError(f"{broken!r} holds a line break; use --null, or write a .csv manifest")
        if b"\\udc" in text:
            text = b"".join(os.fsencode(unescaped_path(path) + end) for path in paths.to_pylist())
        file.write(text)
    if has_segments:
        message = "a list of paths loses the rows' start and end; write a manifest with -o NAME.csv"
        warn(message)
