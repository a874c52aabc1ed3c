"""Scores a dataset: lists it, resumes what was begun, shares the work out, and writes results."""

import errno
import itertools
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from gpuvivid.arrays.requests import LimitsArgument
from gpuvivid.color.viewing import Viewing
from gpuvivid.dataset.execution import Execution, ready_for_urls, score_pending
from gpuvivid.dataset.results.columns import PROVENANCE, score_columns
from gpuvivid.dataset.results.journal import Journal, journal_path
from gpuvivid.dataset.results.outputs import Outputs
from gpuvivid.dataset.results.reading import Results, open_results
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.tolerant import is_results
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.listing import expand, shown_name
from gpuvivid.dataset.sources.manifest import Manifest, ManifestOptions
from gpuvivid.dataset.sources.names import on_disk
from gpuvivid.dataset.sources.sequences import as_sequences
from gpuvivid.dataset.summary import Summary
from gpuvivid.dataset.workers.worker import Assignment
from gpuvivid.errors import public
from gpuvivid.files.options import file_options
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import Columns, arrow_table
from gpuvivid.tables.expression import Expression
from gpuvivid.tables.reading import Row

PathLike = str | os.PathLike[str]
Sink = Callable[[Columns, Iterator[Any]], None]


class Inputs(NamedTuple):
    paths: list[str]
    manifest: Manifest | None = None
    sequences: bool = False
    items: Sequence[Item] = ()
    """Those that the caller has listed itself."""


def open_manifest(place: str | os.PathLike[str], options: ManifestOptions) -> Manifest:
    """Results serve as a manifest too: their scores are dropped, and their other columns kept."""
    manifest = Manifest(place, options)

    def rows(results: Results) -> Iterator[tuple[str, Row]]:
        scores = {*score_columns(results.settings), *PROVENANCE} - {"start", "end"}
        for number, row in enumerate(results.rows(), 1):
            kept = {name: value for name, value in row.items() if name not in scores}
            path = row["path"] if options.root else results.locate(row["path"], row.get("root"))
            yield f"row {number}", {manifest.wanted[0]: path, **kept}

    if is_results(manifest.path):
        manifest.folder = manifest.folder if options.root else ""
        manifest.table = manifest.table._replace(rows=rows(open_results(manifest.path)))
    return manifest


def _items(inputs: Inputs, outputs: Outputs) -> Iterator[Item]:
    manifest = inputs.manifest
    own = {os.path.realpath(p) for p in (*outputs.paths, *([manifest.path] if manifest else []))}
    own_names = tuple(os.path.basename(path) for path in own)
    items = itertools.chain(inputs.items, itertools.chain.from_iterable(map(expand, inputs.paths)))
    if manifest:
        outputs.survey.arrow_types = manifest.table.arrow_types or {}
        items = itertools.chain(manifest.entries(), items)
    for item in as_sequences(items) if inputs.sequences else items:
        if not (item.name.endswith(own_names) and os.path.realpath(on_disk(item.name)) in own):
            yield outputs.carry(item) if item.carried else item


def _carry_out(
    journal: Journal,
    inputs: Inputs,
    outputs: Outputs,
    execution: Execution,
    overwrite: bool,
    sink: Sink,
    fail_if: str | None,
) -> Summary:
    summary = Summary(outputs.output)
    if not overwrite:
        outputs.resume(journal)
    journal.plan(_items(inputs, outputs))
    if current := outputs.current(journal):
        fails = Expression(fail_if, current.columns) if fail_if else None
        for batch in current.batches(
            ["path", "status", "message", *(fails.columns if fails else ())]
        ):
            summary.resumed += summary._count(batch, fails).num_rows
        return summary
    outputs.restore(journal)
    total, left = journal.settle_plan(bool(outputs.per_frame), outputs.settings.measures[1:])
    if not total:
        places = [*map(shown_name, inputs.paths)] or [
            inputs.manifest.name if inputs.manifest else ""
        ]
        raise ValueError(f"there are no files in {', '.join(places)}")
    columns, summary.kept = outputs.columns(journal)
    fails = Expression(fail_if, columns) if fail_if else None
    journal.begin(outputs.settings.text, overwrite, outputs.measures_grow)
    if left:
        job = Assignment(
            outputs.settings,
            execution.backend,
            per_frame=bool(outputs.per_frame),
            root=outputs.root,
        )
        score_pending(journal, job, execution, total, left)
    batches = (summary._count(batch, fails) for batch in outputs.batches(journal, columns))
    outputs.write(journal, columns, batches, summary.kept)
    if not outputs.output:
        sink(columns, batches)
    summary.resumed = total - left
    return summary


def run(
    inputs: Inputs,
    outputs: Outputs,
    execution: Execution,
    overwrite: bool,
    sink: Sink,
    fail_if: str | None = None,
) -> Summary:
    """`sink` takes the batches of rows when there is no output file."""
    started, summary = time.monotonic(), None
    if not (inputs.paths or inputs.manifest or inputs.items):
        raise ValueError("there is nothing to score: give paths or a manifest")
    execution.check()
    outputs.check(*([inputs.manifest.path] if inputs.manifest else []))
    with ExitStack() as stack:
        if any(map(is_url, inputs.paths)) or (inputs.manifest and inputs.manifest.is_remote):
            stack.enter_context(ready_for_urls(execution))
        place = outputs.output or Path(
            stack.enter_context(tempfile.TemporaryDirectory()), "results"
        )
        try:
            journal = Journal(
                journal_path(place),
                place,
                outputs.keys,
                outputs.settings.text if overwrite else None,
            )
            stack.callback(lambda: journal.close(finished=summary is not None))
            summary = _carry_out(journal, inputs, outputs, execution, overwrite, sink, fail_if)
        except sqlite3.OperationalError as error:
            advice = (
                f"progress cannot be saved ({error}). Free some space, and the same command goes on"
            )
            raise OSError(errno.ENOSPC, advice, os.fspath(place)) from error
    summary.seconds = time.monotonic() - started
    return summary


@public
def score_dataset(
    paths: PathLike | Iterable[PathLike] = (),
    measures: str | Iterable[str] = "vividness",
    *,
    output: PathLike | None = None,
    per_frame: PathLike | None = None,
    histograms: bool = False,
    overwrite: bool = False,
    manifest: PathLike | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    root: PathLike | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    spans_column: str | None = None,
    remote: bool = False,
    skip_bad_rows: bool = False,
    sequences: bool = False,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    viewing: Viewing | None = None,
    frames: int | None = None,
    fps: float | None = None,
    keyframes: bool = False,
    start: float | None = None,
    end: float | None = None,
    crop: str | Sequence[int] | None = None,
    characterize: bool = False,
    window: int = 5,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    fast: bool = False,
    nvdec: bool = False,
    backend: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    ray: bool | str = False,
    hang_timeout: float = 120.0,
    progress: bool = False,
) -> Summary:
    """Score many files in parallel. A bad file costs one `error` row.

    Parameters
    ----------
    paths
        Files, folders, globs, archives and Parquet files of pictures, here or at URLs.
    measures
        A name, a list of names, "a,b" or "all".
    output, per_frame
        Where each file's row goes, and each frame's: .csv, .jsonl or .parquet. With an `output`,
        a call that was cut off goes on where it stopped.
    histograms, overwrite
        Store each file's counts; start again, replacing the outputs.
    manifest, path_column, encoding
        A table of files, its column of paths, and its code page if it is not Unicode.
    root, remote, skip_bad_rows
        Where the manifest's paths start; open the URLs in it; give its bad rows `error` rows.
    start_column, end_column, spans_column
        Its columns of segments' times, or its column of lists of [start, end] pairs.
    sequences
        Score each folder of numbered pictures as one clip.
    bins, limits
        The histogram's size, or None for none; its (low, high), or a dict of those by measure.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    frames, fps, keyframes
        Score only this many frames of a video, this many a second, or its keyframes.
    start, end
        Score only this span, in seconds.
    crop
        "auto" to leave out black bars, "WxH+X+Y", or (left, top, width, height).
    characterize, window
        Also characterise the pictures, with windows of this side.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    fast
        Estimate the scores from fewer frames and pixels: `vividness` to about 0.002.
    nvdec
        Decode video on the GPU.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.
    workers, ray
        How many processes; True for a local Ray, or a cluster's address.
    hang_timeout, progress
        The seconds without progress after which a file is given up; show a progress bar.

    Returns
    -------
    A summary, with `counts` by status and the rows as a PyArrow `table`.

    Examples
    --------
    >>> score_dataset("examples/*.mp4", frames=2).counts["ok"]
    4
    """
    chosen = Settings(file_options(locals()), histograms)
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    reading = ManifestOptions(
        path_column, encoding, root, start_column, end_column, spans_column, remote, skip_bad_rows
    )
    tables: list[Any] = []
    summary = run(
        Inputs(
            [os.fspath(path) for path in listed],
            open_manifest(manifest, reading) if manifest else None,
            sequences,
        ),
        Outputs(chosen, output, per_frame),
        Execution(backend, workers, threads, ray, hang_timeout, progress),
        overwrite,
        lambda columns, batches: tables.append(arrow_table(columns, batches)),
    )
    summary._table = tables[0] if tables else None
    return summary
