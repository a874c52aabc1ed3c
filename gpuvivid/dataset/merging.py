"""Joins the outputs of a run's shards into the output that one whole run would have written."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.id_updater import IdUpdater
from gpuvivid.dataset.results.journal import journal_path
from gpuvivid.dataset.results.outputs import OutputFile
from gpuvivid.dataset.results.result_columns import (
    PROVENANCE,
    SHARD_COLUMNS,
    rows_per_batch,
    score_columns,
)
from gpuvivid.dataset.results.results_file import Results, open_results, with_empty_texts
from gpuvivid.dataset.results.settings import differences
from gpuvivid.dataset.results.shard_marks import ShardMark
from gpuvivid.dataset.results.spool import RowSpool
from gpuvivid.dataset.sources.finding import expand_pattern
from gpuvivid.dataset.sources.names import local_output_path, shown_name, storable, unescaped_path
from gpuvivid.dataset.summary import Summary
from gpuvivid.errors import public
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import Columns, arrays_of, arrow_schema
from gpuvivid.tables.schemas import common_schema, conform, convert

PathLike = str | os.PathLike[str]

_NO_ORDER = np.iinfo(np.int64).max
"""The order of a row that its shard kept from an earlier run. Such rows sort last."""
_MAX_NAMED = 10


class _Part(NamedTuple):
    """One shard's output."""

    name: str
    results: Results
    mark: ShardMark


def _places(patterns: Iterable[str]) -> Iterator[str]:
    """Expand globs and ranges, which a shell leaves alone in Python calls and in URLs."""
    for pattern in patterns:
        if is_url(pattern) and "*" in pattern:
            from gpuvivid.media.remote import list_files

            yield from (info.url for info in list_files(pattern))
        else:
            yield from (found.path for found in expand_pattern(pattern))


def _open_part(place: str) -> _Part:
    name = shown_name(place)
    if journal_path(local_output_path(place)).exists():
        raise ValueError(f"{name} is not finished; run its shard again, and then merge")
    results = open_results(place)
    mark = ShardMark.of(results)
    if mark is None:
        raise ValueError(
            f"{name} is not the output of `score --shard`. To join other results, use "
            "`gpuvivid select A B -o OUT`."
        )
    return _Part(name, results, mark)


def _check_parts(parts: Sequence[_Part]) -> None:
    """Refuse parts that are not exactly the shards of one run."""
    first = parts[0]
    total = first.mark.shard.total
    names = defaultdict(list)
    for part in parts:
        both = f"{first.name} and {part.name}"
        if part.mark.shard.total != total:
            raise ValueError(
                f"{both} are shards {first.mark.shard} and {part.mark.shard}, of different runs"
            )
        if changes := differences(first.results.settings.text, part.results.settings.text):
            raise ValueError(f"{both} were scored with different settings: {changes}")
        names[part.mark.shard.number].append(part.name)
    for number, repeated in names.items():
        if len(repeated) > 1:
            raise ValueError(f"shard {number}/{total} is repeated: {' and '.join(repeated)}")
    if missing := [str(number) for number in range(total) if number not in names]:
        listed = ", ".join(missing[:_MAX_NAMED]) + ("..." if missing[_MAX_NAMED:] else "")
        raise ValueError(f"{len(missing):,} of the {total:,} shards are missing: {listed}")
    for part in parts:
        if part.mark.inputs != first.mark.inputs:
            raise ValueError(
                f"{first.name} and {part.name} listed different files, so rows may be missing or "
                "repeated. Run every shard again on the same inputs; stored scores are reused."
            )


def _carried_columns(parts: Sequence[_Part]) -> Columns:
    schema = common_schema(arrow_schema(part.results.carried) for part in parts)
    return {field.name: field.type for field in schema if field.name not in SHARD_COLUMNS}


def _add_part(part: _Part, spool: RowSpool, output: OutputFile | None) -> Array:
    """Add a part's rows as seen from the output's folder, and return the order of each."""
    folder = part.results.folder
    ids = IdUpdater(folder)
    orders = [np.empty(0, np.int64)]
    for batch in part.results.batches():
        # The one row of a shard that got no files has no path, and is left out.
        batch = with_empty_texts(batch.filter(batch["path"].is_valid()))
        orders.append(convert(batch["gpuvivid_order"], pa.int64()).fill_null(_NO_ORDER).to_numpy())
        roots = batch["root"].fill_null(".").dictionary_encode()
        moved = [_moved_root(root, folder, output) for root in roots.dictionary.to_pylist()]
        arrays = arrays_of(ids.updated(batch).scores)
        arrays["root"] = pa.array(moved, pa.string()).take(roots.indices)
        spool.append(conform(pa.record_batch(arrays), spool.schema))
    order = np.concatenate(orders)
    if (found := int(np.sum(order != _NO_ORDER))) != part.mark.rows:
        raise ValueError(
            f"{part.name} has {found:,} of its shard's {part.mark.rows:,} rows; run its shard again"
        )
    return order


def _moved_root(root: str, folder: str, output: OutputFile | None) -> str:
    """Return a `root` that started at `folder` as the merged output must record it."""
    start = os.path.normpath(os.path.join(folder, unescaped_path(root)))
    if output and output.is_remote:
        return storable(start)
    return storable(os.path.relpath(start, output.folder if output else os.getcwd()))


@public
def merge_results(
    parts: PathLike | Iterable[PathLike], output: PathLike | None = None, *, overwrite: bool = False
) -> Summary:
    """Join the outputs of a run's shards, with the rows in the order of one whole run.

    It raises ValueError if a shard is missing, repeated or unfinished, or if the shards had
    different settings or inputs.

    Parameters
    ----------
    parts
        The outputs of `score_dataset(..., shard=(I, N))` for every I, or a glob of them.
    output
        Where the rows go: .csv, .jsonl or .parquet.
    overwrite
        Replace `output` if it exists.

    Returns
    -------
    A summary, with `counts` by status and the rows as a PyArrow `table`.

    Examples
    --------
    >>> for n in range(2):
    ...     _ = gv.score_dataset("examples/*.jpg", shard=(n, 2), output=f"part-{n}.csv")
    >>> merge_results("part-*.csv", "all.parquet").counts["ok"]
    5
    """
    started = time.monotonic()
    patterns = [parts] if isinstance(parts, str | os.PathLike) else parts
    places = list(_places(os.fspath(pattern) for pattern in patterns))
    if not places:
        raise ValueError("there is nothing to merge: give the shards' outputs")
    file = OutputFile(output) if output else None
    if file:
        file.check(map(local_output_path, places), overwrite)
        file.note_version(fetch=False)
    opened = sorted(map(_open_part, places), key=lambda part: part.mark.shard)
    _check_parts(opened)
    settings = opened[0].results.settings
    columns = score_columns(settings) | _carried_columns(opened) | PROVENANCE
    summary = Summary(file.path if file else None)
    with closing(RowSpool(arrow_schema(columns))) as spool:
        orders = np.concatenate([_add_part(part, spool, file) for part in opened])
        rows = np.argsort(orders, kind="stable")
        step = rows_per_batch(settings)
        batches = (
            summary._count(spool.take(rows[start : start + step]))
            for start in range(0, len(rows), step)
        )
        write = file.write if file else summary._keep_table
        write(columns, batches)
    summary.seconds = time.monotonic() - started
    return summary
